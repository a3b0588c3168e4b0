"""`epitide run` as a whole process, with the workspace's own Prefect server."""

import json
import socket
import sqlite3
from contextlib import closing

import pandas as pd

from tests.service.conftest import webhook  # noqa: F401
from tests.service.processes import MARK, declare, processes_of


def test_a_run_publishes_keeps_its_history_and_leaves_no_process(epitide, tmp_path):
    declare(tmp_path, replays=1)
    done = epitide("run", "-w", tmp_path, "--wait", env={MARK: str(tmp_path)})

    latest = tmp_path / "published" / "latest"
    assert done.stdout == f"{latest / 'index.html'}\n"
    assert json.loads((latest / "manifest.json").read_text())["mode"] == "live"
    assert set(pd.read_parquet(latest / "scores.parquet")["mode"]) <= {"replay"}
    assert processes_of(tmp_path) == []
    with closing(sqlite3.connect(tmp_path / "prefect" / "prefect.db")) as history:
        assert history.execute("SELECT state_type FROM flow_run").fetchall() == [("COMPLETED",)]
        tasks = history.execute("SELECT name, state_type FROM task_run").fetchall()
        logs = [message for (message,) in history.execute("SELECT message FROM log")]
    assert "Model 'baseline' was fitted in full, because there was no earlier fit with these settings." in logs
    assert {state for _, state in tasks} == {"COMPLETED"}
    assert {name.split()[0] for name, _ in tasks} >= {"ingest", "detect", "train", "forecast", "score", "publish"}


def test_a_configured_server_that_is_down_is_named_and_told_of(epitide, tmp_path, webhook):  # noqa: F811
    declare(tmp_path, f'[notifications]\nurls = ["json://{webhook.host}/hook"]')
    with socket.socket() as unused:
        unused.bind(("127.0.0.1", 0))
        url = f"http://127.0.0.1:{unused.getsockname()[1]}/api"
        done = epitide("run", "-w", tmp_path, expect=1, env={"PREFECT_API_URL": url})
    assert f"The Prefect server at {url} does not answer" in done.stderr
    assert [(subject, url in text) for _, subject, text in webhook.messages] == [("a run failed", True)]
