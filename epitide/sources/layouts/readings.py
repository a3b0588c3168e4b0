"""From a table's cells to readings, in whichever layout: long, wide, a row for each case, or a row for each event."""

from itertools import pairwise
from typing import Final

import numpy as np
import pandas as pd

from epitide.config.sources import EventColumns, SourceSettings
from epitide.errors import BadDeliveryError, suggest
from epitide.problems import ProblemKind
from epitide.sources.cells.codes import Decoded, decode
from epitide.sources.cells.dates import ADVICE, read_dates
from epitide.sources.cells.numbers import read_numbers
from epitide.sources.faults import Faults
from epitide.sources.formats.table import Table, as_one_column, fold
from epitide.sources.rows.keys import region_codes
from epitide.tables import DATE, Schema, conform

# `region` is NaN for an event that holds everywhere. `start` and `end` are both days of the event.
EVENTS: Final[Schema] = {"event": "str", "region": "str", "start": DATE, "end": DATE, "value": "float64"}


def label_columns(source: SourceSettings) -> list[str]:
    columns = [source.date, source.year_column, source.region, source.as_of, source.series_column]
    columns += [source.stratum, source.signals_from, source.region_within or None]
    columns += [*source.where, *source.sum_over, *source.region_details.values()]
    columns += [column for signal in source.signals.values() for column in signal.where]
    if source.events is not None:
        columns += [source.events.start, source.events.end, source.events.value]
    return [column for column in dict.fromkeys(columns) if column is not None]


def value_columns(source: SourceSettings) -> list[str]:
    return [column for signal in source.signals.values() for column in signal.columns]


def named_columns(source: SourceSettings) -> list[str]:
    return list(dict.fromkeys([*label_columns(source), *value_columns(source)]))


def columns_across(source: SourceSettings, table: Table, faults: Faults) -> pd.Series:
    """Return the date or the region that each column of values stands for, by column; empty for a long layout."""
    others = table.others(named_columns(source))
    headings = pd.Series(others, index=others, dtype="str")
    if source.regions_across is not None:
        if headings.empty:
            raise BadDeliveryError(f"The file has no column for any region. Its columns are: {table.listing()}.")
        return region_codes(source, headings.astype("category"), faults)
    if not source.dates_across:
        return headings.iloc[:0]
    dates = read_dates(headings, source)
    if dates.isna().all():
        raise BadDeliveryError(f"No column is headed by dates: {table.listing()}. {ADVICE}")
    # Other columns, such as a latitude, are expected.
    faults.report(
        ProblemKind.UNREADABLE_DATE,
        headings[dates.isna() & headings.str.match(r"\d")].to_frame("text"),
        lambda row: f"The column headed '{row.text}' was left out: that is not a date like the others.",
    )
    return dates.dropna()


def select_rows(cells: pd.DataFrame, where: dict[str, list[str]]) -> pd.DataFrame:
    for column, wanted in where.items():
        present, folded = cells[column].unique(), set(map(fold, wanted))
        matches = cells[column].isin([text for text in present if fold(text) in folded])
        if not matches.any():
            raise BadDeliveryError(
                f"`where` leaves no rows: none has {' or '.join(map(repr, wanted))} in the column '{column}'. "
                + suggest(next(iter(wanted), ""), present[:1000])
            )
        cells = cells[matches]
    return cells


def signal_readings(
    source: SourceSettings, signal: str, cells: pd.DataFrame, keys: pd.DataFrame, across: pd.Series, faults: Faults
) -> pd.DataFrame:
    """Return the keys with `value` and `unusable`, indexed by row number. Columns add up to a blank if one is blank.

    If a value is suppressed, `slack` says how far each range reaches to either side of its value.
    """
    cells = select_rows(cells, source.signals[signal].where)
    readings = keys if len(cells) == len(keys) else keys.loc[cells.index]
    if across.empty:
        summands = [(cells[column], column) for column in source.signals[signal].columns]
    else:
        summands = [(as_one_column(cells[across.index]), "")]
        readings = readings.take(np.tile(np.arange(len(cells)), len(across)))
        readings["date" if source.dates_across else "region"] = across.array.repeat(len(cells))

    value, unusable = np.zeros(len(readings)), np.zeros(len(readings), dtype=bool)
    slack = np.zeros(len(readings))
    for texts, column in summands:
        numbers, not_numbers = (one.to_numpy() for one in read_numbers(texts, source.decimal, source.separator))
        decoded = decode(source, texts, numbers, not_numbers, faults)
        unreadable = not_numbers & ~decoded.missing & ~decoded.suppressed
        _report_cells(readings, texts, unreadable, decoded, column, signal, faults)
        # A column in which every count is withheld, as "<5", is still the right column.
        if np.isnan(numbers).all() and texts[unreadable].astype("str").str.match(r"[^<≤*]").any():
            raise BadDeliveryError(
                f"No value of '{signal}' is a number; one is '{texts[unreadable].iloc[0]}'. "
                "Check the column's name and `decimal`, and write numbers like 1020 or 3.5."
            )
        value += decoded.values
        slack += decoded.slack
        unusable |= unreadable
    return readings.assign(value=value, unusable=unusable, **({"slack": slack} if slack.any() else {}))


def _report_cells(
    readings: pd.DataFrame,
    texts: pd.Series,
    unreadable: np.ndarray,
    decoded: Decoded,
    column: str,
    signal: str,
    faults: Faults,
) -> None:
    place = f" in '{column}'" if column else ""
    faults.report(
        ProblemKind.UNREADABLE_VALUE,
        readings[unreadable].assign(text=texts[unreadable].array),
        lambda row: f"Row {row.Index}: '{row.text}'{place} is not a number, so that value was left out.",
        signal,
    )
    faults.report(
        ProblemKind.MISSING_CODE,
        readings[decoded.missing].assign(text=texts[decoded.missing].array),
        lambda row: f"Row {row.Index}: '{row.text}'{place} is the code for a missing value, so that value is unknown.",
        signal,
    )
    hidden = decoded.suppressed
    outcome = ", and its total is partly suppressed" if "part" in readings else ""
    faults.report(
        ProblemKind.SUPPRESSED,
        readings[hidden].assign(text=texts[hidden].array, middle=decoded.values[hidden], slack=decoded.slack[hidden]),
        lambda row: (
            f"Row {row.Index}: '{row.text}'{place} is suppressed, and from {row.middle - row.slack:g} to "
            f"{row.middle + row.slack:g}. It counts as {row.middle:g}{outcome}."
        ),
        signal,
    )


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
