"""What each row of a table is about: its region, its date and when it became known."""

import pandas as pd

from epitide.config.sources import SourceSettings
from epitide.errors import BadDeliveryError
from epitide.problems import ProblemKind
from epitide.sources.dates import ADVICE, read_dates, times_of_day
from epitide.sources.faults import Faults
from epitide.sources.formats.headings import is_total
from epitide.sources.regions import region_codes


def row_keys(source: SourceSettings, cells: pd.DataFrame, faults: Faults) -> pd.DataFrame:
    """Return those of `region`, `part`, `series`, `date`, `as_of` and `as_of_time` that run down the file.

    A row that lacks one of them is reported and left out.
    """
    keys = pd.DataFrame(index=cells.index)
    if source.series_column is not None:
        keys["series"] = cells[source.series_column]
    if source.region_name is not None:
        keys["region"] = pd.Series(source.region_name, index=cells.index, dtype="category")
    elif source.region is not None:
        keys["region"] = region_codes(source, cells[source.region], faults)
        keys = _with_regions(keys, source.region, faults)
    if source.sum_over:
        keys = _with_parts(keys, cells[source.sum_over], faults)
    if source.date is not None:
        keys = _with_dates(keys, "date", date_cells(source, cells), source, faults)
    if source.as_of is not None:
        keys = _with_dates(keys, "as_of", cells[source.as_of], source, faults)
        if (times := times_of_day(cells[source.as_of])).nunique() > 1:
            keys["as_of_time"] = times
    return keys


def date_cells(source: SourceSettings, cells: pd.DataFrame) -> pd.Series:
    dates = cells[source.date]
    if source.year_column is None:
        return dates
    return (cells[source.year_column].astype("str") + " " + dates.astype("str")).rename(source.date)


def _with_regions(keys: pd.DataFrame, column: str, faults: Faults) -> pd.DataFrame:
    blank = keys["region"] == ""
    if blank.all():
        raise BadDeliveryError(f"The column '{column}' is blank on every row. Choose the column of region codes.")
    faults.report(
        ProblemKind.MISSING_REGION, keys[blank], lambda row: f"Row {row.Index} was left out: '{column}' is blank."
    )
    return keys[~blank] if blank.any() else keys


def _with_parts(keys: pd.DataFrame, parts: pd.DataFrame, faults: Faults) -> pd.DataFrame:
    parts = parts.reindex(keys.index)
    totals = parts.apply(lambda part: part.isin(list(filter(is_total, part.unique())))).any(axis="columns")
    if totals.all():
        totals[:] = False
    faults.report(
        ProblemKind.TOTAL_ROW, keys[totals], lambda row: f"Row {row.Index} is a total, so it was not added as a part."
    )
    numbered: pd.DataFrame = keys.assign(part=parts.groupby(list(parts.columns), sort=False).ngroup())[~totals]
    return numbered


def _with_dates(keys: pd.DataFrame, key: str, cells: pd.Series, source: SourceSettings, faults: Faults) -> pd.DataFrame:
    cells = cells.reindex(keys.index)
    dates = read_dates(cells, source)
    unread = dates.isna()
    if unread.all():
        raise BadDeliveryError(f"'{cells.name}' holds no readable dates; one is '{cells.iloc[0]}'. {ADVICE}")
    keys = keys.assign(**{key: dates})
    if not unread.any():
        return keys
    faults.report(
        ProblemKind.UNREADABLE_DATE,
        keys[unread].assign(text=cells[unread]),
        lambda row: f"Row {row.Index} was left out: '{row.text}' in '{cells.name}' is not a date like the others.",
    )
    return keys[~unread]
