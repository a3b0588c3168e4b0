"""A workspace's health, read without loading any heavy library."""

from dataclasses import dataclass
from typing import Any

from epitide.sources.catalog import load_catalog
from epitide.stages.origins import OLD_AFTER_DAYS
from epitide.storage.database import open_store
from epitide.storage.locks import run_in_progress
from epitide.storage.observations import newest_dates
from epitide.storage.problems import read_problems
from epitide.storage.publications import read_manifest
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
    catalog, today = load_catalog(workspace.config), workspace.today()
    required = [name for name, source in catalog.sources.items() if not source.optional]
    with open_store(workspace) as db:
        newest = newest_dates(db, catalog.sources, Vantage(today, today))
        runs = recent_runs(db, 5)
        faults = [problem.detail for problem in read_problems(db, "fetch", required)]
        warnings = [problem.detail for problem in read_problems(db, "fetch", catalog.sources.keys() - required)]
        warnings += [problem.detail for problem in read_problems(db, "delivery", catalog.sources)]
    freshness: list[dict[str, Any]] = [
        {"source": source, "signal": signal, "period": period, "newest": date, "age_days": (today - date).days}
        for source, signal, period, date in newest
        if signal in catalog.sources[source].signals
    ]
    faults += [
        f"The newest {row['signal']} from '{row['source']}' are {row['age_days']:,} days old."
        for row in freshness
        if catalog.signals[row["signal"]].forecast and row["age_days"] > OLD_AFTER_DAYS[row["period"]]
    ]
    if runs and runs[0]["status"] == "running" and not run_in_progress(workspace):
        runs[0]["status"] = "crashed"
    last_daily = [run for run in runs if run["flow"] == "daily"][:1]
    # A later ad hoc run that went well does not mend a daily one that failed.
    watched = {run["flow"]: run["status"] for run in runs[:1] + last_daily}
    faults += [f"The last {flow} run {ending}." for flow, ending in watched.items() if ending in ("failed", "crashed")]
    publication = None
    if manifest := read_manifest(workspace.latest):
        publication = {key: manifest[key] for key in ("publication", "origin_date", "mode", "published_at")}
    else:
        faults.append("Nothing has been published yet.")
    return Status(faults, warnings, publication, freshness, runs)
