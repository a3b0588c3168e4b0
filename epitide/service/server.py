"""Running a Prefect server on a workspace's own history."""

import os
import socket
import subprocess
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

import httpx

from epitide.errors import EpitideError
from epitide.storage.locks import is_held

START_SECONDS = 180
STOP_SECONDS = 20
SERVING_LOCK = "serving.lock"
ADDRESS_FILE = "api-url"


@dataclass(frozen=True)
class Server:
    api_url: str
    process: subprocess.Popen[bytes]
    log: Path

    def wait_until_ready(self) -> None:
        deadline = time.monotonic() + START_SECONDS
        while not answers(self.api_url):
            if self.process.poll() is not None or time.monotonic() > deadline:
                raise EpitideError(f"Prefect's server did not start. Its log is {self.log}.")
            time.sleep(0.1)


def answers(api_url: str) -> bool:
    """Whether a server on this machine is up. Proxy settings must not divert the question."""
    try:
        return httpx.get(f"{api_url}/health", timeout=2, trust_env=False).is_success
    except httpx.TransportError:
        return False


def already_serving(home: Path) -> str | None:
    """The API address of a long-lived server on this history. Its lock dies with it, so a stale address is ignored."""
    if is_held(home / SERVING_LOCK) and (home / ADDRESS_FILE).is_file():
        return (home / ADDRESS_FILE).read_text(encoding="utf-8")
    return None


@contextmanager
def running_server(home: Path) -> Iterator[Server]:
    """Start a server on a free loopback port. It is not yet ready, so that the caller can do its own imports."""
    home.mkdir(parents=True, exist_ok=True)
    log = home / "server.log"
    with socket.create_server(("127.0.0.1", 0)) as listener, log.open("wb") as output:
        origin = f"http://127.0.0.1:{listener.getsockname()[1]}"
        process = subprocess.Popen(
            [sys.executable, "-P", "-m", "epitide.service.server_process", str(listener.fileno())],
            env={**os.environ, **_server_settings(home, origin)},
            pass_fds=[listener.fileno()],
            stdin=subprocess.PIPE,
            stdout=output,
            stderr=output,
            start_new_session=True,  # Ctrl-C must reach the run first, which still has its last state to record.
        )
    try:
        yield Server(f"{origin}/api", process, log)
    finally:
        try:
            process.communicate(timeout=STOP_SECONDS)
        except subprocess.TimeoutExpired:
            process.kill()
            process.wait()


def _server_settings(home: Path, origin: str) -> dict[str, str]:
    return {
        "PREFECT_HOME": str(home),
        "PREFECT_LOGGING_HANDLERS_CONSOLE_LEVEL": "WARNING",
        "PREFECT_SERVER_UI_ENABLED": "false",
        "PREFECT_SERVER_REGISTER_BLOCKS_ON_START": "false",
        "PREFECT_SERVER_CORS_ALLOWED_ORIGINS": origin,
    }
