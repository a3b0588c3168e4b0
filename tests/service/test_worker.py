"""`prefect deploy --all` and a process worker, against a server that knows nothing of the workspace."""

import datetime as dt
import socket
import subprocess
import sys

from epitide.service.deployments import deployments_file
from epitide.service.server import running_server
from epitide.workspace import Workspace
from tests.service import processes
from tests.service.processes import artifacts_of, ended_runs, wait_for

# `prefect work-pool create` would ask the web for the list of worker types.
CREATE_POOL_AND_DEPLOY = """
import sys
from prefect import get_client
from prefect.cli import app
from prefect.client.schemas.actions import WorkPoolCreate
from prefect.workers.process import ProcessWorker

template = ProcessWorker.get_default_base_job_template()
get_client(sync_client=True).create_work_pool(WorkPoolCreate(name="team", type="process", base_job_template=template))
for options in ["--prefect-file", "earlier.yaml", "--name", "tune", "--name", "daily"], ["--all"]:
    sys.argv = ["prefect", "--no-prompt", "deploy", *options]
    try:
        app()
    except SystemExit as ending:
        assert not ending.code
"""


def test_a_worker_runs_a_schedule_and_a_request_and_skips_a_missed_morning(root, monkeypatch):
    workspace, project, history = (root / name for name in ("workspace", "project", "history"))
    for folder in (workspace, project, history):
        folder.mkdir()
    processes.declare(workspace, '[schedule]\ndaily = ""')
    (project / "earlier.yaml").write_text(deployments_file(Workspace(workspace), pool="team"))
    processes.declare(workspace, '[schedule]\ndaily = "30 5 29 2 *"\nretrain = ""\ntune = ""')
    (project / "prefect.yaml").write_text(deployments_file(Workspace(workspace), pool="team"))
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    with socket.create_server(("127.0.0.1", 0)) as listener, running_server(history, listener, lasting=True) as server:
        server.wait_until_ready()
        env = processes.environment(root, PREFECT_API_URL=server.address.api_url, PREFECT_WORKER_QUERY_SECONDS="1")
        subprocess.run([sys.executable, "-c", CREATE_POOL_AND_DEPLOY], cwd=project, env=env, check=True, timeout=400)
        worker = subprocess.Popen([sys.executable, "-m", "prefect", "worker", "start", "--pool", "team"], env=env)
        with processes.api_client(server.address.api_url) as api:
            daily, tune = (processes.deployments_by_name(api)[name] for name in ("daily", "tune"))
            assert [[one["active"] for one in each["schedules"]] for each in (daily, tune)] == [[True], [False]]
            assert daily["schedules"][0]["schedule"]["cron"] == "30 5 29 2 *"
            processes.fire_once(api, daily)
            (scheduled,) = wait_for(lambda: ended_runs(api))
            assert (scheduled["state_name"], scheduled["auto_scheduled"]) == ("Completed", True)

            then = (dt.datetime.now(dt.UTC) - dt.timedelta(days=5)).isoformat()
            missed = {"type": "SCHEDULED", "state_details": {"scheduled_time": then}}
            requested = processes.start_run(api, daily, parameters={"regions": ["B"]})
            late = processes.start_run(api, daily, state=missed, tags=["catch-up"])
            states = wait_for(lambda: len(ended := ended_runs(api)) == 3 and {r["id"]: r["state_name"] for r in ended})
            assert (states[requested["id"]], states[late["id"]]) == ("Completed", "Skipped")
            assert '"status": "accepted"' in artifacts_of(api, scheduled)["ingested"]
            assert '"status": "unchanged"' in artifacts_of(api, requested)["ingested"]
            assert '"region": "B"' in artifacts_of(api, requested)["headline-forecasts"]
        worker.kill()
        worker.wait()
    assert (workspace / "published" / "latest" / "index.html").is_file()
