"""What only the pages ask of the store: earlier forecasts to draw, and how much each source revises."""

import datetime as dt
from collections.abc import Sequence

import pandas as pd

from epitide.storage.database.connection import Database
from epitide.vocabulary import ENSEMBLE, Vantage


def earlier_weeks(db: Database, vantage: Vantage, weeks: int) -> pd.DataFrame:
    """The ensemble's first four weeks from one origin in each of the last `weeks`, a live one where there is one."""
    batches = db.rows(
        """
        SELECT batch FROM batches
        WHERE origin_date <= $origin - 7 AND origin_date >= $origin - $days AND known_on <= $known_on
        QUALIFY rank() OVER (PARTITION BY ($origin - origin_date) // 7 ORDER BY mode, origin_date DESC) = 1
        """,
        origin=vantage.origin,
        known_on=vantage.known_on,
        days=7 * weeks,
    )
    return db.table(
        """
        SELECT region, signal, forecasts.origin_date, target_date, period, mode, q500, q025, q975
        FROM forecasts JOIN batches USING (batch)
        WHERE batch IN (SELECT unnest($batches::INTEGER[])) AND counted
          AND model = $ensemble AND period = 'week' AND horizon <= 4
        """,
        batches=[batch for (batch,) in batches],
        ensemble=ENSEMBLE,
    )


def ensemble_medians(db: Database, batches: Sequence[int], days_before: dt.date) -> pd.DataFrame:
    """Of every week, and of the days before a date. Each series' come from the last of `batches` that has any."""
    return db.table(
        """
        SELECT region, signal, target_date, period, q500 FROM forecasts
        WHERE batch IN (SELECT unnest($batches::INTEGER[])) AND model = $ensemble
          AND (period = 'week' OR target_date < $before)
        QUALIFY rank() OVER (PARTITION BY region, signal ORDER BY list_position($batches::INTEGER[], batch) DESC) = 1
        """,
        batches=list(batches),
        ensemble=ENSEMBLE,
        before=days_before,
    )


def revision_counts(db: Database, vantage: Vantage, days: int) -> dict[str, tuple[int, int]]:
    """By source: how many values it has given for the last `days`, and how many of them it has since changed."""
    rows = db.rows(
        """
        SELECT source, count(*), count(*) FILTER (versions > 1) FROM (
            SELECT source, count(*) AS versions FROM observations
            WHERE as_of <= $known_on AND date < $origin AND date >= $origin - $days::INTEGER
            GROUP BY source, region, signal, period, date
        ) GROUP BY source
        """,
        origin=vantage.origin,
        known_on=vantage.known_on,
        days=days,
    )
    return {source: (values, revised) for source, values, revised in rows}
