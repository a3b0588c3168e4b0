"""Finding the waves that one origin sees."""

import datetime as dt

import pandas as pd

from epitide import tables
from epitide.models.waves import update_waves
from epitide.stages.known_data import KnownData
from epitide.storage.database import open_store
from epitide.storage.waves import read_waves, replace_waves


def detect_waves(data: KnownData) -> pd.DataFrame:
    """Carry the waves of the last earlier origin forward, store them, and return them."""
    with open_store(data.workspace) as db:
        previous = read_waves(db, data.vantage.origin - dt.timedelta(days=1), data.vantage.known_on)
    found = [update_waves(panel, previous, data.workspace.config.waves) for panel in data.panels]
    waves = pd.concat([tables.empty(tables.WAVES), *found], ignore_index=True)
    with open_store(data.workspace) as db:
        replace_waves(db, data.vantage, waves)
    return waves
