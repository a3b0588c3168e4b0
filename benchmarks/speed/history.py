"""Give a workspace one origin a day of generated history: `history.py WORKSPACE DAYS`.

Each earlier origin gets the newest one's forecasts, waves and weights, moved back in time. Each model's forecasts of a
series are scaled at random, so that no score repeats, and whole numbers stay whole. Epitide's own stage then scores,
reduces and packs them.
"""

import datetime as dt
import sys

import numpy as np

from epitide.models.execution.rounding import rounded
from epitide.pipeline.known_data import KnownData
from epitide.pipeline.origins import choose_vantage
from epitide.pipeline.publish import ACCURACY_DAYS
from epitide.pipeline.score import published_scores, score
from epitide.storage.database.connection import Database, open_store
from epitide.vocabulary import QUANTILE_COLUMNS
from epitide.workspace import Workspace

ORIGINS_AT_ONCE = 60
# A week's target moves by whole weeks, as it must still be the last day of one.
FORECASTS = """
SELECT * REPLACE (
    $batch AS batch, origin_date - $back AS origin_date,
    target_date - if(period = 'day', $back, 7 * ((target_date - origin_date - 7 * (horizon - 1) + $back) // 7))::INTEGER
    AS target_date
) FROM forecasts WHERE origin_date = $origin
"""


def add_origin(db: Database, origin: dt.date, back: int) -> None:
    batch = db.next_number("batches", "batch")
    forecasts = db.table(FORECASTS, origin=origin, back=back, batch=batch)
    quantiles = forecasts[QUANTILE_COLUMNS].to_numpy()
    series = forecasts.groupby(["model", "region", "signal"]).ngroup().to_numpy()
    random = np.random.default_rng(back)
    is_whole = (quantiles % 1 == 0).all(axis=1, keepdims=True)
    scaled = quantiles * random.uniform(0.75, 1.25, (series.max() + 1, 1))[series]
    forecasts[QUANTILE_COLUMNS] = rounded(np.where(is_whole, np.rint(scaled), scaled))
    db.append("forecasts", forecasts.assign(naive_mse=forecasts["naive_mse"] * random.uniform(0.75, 1.25)))
    changes = {"batches": f", {batch} AS batch, false AS scored", "waves": "", "weights": f", {batch} AS batch"}
    for table, more in changes.items():
        moved = f"SELECT * REPLACE (origin_date - $back AS origin_date{more}) FROM {table} WHERE origin_date = $origin"
        db.execute(f"INSERT INTO {table} BY NAME {moved}", origin=origin, back=back)


def generate(workspace: Workspace, days: int) -> None:
    data = KnownData(workspace, choose_vantage(workspace))
    origin = data.vantage.origin
    with open_store(workspace) as db:
        for table in ("forecasts", "batches", "waves", "weights"):
            db.execute(f"DELETE FROM {table} WHERE origin_date < $origin", origin=origin)
        for table in ("forecast_packs", "scores", "score_packs", "dropped_scores", "score_totals"):
            db.execute(f"DELETE FROM {table}")
        db.execute("UPDATE batches SET scored = false")
    for oldest in range(days - 1, 0, -ORIGINS_AT_ONCE):
        with open_store(workspace) as db:
            for back in range(oldest, max(oldest - ORIGINS_AT_ONCE, 0), -1):
                add_origin(db, origin, back)
        score(workspace, data)
    with open_store(workspace) as db:  # The last publication would have left the scores' totals behind.
        published_scores(db, origin - dt.timedelta(days=ACCURACY_DAYS), origin)


if __name__ == "__main__":
    generate(Workspace(sys.argv[1]), int(sys.argv[2]))
