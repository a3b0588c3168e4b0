"""Connecting a command's flows to a Prefect server."""

import os
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from epitide import progress
from epitide.errors import EpitideError
from epitide.service.server import already_serving, running_server
from epitide.storage.locks import run_lock
from epitide.workspace import Workspace

HISTORY_WAIT_SECONDS = 10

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
    for name, value in _CLIENT_SETTINGS.items():
        os.environ.setdefault(name, value)
    if url := _configured_url():
        meanwhile()
        _check_configured_server(url)
        yield
        return
    if url := already_serving(workspace.prefect_home):
        meanwhile()
        with _using(url):
            yield
        return
    # Under the run lock, two commands never start two servers on one history.
    with run_lock(workspace), running_server(workspace.prefect_home) as server:
        with progress.step("Starting Prefect"):
            meanwhile()
            import epitide.flows.daily  # noqa: F401

            server.wait_until_ready()
        with _using(server.api_url):
            try:
                yield
            finally:
                _wait_for_history()


def _configured_url() -> str | None:
    from prefect.settings import get_current_settings

    return get_current_settings().api.url


@contextmanager
def _using(api_url: str) -> Iterator[None]:
    from prefect.settings import PREFECT_API_URL, temporary_settings

    os.environ["no_proxy"] = ",".join(filter(None, [os.getenv("no_proxy") or os.getenv("NO_PROXY"), "127.0.0.1"]))
    with temporary_settings({PREFECT_API_URL: api_url}):
        yield


def _check_configured_server(url: str) -> None:
    from prefect import get_client

    with get_client(sync_client=True) as client:
        if client.api_healthcheck() is not None:
            raise EpitideError(
                f"The Prefect server at {url} does not answer. Start it, or unset PREFECT_API_URL "
                "(in the environment or your Prefect profile) to use the workspace's own."
            )


def _wait_for_history() -> None:
    """Logs and task states travel in the background, so let them arrive before the server stops."""
    from prefect import get_client
    from prefect.events.worker import EventsWorker
    from prefect.logging.handlers import APILogWorker

    APILogWorker.drain_all(timeout=HISTORY_WAIT_SECONDS)
    EventsWorker.drain_all(timeout=HISTORY_WAIT_SECONDS)
    deadline, previous = time.monotonic() + HISTORY_WAIT_SECONDS, None
    with get_client(sync_client=True) as client:
        while time.monotonic() < deadline:
            newest = client.request("POST", "/task_runs/filter", json={"sort": "EXPECTED_START_TIME_DESC", "limit": 3})
            if newest.content == previous:
                return
            previous = newest.content
            time.sleep(0.3)
