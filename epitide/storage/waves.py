"""Waves, as each origin saw them."""

import datetime as dt

import pandas as pd

from epitide import tables
from epitide.storage.database import Database
from epitide.vocabulary import Vantage


def replace_waves(db: Database, vantage: Vantage, waves: pd.DataFrame) -> None:
    db.execute("DELETE FROM waves WHERE origin_date = $origin", origin=vantage.origin)
    db.append("waves", waves.assign(origin_date=vantage.origin, known_on=vantage.known_on))


def read_waves(db: Database, origin: dt.date, known_on: dt.date = dt.date.max) -> pd.DataFrame:
    """The waves of the newest origin up to `origin` that saw nothing after `known_on`."""
    waves = db.table(
        """
        FROM waves WHERE origin_date = (
            SELECT max(origin_date) FROM waves WHERE origin_date <= $origin AND known_on <= $known_on
        )
        ORDER BY signal, region, wave
        """,
        origin=origin,
        known_on=known_on,
    )
    return tables.conform(waves, tables.WAVES)
