"""A tiny real workspace, and the means to watch the processes and the Prefect server that work in it."""

import datetime as dt
import os
import time

import httpx
import psutil

MARK = "EPITIDE_TEST_PROCESS_OF"


def declare(root, settings="", replays=0):
    """Two regions, up to yesterday, forecast by the baseline alone. `settings` are top-level keys, or tables."""
    today = dt.datetime.now(dt.UTC).date()
    days = [today - dt.timedelta(days=back) for back in range(60, 0, -1)]
    rows = [f"{day},{region},{size + day.weekday()}" for day in days for region, size in (("A", 9), ("B", 90))]
    (root / "cases.csv").write_text("\n".join(["date,region,cases", *rows]) + "\n")
    (root / "epitide.toml").write_text(
        f"{settings}\n[forecast]\nmodels = []\n[training]\nfirst_run_replays = {replays}\nworkers = 1\n"
        '[sources.cases]\nlocation = "cases.csv"\ndate = "date"\nregion = "region"\nsignals.cases.column = "cases"\n'
    )


def environment(root, **extra):
    """Marks every descendant, and keeps the developer's own Prefect and notification settings out."""
    inherited = {name: value for name, value in os.environ.items() if not name.startswith(("PREFECT_", "EPITIDE_"))}
    return {**inherited, MARK: str(root), "PREFECT_HOME": str(root / "client"), **extra}


def processes_of(root):
    everyone = psutil.process_iter(["environ"])
    return [process for process in everyone if (process.info["environ"] or {}).get(MARK) == str(root)]


def wait_for(condition, seconds=400):
    deadline = time.monotonic() + seconds
    while not (result := condition()):
        assert time.monotonic() < deadline, "It never happened."
        time.sleep(0.3)
    return result


class _Patient(httpx.HTTPTransport):
    """Prefect answers 503 while SQLite is busy, and expects its clients to ask again."""

    def handle_request(self, request):
        for _ in range(20):
            if (response := super().handle_request(request)).status_code != 503:
                break
            response.read()
            time.sleep(0.5)
        return response


def api_client(url, login=None):
    return httpx.Client(base_url=url, auth=login, transport=_Patient(), trust_env=False, timeout=120)


def find(api, kind, **filters):
    return api.post(f"/{kind}/filter", json=filters).raise_for_status().json()


def ended_runs(api):
    return find(api, "flow_runs", flow_runs={"state": {"type": {"not_any_": ["SCHEDULED", "PENDING", "RUNNING"]}}})


def artifacts_of(api, run):
    return {one["key"]: one["data"] for one in find(api, "artifacts", flow_runs={"id": {"any_": [run["id"]]}})}


def deployments_by_name(api):
    return {deployment["name"]: deployment for deployment in find(api, "deployments")}


def start_run(api, deployment, **body):
    return api.post(f"/deployments/{deployment['id']}/create_flow_run", json=body).raise_for_status().json()


def fire_once(api, deployment):
    """Add a schedule with one firing, shortly. A cron schedule would cost up to a minute, and then fire again."""
    now = dt.datetime.now(dt.UTC)
    moment = now + dt.timedelta(seconds=3)
    rule = {"rrule": f"DTSTART:{moment:%Y%m%dT%H%M%SZ}\nRRULE:FREQ=DAILY;COUNT=1"}
    api.post(f"/deployments/{deployment['id']}/schedules", json=[{"schedule": rule}]).raise_for_status()
    api.post(f"/deployments/{deployment['id']}/schedule", json={"start_time": now.isoformat()}).raise_for_status()
