"""`epitide serve`: the site, and two child processes, Prefect's server and the runner of the deployments."""

import os
import socket
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import replace

import uvicorn
from starlette.applications import Starlette
from starlette.requests import Request
from starlette.responses import PlainTextResponse, RedirectResponse, Response
from starlette.routing import Mount, Route
from starlette.staticfiles import StaticFiles
from starlette.types import Scope

from epitide.config.operating import PASSWORD_VARIABLE, SITE_VARIABLE
from epitide.errors import EpitideError, InputError
from epitide.service import server
from epitide.service.children import child_process
from epitide.service.guards import behind_password, is_loopback, only_from_this_machine
from epitide.storage.locks import RUN_WAIT_SECONDS, hold
from epitide.storage.room import check_workspace_room
from epitide.workspace import WORKSPACE_VARIABLE, Workspace

RUNNER_STOP_SECONDS = 45


def serve(workspace: Workspace, host: str, port: int, site_port: int, on_ready: Callable[[str, str], None]) -> None:
    """Serve until interrupted. `on_ready` gets the addresses of the UI and the site."""
    home, password = workspace.prefect_home, os.environ.get(PASSWORD_VARIABLE)
    if not (password or is_loopback(host)):
        raise InputError(
            f"Serving on '{host}' needs a password, because whoever reaches Prefect can run code on this machine. "
            f"Set {PASSWORD_VARIABLE}, or leave out --host."
        )
    login = f"{server.USER}:{password}" if password else None
    with ExitStack() as stack:
        try:
            stack.enter_context(hold(home / server.SERVING_LOCK, 0.5, "checking for another `epitide serve`"))
        except EpitideError:
            raise EpitideError("Another `epitide serve` is using this workspace. Stop that one first.") from None
        (home / server.ADDRESS_FILE).unlink(missing_ok=True)
        api_socket = stack.enter_context(_listen(host, port, "--port"))
        site_socket = stack.enter_context(_listen(host, site_port, "--site-port"))
        name = socket.gethostname() if api_socket.getsockname()[0] in ("0.0.0.0", "::") else host
        ui_url, site_url = (server.url_of(name, listener.getsockname()[1]) for listener in (api_socket, site_socket))
        site_url = os.environ.get(SITE_VARIABLE) or site_url
        stack.enter_context(serving_site(workspace, site_socket, login))
        activity = "a command is running in this workspace"
        stack.enter_context(hold(home / server.HISTORY_LOCK, RUN_WAIT_SECONDS, activity))
        prefect = stack.enter_context(server.running_server(home, api_socket, lasting=True, login=login))
        address = replace(prefect.address, site_url=site_url)
        ready, signal_ready = os.pipe()
        runner = stack.enter_context(
            child_process(
                "epitide.service.runner_process",
                [str(signal_ready)],
                _runner_settings(workspace, address, ui_url),
                RUNNER_STOP_SECONDS,
                pass_fds=[signal_ready],
            )
        )
        os.close(signal_ready)
        with os.fdopen(ready, "rb") as pipe:
            prefect.wait_until_ready()
            if not pipe.read():
                check_workspace_room(workspace)
                raise EpitideError("The deployments could not be registered. The cause is printed above.")
        stack.enter_context(server.advertising(home, address))
        on_ready(ui_url, site_url)
        while prefect.process.poll() is None and runner.poll() is None:
            time.sleep(0.5)
        check_workspace_room(workspace)
        if runner.returncode is None:
            raise EpitideError(f"Prefect's server has stopped. Its log is {prefect.log}.")
        raise EpitideError("The process that starts the runs has stopped. Start `epitide serve` again.")


def _listen(host: str, port: int, option: str) -> socket.socket:
    try:
        return socket.create_server((host, port), family=socket.AF_INET6 if ":" in host else socket.AF_INET)
    except OSError as error:
        cause = os.strerror(error.errno) if error.errno and error.errno > 0 else "there is no such host"
        raise InputError(
            f"Cannot listen on {server.url_of(host, port)}: {cause}. Choose another {option} or --host."
        ) from None


def _runner_settings(workspace: Workspace, address: server.Address, ui_url: str) -> dict[str, str]:
    return {
        WORKSPACE_VARIABLE: str(workspace.root),
        SITE_VARIABLE: address.site_url or "",
        "no_proxy": server.bypassing_proxy(address.api_url),
        "PREFECT_HOME": str(workspace.prefect_home),
        "PREFECT_API_URL": address.api_url,
        "PREFECT_UI_URL": ui_url,
        **({"PREFECT_API_AUTH_STRING": address.login} if address.login else {}),
    }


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
    site_server = uvicorn.Server(uvicorn.Config(guarded, log_level="warning", ws="none", timeout_graceful_shutdown=5))
    thread = threading.Thread(target=site_server.run, args=([listener],), daemon=True)
    thread.start()
    try:
        yield
    finally:
        site_server.should_exit = True
        thread.join()
