"""Stands before Gradio, and lets through only what this page needs, from this page."""

import re
import shutil
from pathlib import Path

from starlette.datastructures import Headers, MutableHeaders
from starlette.responses import PlainTextResponse
from starlette.types import ASGIApp, Message, Receive, Scope, Send

# In bytes: for all uploads together, and for any other request.
UPLOAD_LIMIT, _OTHER_LIMIT = 4 * 10**9, 10**6
_UPLOAD = "/gradio_api/upload"
# Gradio has many more routes. Some serve files, and some fetch other hosts' addresses.
_ROUTES = re.compile(
    r"/|/config|/theme\.css|/favicon\.ico|/manifest\.json|/(assets|static|results)/.+"
    r"|/gradio_api/(info|app_id|upload|queue/join|queue/data|heartbeat/[\w-]+)"
)
_HEADERS = {
    "Content-Security-Policy": "default-src 'self' 'unsafe-inline' 'unsafe-eval' data: blob:; "
    "frame-ancestors 'none'; form-action 'none'",
    "Cross-Origin-Resource-Policy": "same-origin",
    "X-Content-Type-Options": "nosniff",
}


class Guard:
    """`uploads` is the folder whose disk must have room for them."""

    def __init__(self, app: ASGIApp, uploads: Path) -> None:
        self._app, self._uploads, self._uploaded = app, uploads, 0

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        async def send_with_headers(message: Message) -> None:
            if message["type"] == "http.response.start":
                MutableHeaders(scope=message).update(_HEADERS)
            await send(message)

        if scope["type"] == "lifespan":
            await self._app(scope, receive, send)
        elif scope["type"] == "http":
            await (self._refusal(scope) or self._app)(scope, receive, send_with_headers)

    def _refusal(self, scope: Scope) -> PlainTextResponse | None:
        headers = Headers(scope=scope)
        host = headers.get("host", "")
        # Another site can point a name of its own at 127.0.0.1, or post a form to it. The port is
        # not checked, since a tunnel may change it.
        local = re.fullmatch(r"(127\.0\.0\.1|localhost)(:\d+)?", host)
        if not local or headers.get("origin", f"http://{host}") != f"http://{host}":
            return PlainTextResponse("this page answers only to itself, at 127.0.0.1", 403)
        if not _ROUTES.fullmatch(scope["path"]) or ".." in scope["path"]:
            return PlainTextResponse("not found", 404)
        if "transfer-encoding" in headers:
            return PlainTextResponse("a request must state its length", 411)
        length = int(headers.get("content-length", 0))
        if scope["path"] != _UPLOAD:
            too_long = length > _OTHER_LIMIT
            return PlainTextResponse("the request is too long", 413) if too_long else None
        room = min(UPLOAD_LIMIT - self._uploaded, shutil.disk_usage(self._uploads).free // 2)
        if length > room:
            fault = f"only {room / 1e6:.0f} MB more can be dropped; name the burst in the command"
            return PlainTextResponse(fault, 413)
        self._uploaded += length
        return None
