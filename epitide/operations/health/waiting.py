"""When the daily run is due, and waiting for late data before it."""

import datetime as dt
import logging
import time
from collections.abc import Callable, Sequence
from dataclasses import replace

from epitide.config.cron import last_firing
from epitide.pipeline.ingest import IngestOutcome, choose_sources, ingest_source, required_failures
from epitide.pipeline.origins import find_late
from epitide.storage.locks import run_lock
from epitide.storage.runs import is_made_up
from epitide.workspace import Workspace

logger = logging.getLogger(__name__)


def missed_daily_run(workspace: Workspace, now: dt.datetime) -> dt.datetime | None:
    """The last time that the daily run was due, unless a scheduled run has published since."""
    due = last_firing(workspace.config.schedule.daily, workspace.config.timezone, now)
    return None if due is None or is_made_up(workspace, due) else due


def seconds_left(workspace: Workspace, due: dt.datetime) -> float:
    """Until the deadline of the run that was due then; negative once it has passed."""
    return 60 * workspace.config.late_data.wait_minutes - (dt.datetime.now(dt.UTC) - due).total_seconds()


def poll_sources(
    workspace: Workspace, seconds: float, ingest: Callable[[Workspace, str, dt.date], IngestOutcome] = ingest_source
) -> list[IngestOutcome]:
    """Fetch every source, then the late and failing ones again until they arrive or `seconds` have passed.

    The workspace is locked only during a fetch, so other runs can use it in the pauses.
    """
    deadline, awaited = time.monotonic() + seconds, choose_sources(workspace)
    outcomes: dict[str, IngestOutcome] = {}
    while True:
        with run_lock(workspace):
            for name in awaited:
                outcome, earlier = ingest(workspace, name, workspace.today()), outcomes.get(name)
                outcomes[name] = replace(outcome, added=outcome.added + earlier.added) if earlier else outcome
        awaited, left = _awaited(workspace, list(outcomes.values())), deadline - time.monotonic()
        if not awaited or left <= 0:
            return list(outcomes.values())
        logger.warning("Waiting up to %.0f more minutes for data from: %s.", left / 60, ", ".join(awaited))
        time.sleep(min(60 * workspace.config.late_data.poll_minutes, left))


def _awaited(workspace: Workspace, outcomes: Sequence[IngestOutcome]) -> list[str]:
    late = find_late(workspace)
    failing = set(required_failures(outcomes))
    return sorted((failing | {one.source for one in late}) - {one.source for one in late if one.is_old})
