"""Give a workspace one origin a day of generated history: `history.py WORKSPACE DAYS`.

Each earlier origin gets the newest one's forecasts, waves and weights, moved back in time. Its quantiles are scaled at
random, so that they compress no better than real ones. Epitide's own stage then scores and reduces them.
"""

import datetime as dt
import sys

from epitide.pipeline.known_data import KnownData
from epitide.pipeline.origins import choose_vantage
from epitide.pipeline.score import score
from epitide.storage.database.connection import Database, open_store
from epitide.vocabulary import QUANTILE_COLUMNS
from epitide.workspace import Workspace

ORIGINS_AT_ONCE = 60
SCALED = ", ".join(f"{column} * factor AS {column}" for column in QUANTILE_COLUMNS)
# A week's target moves by whole weeks, as it must still be the last day of one.
FORECASTS = f"""
INSERT INTO forecasts BY NAME
SELECT * EXCLUDE (factor) REPLACE (
    $batch AS batch, origin_date - $back AS origin_date, {SCALED},
    target_date - if(period = 'day', $back, 7 * ((target_date - origin_date - 7 * (horizon - 1) + $back) // 7))::INTEGER
    AS target_date
) FROM (
    SELECT *, 0.75 + hash(region, model, horizon, $back) % 10000 / 20000 AS factor
    FROM forecasts WHERE origin_date = $origin
)
"""


def add_origin(db: Database, origin: dt.date, back: int) -> None:
    batch = db.next_number("batches", "batch")
    db.execute(FORECASTS, origin=origin, back=back, batch=batch)
    changes = {"batches": f", {batch} AS batch, false AS scored", "waves": "", "weights": f", {batch} AS batch"}
    for table, more in changes.items():
        moved = f"SELECT * REPLACE (origin_date - $back AS origin_date{more}) FROM {table} WHERE origin_date = $origin"
        db.execute(f"INSERT INTO {table} BY NAME {moved}", origin=origin, back=back)


def generate(workspace: Workspace, days: int) -> None:
    data = KnownData(workspace, choose_vantage(workspace))
    origin = data.vantage.origin
    with open_store(workspace) as db:
        for table in ("forecasts", "scores", "batches", "waves", "weights"):
            db.execute(f"DELETE FROM {table} WHERE origin_date < $origin", origin=origin)
    for oldest in range(days - 1, 0, -ORIGINS_AT_ONCE):
        with open_store(workspace) as db:
            for back in range(oldest, max(oldest - ORIGINS_AT_ONCE, 0), -1):
                add_origin(db, origin, back)
        score(workspace, data)


if __name__ == "__main__":
    generate(Workspace(sys.argv[1]), int(sys.argv[2]))
