"""Serves the page on this machine alone."""

import errno
import os
import socket
from collections.abc import Callable, Sequence
from contextlib import suppress
from pathlib import Path

import gradio as gr
import uvicorn
from fastapi import FastAPI
from starlette.types import ASGIApp

from torch_hdrplus.core.errors import UsageError
from torch_hdrplus.viewer.events import build_page
from torch_hdrplus.viewer.guard import Guard
from torch_hdrplus.viewer.layout import STATIC
from torch_hdrplus.viewer.notes import warnings_as_notes
from torch_hdrplus.viewer.results import ROUTE, Results
from torch_hdrplus.viewer.shelf import Shelf

HOST = "127.0.0.1"
_USUAL_PORTS = range(7860, 7880)


def listen(port: int | None) -> socket.socket:
    """A socket on that port. None is the first free one of the usual few, and 0 is any."""
    for each in _USUAL_PORTS if port is None else [port]:
        try:
            return socket.create_server((HOST, each))
        except OSError as error:
            taken = error.errno == errno.EADDRINUSE
            reason = "it is in use" if taken else os.strerror(error.errno or 0)
    raise UsageError(f"cannot listen on port {each}: {reason}; choose another with --port")


def make_app(shelf: Shelf, presets: Sequence[str], folder: Path) -> ASGIApp:
    """The page, which keeps its files in `folder`."""
    uploads, results = folder / "uploads", Results(folder / "results")
    uploads.mkdir(exist_ok=True)
    os.environ["GRADIO_TEMP_DIR"] = str(uploads)
    app = FastAPI(openapi_url=None)
    app.add_route(ROUTE, results.respond)
    # Gradio's own themes fetch their fonts from another host.
    theme = gr.themes.Default(
        primary_hue="blue",
        neutral_hue="neutral",
        spacing_size="sm",
        font=[gr.themes.Font("system-ui"), gr.themes.Font("sans-serif")],
        font_mono=[gr.themes.Font("ui-monospace"), gr.themes.Font("monospace")],
    )
    gr.mount_gradio_app(
        app,
        build_page(shelf, presets, results, uploads),
        "/",
        server_name=HOST,
        theme=theme,
        css_paths=STATIC / "page.css",
        footer_links=[],
        run_history=False,
        enable_monitoring=False,
        ssr_mode=False,
        mcp_server=False,
        pwa=False,
    )
    return Guard(app, uploads)


def serve(app: ASGIApp, listener: socket.socket, ready: Callable[[str], None]) -> None:
    """Until Ctrl-C. `ready` gets the page's address."""
    # An open page never closes its connection, so waiting for that would be in vain.
    config = uvicorn.Config(
        app, log_level="critical", proxy_headers=False, ws="none", timeout_graceful_shutdown=0
    )
    with warnings_as_notes(), suppress(KeyboardInterrupt):
        # The socket is listening, so a browser that comes early only waits.
        ready(f"http://{HOST}:{listener.getsockname()[1]}/")
        uvicorn.Server(config).run([listener])
