"""Serving the publications over HTTP."""

import socket
import threading
from collections.abc import Iterator
from contextlib import contextmanager

import uvicorn
from starlette.applications import Starlette
from starlette.requests import Request
from starlette.responses import PlainTextResponse, RedirectResponse, Response
from starlette.routing import Mount, Route
from starlette.staticfiles import StaticFiles
from starlette.types import Scope

from epitide.service.guards import behind_password, only_from_this_machine
from epitide.workspace import Workspace


class _Publications(StaticFiles):
    async def get_response(self, path: str, scope: Scope) -> Response:
        response = await super().get_response(path, scope)
        response.headers["Cache-Control"] = "no-cache"  # `latest` changes under the same names.
        return response


@contextmanager
def serving_site(workspace: Workspace, listener: socket.socket, login: str | None) -> Iterator[None]:
    """Serve `published/`, and nothing else of the workspace, for as long as the block lasts."""

    def home(_: Request) -> Response:
        if workspace.latest.exists():
            return RedirectResponse(f"{workspace.latest.name}/")
        return PlainTextResponse("Nothing has been published yet.", 503)

    workspace.published.mkdir(exist_ok=True)
    app = Starlette(routes=[Route("/", home), Mount("/", _Publications(directory=workspace.published, html=True))])
    guarded = behind_password(app, login) if login else only_from_this_machine(app)
    server = uvicorn.Server(uvicorn.Config(guarded, log_level="warning", ws="none", timeout_graceful_shutdown=5))
    thread = threading.Thread(target=server.run, args=([listener],), daemon=True)
    thread.start()
    try:
        yield
    finally:
        server.should_exit = True
        thread.join()
