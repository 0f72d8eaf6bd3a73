"""Where a burst's results go."""

import os
from dataclasses import dataclass
from pathlib import Path

from torch_hdrplus.core.errors import UsageError

_PICTURE_SUFFIXES = (".jpg", ".jpeg", ".png", ".tif", ".tiff")
# These ask for a file that cannot be written, and surely not for a folder of that name.
_OTHER_SUFFIXES = (
    *(".avif", ".bmp", ".exr", ".gif", ".hdr", ".heic", ".heif", ".jp2", ".jxl", ".pgm", ".ppm"),
    *(".psd", ".webp", ".arw", ".cr2", ".cr3", ".nef", ".raf", ".raw", ".npy", ".npz", ".pt"),
)


@dataclass(frozen=True)
class Outputs:
    """The results of one burst. `diagnostics` is a folder, which is only made when asked for."""

    folder: Path
    dng: Path | None
    picture: Path | None
    diagnostics: Path

    @classmethod
    def in_folder(cls, folder: Path) -> "Outputs":
        return cls(folder, folder / "merged.dng", folder / "final.jpg", folder / "diagnostics")

    @classmethod
    def named(cls, text: str) -> "Outputs":
        """What `-o` means: a file if it has the suffix of one, else a folder."""
        if not text:
            raise UsageError("the output's name is empty")
        path = Path(text)
        suffix = path.suffix.lower()
        if text.endswith(("/", os.sep)) or os.path.isdir(path):  # noqa: PTH112 (never raises)
            return cls.in_folder(path)
        if suffix in _OTHER_SUFFIXES:
            raise UsageError(f"cannot write {path}: use .dng, .jpg, .png or .tif, or name a folder")
        diagnostics = path.parent / f"{path.stem}-diagnostics"
        if suffix == ".dng":
            return cls(path.parent, path, None, diagnostics)
        if suffix in _PICTURE_SUFFIXES:
            return cls(path.parent, None, path, diagnostics)
        return cls.in_folder(path)

    @property
    def files(self) -> list[Path]:
        return [path for path in (self.dng, self.picture) if path]
