"""Running a Prefect server on a workspace's own history, and finding the one that is running."""

import json
import os
import socket
import subprocess
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import asdict, dataclass, field
from pathlib import Path

import httpx

from epitide.errors import EpitideError
from epitide.service.children import child_process
from epitide.sources.fetching.proxies import prepare_environment
from epitide.storage.locks import is_held
from epitide.storage.room import check_room

START_SECONDS = 300
STOP_SECONDS = 20
LARGEST_LOG_BYTES = 10_000_000
HISTORY_LOCK = "history.lock"
SERVING_LOCK = "serving.lock"
ADDRESS_FILE = "address.json"
USER = "epitide"


@dataclass(frozen=True)
class Address:
    """How to reach a server from this machine. `login` is `user:password`."""

    api_url: str
    login: str | None = field(default=None, repr=False)
    site_url: str | None = None


@dataclass(frozen=True)
class Server:
    address: Address
    process: subprocess.Popen[bytes]
    log: Path

    def wait_until_ready(self) -> None:
        deadline = time.monotonic() + START_SECONDS
        while not answers(self.address.api_url):
            if self.process.poll() is not None or time.monotonic() > deadline:
                check_room(self.log.parent)
                raise EpitideError(f"Prefect's server did not start. Its log is {self.log}.")
            time.sleep(0.05)


def answers(api_url: str) -> bool:
    """Whether a server on this machine is up. Proxies must not divert the question, and plain HTTP needs no CA."""
    try:
        return httpx.get(f"{api_url}/health", timeout=2, trust_env=False, verify=False).is_success
    except httpx.TransportError:
        return False


def bypassing_proxy(url: str) -> str:
    """A value for `no_proxy` that adds the URL's host."""
    prepare_environment()
    return ",".join(filter(None, [os.getenv("no_proxy") or os.getenv("NO_PROXY"), httpx.URL(url).host]))


def local_url(listener: socket.socket) -> str:
    host, port = listener.getsockname()[:2]
    return url_of({"0.0.0.0": "127.0.0.1", "::": "::1"}.get(host, host), port)


def url_of(host: str, port: int) -> str:
    return f"http://[{host}]:{port}" if ":" in host else f"http://{host}:{port}"


def already_serving(home: Path) -> Address | None:
    """The address of `epitide serve` on this history. Its lock dies with it, so a stale address is ignored."""
    try:
        text = (home / ADDRESS_FILE).read_text(encoding="utf-8")
    except FileNotFoundError:
        return None
    return Address(**json.loads(text)) if is_held(home / SERVING_LOCK) else None


@contextmanager
def advertising(home: Path, address: Address) -> Iterator[None]:
    """Let commands find the server. Only this user can read the file, because it holds the password."""
    partial = home / f"{ADDRESS_FILE}.partial"
    partial.touch(mode=0o600)
    partial.write_text(json.dumps(asdict(address)), encoding="utf-8")
    partial.replace(home / ADDRESS_FILE)
    try:
        yield
    finally:
        (home / ADDRESS_FILE).unlink(missing_ok=True)


@contextmanager
def running_server(
    home: Path, listener: socket.socket, *, lasting: bool = False, login: str | None = None
) -> Iterator[Server]:
    """Start a server, under the history's lock. It is not yet ready, so that the caller can do its own imports.

    Only a `lasting` one has the UI and the scheduler.
    """
    prepare_environment()
    log, origin = home / "server.log", local_url(listener)
    settings = {
        "PREFECT_HOME": str(home),
        "PREFECT_API_URL": f"{origin}/api",
        "PREFECT_LOGGING_HANDLERS_CONSOLE_LEVEL": "WARNING",
        "PREFECT_SERVER_REGISTER_BLOCKS_ON_START": str(lasting),
        "PREFECT_SERVER_CORS_ALLOWED_ORIGINS": origin,
        "PREFECT_SERVER_UI_API_URL": "/api",
        "PREFECT_SERVER_UI_STATIC_DIRECTORY": str(home / "ui"),  # Prefect's own folder may be read-only.
        **({"PREFECT_SERVER_API_AUTH_STRING": login, "PREFECT_API_AUTH_STRING": login} if login else {}),
    }
    arguments = [str(listener.fileno()), "lasting" if lasting else "brief"]
    with (
        log.open("ab" if log.exists() and log.stat().st_size < LARGEST_LOG_BYTES else "wb") as output,
        child_process(
            "epitide.service.server_process",
            arguments,
            settings,
            STOP_SECONDS,
            pass_fds=[listener.fileno()],
            stdout=output,
            stderr=output,
        ) as process,
    ):
        yield Server(Address(f"{origin}/api", login), process, log)
