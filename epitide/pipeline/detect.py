"""Finding the waves that one origin sees."""

import pandas as pd

from epitide import tables
from epitide.models.detection.waves import status_changes, update_waves
from epitide.pipeline.known_data import KnownData
from epitide.storage.database.connection import open_store
from epitide.storage.waves import advance_waves, read_followed_waves, read_waves, replace_waves


def detect_waves(data: KnownData) -> pd.DataFrame:
    """Carry the waves forward, store them with their changes of status, and return them.

    A rerun goes on from its own result, so it stores an event only if new data changes a status. A replay of an earlier
    origin goes on from what was known then, and stores no event.
    """
    vantage = data.vantage
    with open_store(data.workspace) as db:
        followed = read_followed_waves(db, vantage)
        previous = read_waves(db, vantage.origin, vantage.known_on) if followed is None else followed
    waves = tables.empty(tables.WAVES)
    for panel in data.panels:
        found = update_waves(panel, previous, data.workspace.config.waves)
        # A watched covariate is copied into every panel, and must have one set of waves.
        is_copy = _series(found).isin(_series(waves))
        waves = pd.concat([waves, found[~is_copy]], ignore_index=True)
    with open_store(data.workspace) as db:
        replace_waves(db, vantage, waves)
        if (followed := read_followed_waves(db, vantage)) is not None:
            advance_waves(db, vantage, waves, status_changes(followed, waves, vantage))
    return waves


def describe_waves(waves: pd.DataFrame) -> str:
    counts = [f"{count:,} {str(status).replace('_', ' ')}" for status, count in waves["status"].value_counts().items()]
    return f"Waves: {', '.join(counts) or 'none'}."


def _series(waves: pd.DataFrame) -> pd.MultiIndex:
    return pd.MultiIndex.from_frame(waves[["region", "signal"]])
