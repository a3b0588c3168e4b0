"""Gathering the problems that bear on one origin."""

from collections.abc import Collection, Sequence

import pandas as pd

from epitide.pipeline.known_data import KnownData
from epitide.problems import Problem
from epitide.storage.batches import Batch
from epitide.storage.database.connection import Database
from epitide.storage.problems import read_problems
from epitide.tables import problem_table


def current_problems(db: Database, data: KnownData, batches: Sequence[Batch]) -> pd.DataFrame:
    """Those of the sources, waves and forecasts, which are stored, and the adjustments, which follow the data."""
    of_forecasts: list[Problem] = []
    for batch in batches:
        carried = [problem for problem in of_forecasts if problem.region not in (None, *batch.regions)]
        of_forecasts = carried + read_problems(db, "forecast", [batch.batch])
    of_waves = read_problems(db, "waves", [data.vantage.origin])
    return problem_table([*source_problems(db, data.catalog.sources), *data.problems, *of_waves, *of_forecasts])


def source_problems(db: Database, sources: Collection[str]) -> list[Problem]:
    return [problem for stage in ("fetch", "delivery", "reading") for problem in read_problems(db, stage, sources)]
