"""The recent versions of each value, from which the nowcast learns."""

from __future__ import annotations

from collections.abc import Collection
from typing import TYPE_CHECKING

from epitide.storage.database.connection import Database
from epitide.vocabulary import Period, Vantage

if TYPE_CHECKING:
    import pandas as pd

# A source with one version of everything has nothing to teach, and may be large.
_RECENT = """
WITH recent AS (
    FROM observations
    WHERE list_contains($sources, source) AND signal = $signal AND period = $period
      AND as_of <= $known_on AND date < $origin AND date >= $origin - $days::INTEGER
)
SELECT source, region, date, value, as_of FROM recent
WHERE source IN (SELECT source FROM recent GROUP BY source HAVING min(as_of) < max(as_of))
ORDER BY as_of, delivery, region, date
"""


def recent_versions(
    db: Database, sources: Collection[str], signal: str, period: Period, vantage: Vantage, days: int
) -> pd.DataFrame:
    """Every version seen from `vantage` of the values of the last `days`, oldest first. A withdrawal is NaN."""
    return db.table(
        _RECENT,
        sources=list(sources),
        signal=signal,
        period=period,
        origin=vantage.origin,
        known_on=vantage.known_on,
        days=days,
    )
