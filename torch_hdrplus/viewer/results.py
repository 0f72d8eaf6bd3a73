"""All that the page may fetch besides Gradio's own code: its latest pictures and saved files."""

import secrets
import shutil
import threading
from pathlib import Path

import imagecodecs
from starlette.requests import Request
from starlette.responses import FileResponse, PlainTextResponse, Response
from torch import Tensor

ROUTE = "/results/{token}/{name}"
_PICTURES, _SAVES = 12, 2


class Results:
    """Keeps a few of each, so that neither the memory nor the disk fills up."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self._pictures: dict[str, bytes] = {}
        self._saves: dict[str, dict[str, Path]] = {}
        self._lock = threading.Lock()

    def show(self, picture: Tensor) -> str:
        """The address of a `(3, rows, columns)` picture."""
        token, data = secrets.token_hex(8), as_png(picture)
        with self._lock:
            self._pictures[token] = data
            if len(self._pictures) > _PICTURES:
                del self._pictures[next(iter(self._pictures))]
        return ROUTE.format(token=token, name="picture.png")

    def new_folder(self) -> Path:
        """For the files of one save."""
        while len(self._saves) >= _SAVES:
            token = next(iter(self._saves))
            del self._saves[token]
            shutil.rmtree(self._folder / token, ignore_errors=True)
        folder = self._folder / secrets.token_hex(8)
        self._saves[folder.name] = {}
        return folder

    def offer(self, path: Path) -> str:
        """The address of a file in a `new_folder`."""
        self._saves[path.parent.name][path.name] = path
        return ROUTE.format(token=path.parent.name, name=path.name)

    def respond(self, request: Request) -> Response:
        token, name = request.path_params["token"], request.path_params["name"]
        if data := self._pictures.get(token):
            return Response(data, media_type="image/png", headers={"Cache-Control": "no-store"})
        if path := self._saves.get(token, {}).get(name):
            return FileResponse(path, filename=name)
        return PlainTextResponse("this result is no longer kept", 404)


def as_png(picture: Tensor) -> bytes:
    """Hardly compressed, since it does not leave the machine."""
    pixels = (picture.nan_to_num() * 255 + 0.5).byte().permute(1, 2, 0).numpy().copy()
    return bytes(imagecodecs.png_encode(pixels, level=0, filter=imagecodecs.PNG.FILTER.NONE))
