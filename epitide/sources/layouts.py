"""From a table's cells, in whichever layout, to readings: one row for each value that the file states."""

from typing import Final

import numpy as np
import pandas as pd

from epitide.config.sources import SourceSettings
from epitide.errors import BadDeliveryError, suggest
from epitide.sources.faults import Faults
from epitide.sources.table import Table
from epitide.sources.values import read_dates, read_numbers

_DATE_ADVICE: Final = "Write them like 2024-03-31, or set the source's `date_format`."


def named_columns(source: SourceSettings) -> list[str]:
    """Return every column that the settings name."""
    columns = [source.date, source.region, source.as_of, *source.where, *source.sum_over]
    columns += source.region_details.values()
    for signal in source.signals.values():
        columns += [*signal.columns, *signal.where]
    return [column for column in dict.fromkeys(columns) if column is not None]


def columns_across(source: SourceSettings, table: Table) -> pd.Series:
    """Return the date or the region that each column of values stands for, by column; empty for a long layout."""
    named = named_columns(source)
    others = [column for column in table.columns if column and column not in named]
    headings = pd.Series(others, index=others, dtype="str")
    if source.regions_across is not None:
        if headings.empty:
            raise BadDeliveryError(f"The file has no column for any region. Its columns are: {table.listing()}.")
        return headings.astype("category")
    if source.dates_across:
        dates = read_dates(headings, source.date_format).dropna()
        if dates.empty:
            raise BadDeliveryError(f"No column is headed by dates: {table.listing()}. {_DATE_ADVICE}")
        return dates
    return headings.iloc[:0]


def report_undated_columns(source: SourceSettings, table: Table, across: pd.Series, faults: Faults) -> None:
    """Report the headings that look like a mistyped date; other columns, such as a latitude, are expected."""
    others = pd.Index(table.columns).difference([*across.index, *named_columns(source)], sort=False)
    faults.report(
        "unreadable_date",
        pd.DataFrame({"text": [heading for heading in others if heading[:1].isdigit()]}),
        lambda row: f"The column headed '{row.text}' was left out: that is not a date like the others.",
    )


def select_rows(cells: pd.DataFrame, where: dict[str, list[str]]) -> pd.DataFrame:
    for column, wanted in where.items():
        kept = cells[column].isin(wanted)
        if not kept.any():
            raise BadDeliveryError(
                f"`where` leaves no rows: none has {' or '.join(map(repr, wanted))} in the column '{column}'. "
                + suggest(next(iter(wanted), ""), cells[column].unique()[:1000])
            )
        cells = cells[kept]
    return cells


def row_keys(source: SourceSettings, cells: pd.DataFrame, faults: Faults) -> pd.DataFrame:
    """Return what each row is about: those of `region`, `part`, `date` and `as_of` that run down the file.

    A row that lacks one of them is reported and left out.
    """
    keys = pd.DataFrame(index=cells.index)
    if source.sum_over:
        keys["part"] = cells.groupby(source.sum_over, sort=False).ngroup()
    if source.region_name is not None:
        keys["region"] = pd.Series(source.region_name, index=cells.index, dtype="category")
    elif source.region is not None:
        keys["region"] = cells[source.region].astype("category")
        keys = _with_regions(keys, source.region, faults)
    if source.date is not None:
        keys = _with_dates(keys, "date", cells[source.date], source.date_format, faults)
    if source.as_of is not None:
        # An archive's own stamps are often ISO dates, whatever the publisher's dates look like.
        is_iso = cells[source.as_of].str.match(r"\d{4}-").any()
        keys = _with_dates(keys, "as_of", cells[source.as_of], None if is_iso else source.date_format, faults)
    return keys


def _with_regions(keys: pd.DataFrame, column: str, faults: Faults) -> pd.DataFrame:
    blank = keys["region"] == ""
    if blank.all():
        raise BadDeliveryError(f"The column '{column}' is blank on every row. Choose the column of region codes.")
    faults.report("missing_region", keys[blank], lambda row: f"Row {row.Index} was left out: '{column}' is blank.")
    return keys[~blank]


def _with_dates(
    keys: pd.DataFrame, key: str, cells: pd.Series, date_format: str | None, faults: Faults
) -> pd.DataFrame:
    cells = cells.reindex(keys.index)
    dates = read_dates(cells, date_format)
    unread = dates.isna()
    if unread.all():
        raise BadDeliveryError(f"'{cells.name}' holds no readable dates; one is '{cells.iloc[0]}'. {_DATE_ADVICE}")
    faults.report(
        "unreadable_date",
        keys[unread].assign(text=cells[unread]),
        lambda row: f"Row {row.Index} was left out: '{row.text}' in '{cells.name}' is not a date like the others.",
    )
    return keys.assign(**{key: dates})[~unread]


def signal_readings(
    source: SourceSettings, signal: str, cells: pd.DataFrame, keys: pd.DataFrame, across: pd.Series, faults: Faults
) -> pd.DataFrame:
    """Return the keys with `value` and `unusable`, indexed by row number. Columns add up to a blank if one is blank."""
    cells = select_rows(cells, source.signals[signal].where)
    readings = keys.loc[cells.index]
    if across.empty:
        summands = [(cells[column], column) for column in source.signals[signal].columns]
    else:
        summands = [(pd.concat([cells[column] for column in across.index]), "")]
        readings = readings.take(np.tile(np.arange(len(cells)), len(across)))
        readings["date" if source.dates_across else "region"] = across.repeat(len(cells)).array

    value, unusable = np.zeros(len(readings)), np.zeros(len(readings), dtype=bool)
    for texts, column in summands:
        numbers, unreadable = read_numbers(texts)
        _report_unreadable(readings, texts, unreadable.to_numpy(), column, signal, faults)
        if unreadable.any() and numbers.isna().all():
            raise BadDeliveryError(
                f"No value of '{signal}' is a number; one is '{texts[unreadable].iloc[0]}'. "
                "Check the column's name, and write numbers like 1020 or 3.5."
            )
        value += numbers.to_numpy()
        unusable |= unreadable.to_numpy()
    return readings.assign(value=value, unusable=unusable)


def _report_unreadable(
    readings: pd.DataFrame, texts: pd.Series, unreadable: np.ndarray, column: str, signal: str, faults: Faults
) -> None:
    place = f" in '{column}'" if column else ""
    faults.report(
        "unreadable_value",
        readings[unreadable].assign(text=texts[unreadable].array),
        lambda row: f"Row {row.Index}: '{row.text}'{place} is not a number, so that value was left out.",
        signal,
    )
