"""Prefect's server as a child process: `python -m epitide.service.server_process SOCKET lasting|brief`."""

import gc
import os
import socket
import sqlite3
import sys
from contextlib import closing
from importlib.metadata import version
from pathlib import Path

from epitide.service.children import when_parent_ends

MIGRATED_FILE = "migrated-by"
_USED_BY_A_RUN = ("/admin", "/artifacts", "/csrf-token", "/events", "/flow_runs", "/flows", "/logs", "/task_runs")


def main() -> None:
    gc.disable()  # Starting makes millions of objects, and nearly all of them stay.
    home = Path(os.environ["PREFECT_HOME"])
    stamp, release = home / MIGRATED_FILE, version("prefect")
    server = None

    def stop() -> None:
        if server is None or not server.started:
            os._exit(1)  # The next server may be about to open this history.
        server.should_exit = True

    when_parent_ends(stop)
    is_brief = sys.argv[2] == "brief"
    os.environ.setdefault("PY_KEY_VALUE_DISABLE_BEARTYPE", "true")  # Its checks of its own types are slow to load.
    if _prepare_history(home, stamp) == release:
        os.environ["PREFECT_SERVER_DATABASE_MIGRATE_ON_START"] = "false"
        if is_brief and not _may_have_automations(home):  # Their services take a fifth of the start.
            os.environ.setdefault("PREFECT_SERVER_SERVICES_TRIGGERS_ENABLED", "false")

    import uvicorn
    from prefect.server.api import server as api

    from epitide.service.guards import only_from_this_machine

    class Server(uvicorn.Server):
        async def startup(self, sockets: list[socket.socket] | None = None) -> None:
            await super().startup(sockets)
            if self.started and stamp.read_text(encoding="utf-8") != release:
                stamp.write_text(release, encoding="utf-8")
            gc.freeze()
            gc.enable()

    if routers := getattr(api, "API_ROUTERS", None):  # FastAPI builds each that it passes on the way to a match.
        vars(api)["API_ROUTERS"] = tuple(sorted(routers, key=lambda router: router.prefix not in _USED_BY_A_RUN))
    app = api.create_app(ephemeral=is_brief)
    guarded = app if os.environ.get("PREFECT_SERVER_API_AUTH_STRING") else only_from_this_machine(app)
    server = Server(uvicorn.Config(guarded, log_level="warning", timeout_graceful_shutdown=5))
    server.run(sockets=[socket.socket(fileno=int(sys.argv[1]))])
    os._exit(0)  # Everything is stored, and taking the interpreter apart would keep the command waiting.


def _prepare_history(home: Path, stamp: Path) -> str:
    """Return the release of Prefect that last migrated the history, and discard one whose creation was cut short."""
    if not (home / "prefect.db").exists():
        stamp.write_text("unfinished", encoding="utf-8")
    elif not stamp.exists():
        stamp.touch()
    migrated_by = stamp.read_text(encoding="utf-8")
    if migrated_by == "unfinished":
        for file in home.glob("prefect.db*"):
            file.unlink()
        (home / "memo_store.toml").unlink(missing_ok=True)
    return migrated_by


def _may_have_automations(home: Path) -> bool:
    try:
        with closing(sqlite3.connect(home / "prefect.db")) as history:
            return history.execute("SELECT 1 FROM automation").fetchone() is not None
    except sqlite3.Error:
        return True


if __name__ == "__main__":
    main()
