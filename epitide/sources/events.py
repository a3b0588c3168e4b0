"""Reading a file of dated periods, such as restrictions or school holidays."""

from itertools import pairwise
from typing import Final

import numpy as np
import pandas as pd

from epitide.config.sources import EventColumns, SourceSettings
from epitide.errors import BadDeliveryError
from epitide.problems import ProblemKind
from epitide.sources.dates import ADVICE, read_dates
from epitide.sources.faults import Faults
from epitide.sources.numbers import read_numbers
from epitide.sources.regions import region_codes
from epitide.tables import DATE, Schema, conform

# `region` is NaN for an event that holds everywhere. `start` and `end` are both days of the event.
EVENTS: Final[Schema] = {"event": "str", "region": "str", "start": DATE, "end": DATE, "value": "float64"}


def to_events(source: SourceSettings, columns: EventColumns, cells: pd.DataFrame, faults: Faults) -> pd.DataFrame:
    """Return periods that do not overlap within a region. Where the file's do, the largest value holds."""
    texts = [cells[column].astype("str") for column in (columns.start, columns.end or columns.start)]
    start, end = np.split(read_dates(pd.concat(texts), source).to_numpy(), 2)
    periods = pd.DataFrame({"start": start, "end": end, "region": source.region_name or "", "value": 1.0}, cells.index)
    if source.region is not None:
        periods["region"] = region_codes(source, cells[source.region], faults).astype("str")
    if columns.value is not None:
        periods["value"] = read_numbers(cells[columns.value], source.decimal)[0]
    dated = periods["start"] <= periods["end"]
    if not dated.any():
        raise BadDeliveryError(f"No row has readable dates in order; one starts '{texts[0].iloc[0]}'. {ADVICE}")
    faults.report(
        ProblemKind.UNREADABLE_DATE,
        periods[~dated],
        lambda row: f"Row {row.Index} was left out: it needs a start date, and an end date that is no earlier.",
    )
    valued = periods["value"].notna()
    faults.report(
        ProblemKind.UNREADABLE_VALUE,
        periods[dated & ~valued],
        lambda row: f"Row {row.Index} was left out: it has no value.",
    )
    rows = [
        (columns.name, region or None, *period)
        for region, group in periods[dated & valued].groupby("region")
        for period in _without_overlaps(group)
    ]
    return conform(pd.DataFrame(rows, columns=list(EVENTS)), EVENTS)


def _without_overlaps(periods: pd.DataFrame) -> list[tuple[np.datetime64, np.datetime64, float]]:
    day = np.timedelta64(1, "D")
    starts, stops, values = periods["start"].to_numpy(), periods["end"].to_numpy() + day, periods["value"].to_numpy()
    edges = np.union1d(starts, stops)
    pieces: list[tuple[np.datetime64, np.datetime64, float]] = []
    for start, stop in pairwise(edges):
        if (covering := (starts <= start) & (start < stops)).any():
            value = values[covering].max()
            continues = bool(pieces) and pieces[-1][1:] == (start - day, value)
            pieces.append((pieces.pop()[0] if continues else start, stop - day, value))
    return pieces
