"""Gathering the problems that bear on one origin."""

from collections.abc import Collection

import pandas as pd

from epitide.pipeline.known_data import KnownData
from epitide.problems import Problem
from epitide.storage.database.connection import Database
from epitide.storage.forecasts import current_batches
from epitide.storage.problems import read_problems
from epitide.tables import problem_table


def current_problems(db: Database, data: KnownData) -> pd.DataFrame:
    """Those of the sources and the current forecasts, which are stored, and the adjustments, which follow the data."""
    of_forecasts: list[Problem] = []
    for batch in current_batches(db, data.vantage.origin):
        carried = [problem for problem in of_forecasts if problem.region not in (None, *batch.regions)]
        of_forecasts = carried + read_problems(db, "forecast", [batch.batch])
    return problem_table([*source_problems(db, data.catalog.sources), *data.problems, *of_forecasts])


def source_problems(db: Database, sources: Collection[str]) -> list[Problem]:
    return read_problems(db, "fetch", sources) + read_problems(db, "delivery", sources)
