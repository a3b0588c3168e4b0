"""`epitide serve` as a whole process. One story, because starting Prefect is most of the cost."""

import datetime as dt
import signal
import subprocess
import sys

from epitide.storage.locks import run_lock
from epitide.workspace import Workspace
from tests.service import processes
from tests.service.processes import artifacts_of, ended_runs, wait_for

ARTIFACTS = {"progress", "ingested", "page", "headline-forecasts", "new-waves", "data-problems", "leaderboard"}
LOGIN = ("epitide", "correct horse")


def test_serve_runs_schedules_and_requests_behind_a_password_and_stops_cleanly(root, webhook):
    processes.declare(
        root,
        f'timezone = "Asia/Jakarta"\n[schedule]\ndaily = "30 5 29 2 *"\nretrain = "0 0 29 2 *"\ntune = ""\n'
        f'[notifications]\nurls = ["json://{webhook.host}/hook"]\nheartbeat = "http://{webhook.host}/beat"\n'
        '[[thresholds]]\nsignal = "cases"\nabove = 300',
    )
    command = [sys.executable, "-m", "epitide"]
    serve = subprocess.Popen(
        [*command, "serve", "-w", root, "--port", "0", "--site-port", "0"],
        env=processes.environment(root, EPITIDE_PASSWORD=LOGIN[1]),
        stdout=subprocess.PIPE,
        text=True,
    )
    ui, site = (serve.stdout.readline().split()[1] for _ in range(2))
    with serve.stdout, processes.api_client(f"{ui}/api", LOGIN) as api:
        deployments = processes.deployments_by_name(api)
        daily = deployments["daily"]
        schedule = daily["schedules"][0]["schedule"]
        assert (schedule["cron"], schedule["timezone"]) == ("30 5 29 2 *", "Asia/Jakarta")
        assert deployments["retrain"]["schedules"][0]["parameters"] == {"from_scratch": True}
        assert [one["active"] for one in deployments["tune"]["schedules"]] == [False]
        for deployment in deployments.values():
            assert all(field["description"] for field in deployment["parameter_openapi_schema"]["properties"].values())

        processes.fire_once(api, daily)
        (catch_up,) = wait_for(lambda: [run for run in ended_runs(api) if run["tags"] == ["catch-up"]])
        origin = str(dt.datetime.now(dt.UTC).date() - dt.timedelta(days=7))
        processes.start_run(api, daily, parameters={"origin": origin, "regions": ["B"]})
        runs = wait_for(lambda: len(ended := ended_runs(api)) == 3 and ended)
        assert [run["state_name"] for run in runs] == ["Completed"] * 3
        assert all(set(artifacts_of(api, run)) == ARTIFACTS for run in runs)
        assert sum(run["auto_scheduled"] for run in runs) == 1
        (ad_hoc,) = (run for run in runs if run["name"] == f"daily from {origin} for B")
        assert '"region": "B"' in artifacts_of(api, ad_hoc)["headline-forecasts"]
        assert '"region": "A"' not in artifacts_of(api, ad_hoc)["headline-forecasts"]
        assert [(subject, text[:21]) for _, subject, text in webhook.messages] == [
            ("a threshold is likely to be crossed", "B: cases above 300 in")
        ]
        assert webhook.pings == ["/beat"] * 2

        page = artifacts_of(api, catch_up)["page"].partition("](")[2].rstrip(")")
        assert page.startswith(site)
        assert "<html" in api.get(page).text
        assert "<html" in api.get(f"{ui}/v2/runs", headers={"Accept": "text/html"}).text
        assert [api.get(url, auth=None).status_code for url in (page, "/admin/version")] == [401, 401]

        # A command finds the service without being given its password, waits its turn, and is killed meanwhile.
        with run_lock(Workspace(root)):
            waiting = subprocess.Popen(
                [*command, "score", "-w", root], env=processes.environment(root), stderr=subprocess.PIPE, text=True
            )
            with waiting:
                assert "Waiting: another run is using this workspace" in waiting.stderr.readline()
                waiting.kill()
        (crashed,) = wait_for(lambda: [run for run in ended_runs(api) if run["name"].startswith("score")])
        assert crashed["state_name"] == "Crashed"
        assert wait_for(lambda: webhook.messages[1:])[0][1] == "a run crashed"

        serve.send_signal(signal.SIGTERM)
        assert serve.wait(timeout=120) == 0
    assert processes.processes_of(root) == []
