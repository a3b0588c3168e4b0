"""The weights that the ensemble gave its members at each origin."""

import datetime as dt

import pandas as pd

from epitide import tables
from epitide.storage.database.connection import Database


def replace_weights(db: Database, origin: dt.date, weights: pd.DataFrame) -> None:
    db.execute("DELETE FROM weights WHERE origin_date = $origin", origin=origin)
    db.append("weights", weights)


def read_weights(db: Database, since: dt.date, until: dt.date) -> pd.DataFrame:
    weights = db.table(
        "FROM weights WHERE origin_date BETWEEN $since AND $until ORDER BY ALL", since=since, until=until
    )
    return tables.conform(weights, tables.WEIGHTS)
