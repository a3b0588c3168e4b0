"""Connecting a command's flows to a Prefect server."""

import gc
import logging
import os
import socket
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from importlib import import_module
from pathlib import Path

from filelock import FileLock, Timeout

from epitide import progress
from epitide.config.catalog import load_catalog
from epitide.config.operating import SITE_VARIABLE
from epitide.errors import EpitideError
from epitide.service.server import HISTORY_LOCK, Address, already_serving, bypassing_proxy, running_server
from epitide.sources.fetching.proxies import prepare_environment
from epitide.storage.locks import RUN_WAIT_SECONDS
from epitide.workspace import Workspace

logger = logging.getLogger(__name__)

_USED_LATER = ("prefect.flow_engine", "prefect.task_engine", "prefect.utilities.visualization", "fastapi", "joblib")

# The command line reports errors itself, in one message. The UI still gets every log line and traceback.
_CLIENT_SETTINGS = {
    "PREFECT_LOGGING_HANDLERS_CONSOLE_LEVEL": "CRITICAL",
    "PREFECT_LOGGING_EXTRA_LOGGERS": "epitide",
    "PREFECT_LOGGING_TO_API_WHEN_MISSING_FLOW": "ignore",
}


@contextmanager
def prefect_server(workspace: Workspace, meanwhile: Callable[[], object] = lambda: None) -> Iterator[None]:
    """Use the server that Prefect is configured with, or the one that serves this workspace, or else start that one.

    `meanwhile` is called while a server starts. Prefect's temporary server is no substitute for the workspace's own:
    it loses the history of tasks when it stops.
    """
    prepare_environment()
    for name, value in _CLIENT_SETTINGS.items():
        os.environ.setdefault(name, value)
    if url := _configured_url():
        meanwhile()
        _check_configured_server(url)
        yield
        return
    with ExitStack() as stack:
        if address := _serving_or_locked(workspace.prefect_home, stack):
            meanwhile()
            stack.enter_context(_using(address))
        else:
            _start_server(workspace, meanwhile, stack)
        yield


def _serving_or_locked(home: Path, stack: ExitStack) -> Address | None:
    """Wait until `epitide serve` is ready, and return its address, or until the history is free, and lock it."""
    home.mkdir(parents=True, exist_ok=True)
    for second in range(RUN_WAIT_SECONDS):
        if address := already_serving(home):
            return address
        try:
            stack.enter_context(FileLock(home / HISTORY_LOCK).acquire(timeout=1))
            return None
        except Timeout:
            if second == 1:
                logger.warning("Waiting: another run is using this workspace, or its service is starting.")
    raise EpitideError("Gave up waiting for another run in this workspace. Try again when it has finished.")


def _start_server(workspace: Workspace, meanwhile: Callable[[], object], stack: ExitStack) -> None:
    with socket.create_server(("127.0.0.1", 0)) as listener:
        server = stack.enter_context(running_server(workspace.prefect_home, listener))
    with progress.step("Starting Prefect"), _importing():
        meanwhile()
        import epitide.flows.daily  # noqa: F401
        from epitide.flows.watching import mark_abandoned_runs
        from epitide.quality.covariates.calendar import holiday_modules
        from epitide.reports.site.writing import load_templates
        from epitide.tasks.history import wait_for_history

        # The server takes longer than this process, which spends the wait on what the run would load later.
        calendars = [workspace.config.calendar, *(preset.calendar for preset in load_catalog(workspace.config).presets)]
        for name in [*_USED_LATER, *holiday_modules(calendars)]:
            import_module(name)
        load_templates()
        server.wait_until_ready()
    stack.enter_context(_using(server.address))
    stack.callback(wait_for_history)
    mark_abandoned_runs()


@contextmanager
def _importing() -> Iterator[None]:
    """Imports make millions of objects that all stay, and every later search for garbage would visit them again."""
    gc.disable()
    try:
        yield
    finally:
        gc.freeze()
        gc.enable()


def _configured_url() -> str | None:
    """Importing Prefect takes seconds that a server could use to start, so first see if it has settings to read."""
    profiles = os.getenv("PREFECT_PROFILES_PATH") or Path(os.getenv("PREFECT_HOME", "~/.prefect"), "profiles.toml")
    files = [Path(name).expanduser() for name in (profiles, ".env", "prefect.toml", "pyproject.toml")]
    if not (os.getenv("PREFECT_API_URL") or any(_may_name_a_server(file) for file in files)):
        return None
    from prefect.settings import get_current_settings

    return get_current_settings().api.url


def _may_name_a_server(file: Path) -> bool:
    try:
        return b"url" in file.read_bytes().lower()
    except OSError:
        return False


@contextmanager
def _using(address: Address) -> Iterator[None]:
    from prefect.settings import PREFECT_API_AUTH_STRING, PREFECT_API_URL, temporary_settings

    os.environ["no_proxy"] = bypassing_proxy(address.api_url)
    os.environ.setdefault(SITE_VARIABLE, address.site_url or "")
    with temporary_settings({PREFECT_API_URL: address.api_url, PREFECT_API_AUTH_STRING: address.login}):
        yield


def _check_configured_server(url: str) -> None:
    from prefect import get_client

    with get_client(sync_client=True) as client:
        if client.api_healthcheck() is not None:
            raise EpitideError(
                f"The Prefect server at {url} does not answer. Start it, or unset PREFECT_API_URL "
                "(in the environment or your Prefect profile) to use the workspace's own."
            )
