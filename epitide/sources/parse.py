"""Reading a delivery: from a file and its source's settings to observations, regions, events and problems.

What it holds is also put in plain lines for a person to check, and as an extent to compare with the last one's.
"""

import datetime as dt
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Final

import pandas as pd
import pyarrow as pa

from epitide.config.sources import SourceSettings
from epitide.errors import BadDeliveryError, RepeatedRowsError
from epitide.problems import Problem, ProblemKind
from epitide.sources.cells.dates import are_months, are_weeks, date_after
from epitide.sources.cells.weeks import doubt_week_system
from epitide.sources.faults import Faults, Inferred
from epitide.sources.formats.limits import check_series
from epitide.sources.formats.opening import open_table
from epitide.sources.formats.table import Table, filled_cells, is_note
from epitide.sources.layouts.line_lists import count_rows, describe_delays, listed_dates
from epitide.sources.layouts.long_tables import with_signals_present
from epitide.sources.layouts.readings import (
    EVENTS,
    columns_across,
    label_columns,
    named_columns,
    select_rows,
    signal_readings,
    to_events,
    value_columns,
)
from epitide.sources.layouts.seasons import season_readings, season_years
from epitide.sources.layouts.sparse import with_absent_rows
from epitide.sources.rows.flags import flag_columns, without_flagged
from epitide.sources.rows.keys import date_cells, row_keys, to_regions
from epitide.sources.rows.namesakes import doubt_names, wider_columns
from epitide.sources.rows.strays import without_stray_dates
from epitide.sources.series.observations import to_observations
from epitide.sources.series.parts import newest_parts
from epitide.sources.series.running_totals import doubt_running_totals
from epitide.sources.series.totals import with_totals_marked, without_total_parts
from epitide.strata import ALL, region_of, stratum_of
from epitide.tables import DATE, DELIVERED, REGIONS, empty
from epitide.vocabulary import PERIOD_ADJECTIVES
from epitide.wording import counted

_REGIONS_LISTED: Final = 5
_PROBLEMS_LISTED: Final = 3

# Smaller losses are ordinary in a small file, whatever share of it they are.
_FEWEST_LOST: Final = {"regions": 2, "values": 10}


@dataclass(frozen=True, slots=True)
class Parsed:
    """What one delivery holds.

    `observations` has the columns of `tables.DELIVERED`, with its text categorical to save memory, and `as_of` if the
    source has it; no two rows share a region, signal, date and `as_of`. A blank cell gives NaN, while an unreadable
    or conflicting one gives no row and a problem. `row_count` and `columns` describe the whole file, before `where`.
    If a value is suppressed, it is the middle of its range, and `slack` says how far that reaches to either side.
    """

    observations: pd.DataFrame
    regions: pd.DataFrame
    problems: list[Problem]
    row_count: int
    columns: list[str]
    events: pd.DataFrame = field(default_factory=lambda: empty(EVENTS))
    is_whole_truth: bool = False
    """Between its first and last dates, a count that it does not hold is zero."""
    delays: str | None = None
    inferred: dict[str, Inferred] = field(default_factory=dict)
    """By key, the settings that the file suggests and the source does not have."""
    parts: pd.DataFrame | None = None
    """With `sum_over`, the first signal's `newest_parts`."""
    lost_parts: pd.DataFrame | None = None
    """Those of the last accepted file that this one lacks, if the two were compared."""


def parse(source: SourceSettings, path: Path) -> Parsed:
    """Raise `BadDeliveryError` if the file as a whole is unusable. Faults in single rows become problems."""
    faults = Faults()
    try:
        parsed = replace(_parse(source, path, faults), inferred=faults.inferred)
    except RepeatedRowsError as error:
        if (within := faults.inferred.get("region_within")) is None:
            raise
        raise RepeatedRowsError(f"{error} It seems that {within.reason}: see `region_within`.") from None
    pa.default_memory_pool().release_unused()  # Arrow would hold on to the cells' memory while the store needs it.
    return parsed


def columns_of(source: SourceSettings, path: Path) -> list[str]:
    with open_table(path, source, named_columns(source), Faults()) as table:
        return table.columns


def _parse(source: SourceSettings, path: Path, faults: Faults) -> Parsed:
    with open_table(path, source, named_columns(source), faults) as table:
        source = _without_absent_signals(source, table, faults).model_copy(update={"separator": table.separator})
        table.positions(named_columns(source))
        across = columns_across(source, table, faults)
        labels = list(dict.fromkeys([*label_columns(source), *flag_columns(source, table, faults)]))
        wider = wider_columns(source, table.others(named_columns(source)))
        labels += wider
        if source.is_line_list:
            # A case with neither date nor region must not pass for a blank row.
            labels += [column for column in table.others(labels)[:1] if table.columns.count(column) == 1]
        seasons = season_years(table.columns) if source.seasons_across else {}
        cells = _data_rows(table.cells(labels, [*value_columns(source), *across.index, *seasons]))
    row_count = len(cells)
    unfiltered, cells = cells if source.is_line_list else cells.iloc[:0], select_rows(cells, source.where)
    if source.events is not None:
        events = to_events(source, source.events, cells, faults)
        return Parsed(empty(DELIVERED), empty(REGIONS), faults.problems, row_count, table.columns, events)

    if source.seasons_across:
        weekly = source.model_copy(update={"period": "week", "week_dated_by": "last_day"})
        readings = season_readings(weekly, cells, faults)
        observations = to_observations(weekly, next(iter(source.signals)), readings, faults)
        regions = to_regions(source, cells, readings, across, faults)
        return Parsed(observations, regions, faults.problems, row_count, table.columns)

    if source.signals_from is not None:
        source = with_signals_present(source, source.signals_from, cells, faults)
    keys = row_keys(source, cells, faults)
    if "region" in keys:  # Before any step that works region by region, or fills in each one's dates.
        check_series(keys["region"].nunique(), source.limits)
    if source.date_after is not None:
        keys["date"] = pd.Series(date_after(source.date_after, table.text, source), keys.index, dtype=DATE)
    keys = without_stray_dates(keys, source.is_line_list, faults)
    doubt_names(source, keys, cells, wider, faults)
    # Before rows are left out, since a week 53 that the source's system lacks is among them.
    written = date_cells(source, cells, faults) if source.date else across.index.to_series()
    beside = cells.filter(value_columns(source) if source.date else across.index)
    if len(keys) < len(cells):
        cells = cells.reindex(keys.index)
    if source.sum_over:
        keys = without_total_parts(source, cells, keys, across, faults)
        cells = cells.reindex(keys.index)
    if are_months(written, source):
        source = source.model_copy(update={"period": "month"})
    elif are_weeks(written, source):
        doubt_week_system(source, written, beside if source.date else beside.T, faults)
        source = source.model_copy(update={"period": "week", "week_dated_by": "last_day"})

    regions = to_regions(source, cells, keys, across, faults)
    listed = listed_dates(source, unfiltered, keys) if source.is_line_list else keys
    by_signal, parts, series = [], None, 0
    for signal, column in source.signals.items():
        if column.count_rows:
            readings = count_rows(source, keys.loc[select_rows(cells, column.where).index], keys, listed, faults)
        else:
            readings = signal_readings(source, signal, cells, keys, across, faults)
            readings = without_flagged(source, signal, readings, cells, faults)
            if parts is None and source.sum_over and source.absent != "zero" and source.as_of is None:
                parts = newest_parts(readings)
            readings = with_absent_rows(source, signal, readings, keys, faults)
        by_signal.append(to_observations(source, signal, readings, faults))
        series += by_signal[-1]["region"].nunique()
        check_series(series, source.limits)
    observations = pd.concat(by_signal, ignore_index=True) if by_signal else empty(DELIVERED)
    if "slack" in observations:
        observations["slack"] = observations["slack"].fillna(0.0)
    doubt_running_totals(source, observations, faults)
    observations, regions = with_totals_marked(source, observations, regions, faults)
    parsed = Parsed(observations, regions, faults.problems, row_count, table.columns, parts=parts)
    if source.is_line_list:
        return replace(parsed, is_whole_truth=True, delays=describe_delays(keys) if source.as_of else None)
    return parsed


def _without_absent_signals(source: SourceSettings, table: Table, faults: Faults) -> SourceSettings:
    absent = [name for name, one in source.signals.items() if one.optional and not all(map(table.has, one.columns))]
    if len(absent) == len(source.signals):
        return source
    for name in absent:
        faults.note(ProblemKind.MISSING_COLUMN, f"The file has no column for the optional signal '{name}'.")
    return source.model_copy(update={"signals": {k: v for k, v in source.signals.items() if k not in absent}})


def _data_rows(cells: pd.DataFrame) -> pd.DataFrame:
    """Leave out blank rows, and footnotes: lone remarks below the last row of data."""
    counts = filled_cells(cells)
    has_data = counts > 0
    if (counts > 1).any() and (counts == 1).any():
        below = cells[(counts == 1) & (cells.index > counts.index[counts > 1][-1])]
        has_data[[row for row, *texts in below.itertuples() if is_note("".join(texts))]] = False
    if not has_data.any():
        raise BadDeliveryError("The file names its columns but has no rows of data. Check the export that made it.")
    return cells if has_data.all() else cells[has_data]


def describe(parsed: Parsed) -> list[str]:
    """The lines quote the file's own text, so print them without markup."""
    observations = parsed.observations
    lines = [f"Read {counted(parsed.row_count, 'row')}."]
    lines.append(_regions(parsed.regions) if parsed.events.empty else _events(parsed.events))
    newest = observations.drop_duplicates(["region", "signal", "date"], keep="last") if parsed.delays else observations
    lines += [_signal(str(signal), rows) for signal, rows in newest.groupby("signal", sort=False)]
    if "as_of" in observations and not observations.empty:
        lines.append(f"{counted(observations['as_of'].nunique(), 'version')}, known {_span(observations['as_of'])}.")
    if parsed.delays:
        lines.append(parsed.delays)
    if parsed.problems:
        lines.append(f"{counted(len(parsed.problems), 'problem')}:")
        lines += [f"  {problem.detail}" for problem in parsed.problems[:_PROBLEMS_LISTED]]
        if len(parsed.problems) > _PROBLEMS_LISTED:
            lines.append("  `epitide export problems` lists the rest.")
    return lines


def _regions(regions: pd.DataFrame) -> str:
    strata = sorted(set(map(stratum_of, regions["region"])) - {ALL})
    populated = regions["region"][regions["population"].notna()].map(region_of).nunique()
    regions = regions[regions["region"].map(stratum_of) == ALL]
    line = f"{counted(len(regions), 'region')}: {', '.join(regions['region'].head(_REGIONS_LISTED))}"
    if len(regions) > _REGIONS_LISTED:
        line += f" and {len(regions) - _REGIONS_LISTED:,} more"
    if populated:
        line += f"; {populated:,} with a population"
    if strata:
        line += f". Strata beside '{ALL}': {', '.join(strata)}"
    return f"{line}."


def _events(events: pd.DataFrame) -> str:
    place = "everywhere" if events["region"].isna().any() else f"in {counted(events['region'].nunique(), 'region')}"
    span = _span(pd.concat([events["start"], events["end"]]))
    return f"{events['event'].iloc[0]}: {counted(len(events), 'period')} {span}, {place}."


def _signal(signal: str, rows: pd.DataFrame) -> str:
    period, values = rows["period"].iloc[0], int(rows["value"].count())
    line = f"{signal}: {counted(values, f'{PERIOD_ADJECTIVES[period]} value')} {_span(rows['date'])}"
    if period == "week":
        line += f", in weeks ending on {' or '.join(rows['date'].drop_duplicates().dt.day_name().unique())}"
    if blanks := len(rows) - values:
        line += f"; {counted(blanks, 'blank')}"
    return f"{line}."


def _span(dates: pd.Series) -> str:
    return f"from {dates.min():%Y-%m-%d} to {dates.max():%Y-%m-%d}"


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
