"""Noticing that a delivery holds much less than the one before it."""

import datetime as dt
from dataclasses import dataclass
from typing import Final

from epitide.sources.parse import Parsed

# Smaller losses are ordinary in a small file, whatever share of it they are.
_FEWEST_LOST: Final = {"regions": 2, "values": 10}


@dataclass(frozen=True, slots=True)
class Extent:
    """How much a delivery holds. In an archive of revisions, the dates are those on which values became known."""

    value_count: int
    region_count: int
    first_date: dt.date | None
    last_date: dt.date | None


def extent_of(parsed: Parsed) -> Extent:
    observations = parsed.observations
    dates = observations["as_of" if "as_of" in observations else "date"]
    first, last = (dates.min().date(), dates.max().date()) if len(dates) else (None, None)
    return Extent(int(observations["value"].count()) + len(parsed.events), len(parsed.regions), first, last)


def describe_loss(before: Extent, now: Extent, allowed_share: float) -> str | None:
    """Say what was lost, if it is too much. A file of later dates only is an instalment, and may have fewer values."""
    is_instalment = now.first_date and before.last_date and now.first_date > before.last_date and now.value_count
    counts = {"regions": (before.region_count, now.region_count)}
    if not is_instalment:
        counts["values"] = (before.value_count, now.value_count)
    losses = [
        f"{has:,} {things} instead of {had:,}"
        for things, (had, has) in counts.items()
        if had - has > allowed_share * had and had - has >= _FEWEST_LOST[things]
    ]
    return " and ".join(losses) or None
