"""Finding the waves and trends that one origin sees."""

import pandas as pd

from epitide import tables
from epitide.errors import EpitideError
from epitide.models.detection.trend import estimate_trends
from epitide.models.detection.waves import status_changes, update_waves
from epitide.pipeline.known_data import KnownData
from epitide.problems import Problem, ProblemKind
from epitide.storage.database.connection import open_store
from epitide.storage.problems import replace_problems
from epitide.storage.waves import add_waves, read_followed_waves, read_waves


class DetectionError(EpitideError):
    """It is already stored as a problem, so a run can go on to forecast."""


def detect_waves(data: KnownData, is_trial: bool = False) -> pd.DataFrame:
    """Carry the waves forward, store them with their changes of status, and return them.

    A rerun goes on from its own result, so it stores an event only if new data changes a status. A replay of an earlier
    origin goes on from what was known then, and stores no event. Nor does a trial, whose waves only trials see.
    """
    vantage = data.vantage
    with open_store(data.workspace) as db:
        followed = None if is_trial else read_followed_waves(db, vantage)
        previous = read_waves(db, vantage.origin, vantage.known_on, is_trial) if followed is None else followed
    try:
        waves = _find(data, previous)
        events = None if followed is None else status_changes(followed, waves, vantage)
    except Exception as error:  # The forecasts do not need the waves, and must not be lost with them.
        detail = f"Wave detection failed ({type(error).__name__}: {error}), so the waves are those last found."
        with open_store(data.workspace) as db:
            failure = Problem(ProblemKind.DETECTION_FAILED, detail, date=vantage.origin)
            replace_problems(db, "waves", vantage.origin, [failure])
        raise DetectionError(detail) from error
    with open_store(data.workspace) as db:
        add_waves(db, vantage, waves, events, is_trial)
        if not is_trial:
            replace_problems(db, "waves", vantage.origin, [])
    return waves


def _find(data: KnownData, previous: pd.DataFrame) -> pd.DataFrame:
    waves = tables.empty(tables.WAVES)
    for panel in data.panels:
        found = update_waves(panel, previous, data.config.waves)
        # A watched covariate is copied into every panel, and must have one set of waves.
        waves = pd.concat([waves, found[~_series(found).isin(_series(waves))]], ignore_index=True)
    return waves


def current_trends(data: KnownData) -> pd.DataFrame:
    """They follow from the origin's data alone, so they are not stored."""
    found = [estimate_trends(panel, data.config.trend) for panel in data.panels]
    return pd.concat([tables.empty(tables.TRENDS), *found], ignore_index=True)


def describe_waves(waves: pd.DataFrame) -> str:
    counts = [f"{count:,} {str(status).replace('_', ' ')}" for status, count in waves["status"].value_counts().items()]
    return f"Waves: {', '.join(counts) or 'none'}."


def _series(waves: pd.DataFrame) -> pd.MultiIndex:
    return pd.MultiIndex.from_frame(waves[["region", "signal"]])
