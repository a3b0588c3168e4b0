"""A workspace's health, read without loading any heavy library."""

import datetime as dt
from dataclasses import dataclass, replace
from typing import Any

from epitide.config.catalog import load_catalog
from epitide.config.cron import last_firing
from epitide.errors import EpitideError, FullDiskError
from epitide.pipeline.origins import OLD_AFTER_DAYS
from epitide.storage.database.connection import StoreError, open_store, utc_now
from epitide.storage.locks import run_in_progress
from epitide.storage.observations.reading import newest_dates
from epitide.storage.problems import read_problems
from epitide.storage.publications import read_manifest
from epitide.storage.room import check_workspace_room
from epitide.storage.runs import recent_runs
from epitide.vocabulary import Vantage
from epitide.workspace import Workspace


@dataclass(frozen=True)
class Status:
    """`faults` are the reasons why it is unhealthy; `warnings` need no action at once."""

    faults: list[str]
    warnings: list[str]
    publication: dict[str, Any] | None
    freshness: list[dict[str, Any]]
    runs: list[dict[str, Any]]


def read_status(workspace: Workspace) -> Status:
    """A full disk is looked for here, since a run that met it may not have been able to record that."""
    try:
        check_workspace_room(workspace)
    except FullDiskError as full:
        try:
            status = _stored_status(workspace)
        except (EpitideError, OSError, StoreError):
            status = Status([], [], None, [], [])
        return replace(status, faults=[str(full), *status.faults])
    return _stored_status(workspace)


def _stored_status(workspace: Workspace) -> Status:
    catalog, today = load_catalog(workspace.config), workspace.today()
    required = [name for name, source in catalog.sources.items() if not source.optional]
    with open_store(workspace) as db:
        newest = newest_dates(db, catalog.sources, Vantage(today, today))
        runs = recent_runs(db, 5)
        faults = [problem.detail for problem in read_problems(db, "fetch", required)]
        warnings = [problem.detail for problem in read_problems(db, "fetch", catalog.sources.keys() - required)]
        warnings += [problem.detail for problem in read_problems(db, "delivery", catalog.sources)]
        manifest = read_manifest(workspace.latest)
        faults += [problem.detail for problem in read_problems(db, "waves", [manifest and manifest["origin_date"]])]
    freshness: list[dict[str, Any]] = [
        {"source": source, "signal": signal, "period": period, "newest": date, "age_days": (today - date).days}
        for source, signal, period, date in newest
        if signal in catalog.sources[source].signals
    ]
    old = [
        f"The newest {row['signal']} from '{row['source']}' are {row['age_days']:,} days old."
        for row in freshness
        if catalog.signals[row["signal"]].forecast and row["age_days"] > OLD_AFTER_DAYS[row["period"]]
    ]
    if runs and runs[0]["status"] == "running" and not run_in_progress(workspace):
        runs[0]["status"] = "crashed"
    faults += [f"{one['notice']} `epitide run` replaces it." for one in (manifest or {}).get("corrections", ())]
    faults += old or (manifest["stale"] if manifest else [])
    # Other runs are mostly started by hand: their success mends nothing, and a mistyped option is no outage.
    if last_daily := next((run for run in runs if run["flow"] == "daily"), None):
        faults += [*_bad_ending(last_daily, faults), *_missed_runs(workspace, last_daily["started_at"])]
    if runs and runs[0] is not last_daily:
        warnings[:0] = _bad_ending(runs[0], faults)
    warnings[:0] = [f"{one} The forecasts were made without it." for one in (manifest or {}).get("failed_models", ())]
    warnings += (manifest or {}).get("failed_analyses", ())
    publication = None
    if manifest:
        publication = {key: manifest[key] for key in ("publication", "origin_date", "mode", "published_at")}
    else:
        faults.append("Nothing has been published yet.")
    return Status(faults, warnings, publication, freshness, runs)


def _bad_ending(run: dict[str, Any], already_said: list[str]) -> list[str]:
    if run["status"] not in ("failed", "crashed"):
        return []
    cause = (run["detail"] or "").partition("\n")[0]
    return [f"The last {run['flow']} run {run['status']}{f': {cause}' if cause and cause not in already_said else '.'}"]


def _missed_runs(workspace: Workspace, last_started: dt.datetime) -> list[str]:
    """A run may be waiting for late data until its deadline, and an hour more allows for a slow fetch."""
    config = workspace.config
    grace = dt.timedelta(minutes=config.late_data.wait_minutes + 60)
    due = last_firing(config.schedule.daily, config.timezone, (utc_now() - grace).replace(tzinfo=dt.UTC))
    # A run of the day before a due time counts, since cron may start it at another hour than `schedule.daily` says.
    if due is None or due - last_started.replace(tzinfo=dt.UTC) < dt.timedelta(days=1):
        return []
    return [f"No daily run has started since {last_started:%Y-%m-%d %H:%M} UTC, though one was due. Is the service up?"]
