"""Reading a delivery: from a file and its source's settings to observations, regions and problems."""

from dataclasses import dataclass
from pathlib import Path

import pandas as pd

from epitide.config.sources import SourceSettings
from epitide.errors import BadDeliveryError
from epitide.sources import layouts
from epitide.sources.faults import Faults
from epitide.sources.observations import to_observations
from epitide.sources.regions import to_regions
from epitide.sources.table import open_table
from epitide.tables import DATE, DELIVERED, conform, empty
from epitide.vocabulary import Problem


@dataclass(frozen=True, slots=True)
class Parsed:
    """What one delivery holds.

    `observations` has the columns of `tables.DELIVERED`, and `as_of` if the source has it; no two rows share a
    region, signal, date and `as_of`. A blank cell gives NaN, while an unreadable or conflicting one gives no row and
    a problem. `row_count` and `columns` describe the whole file, before `where`.
    """

    observations: pd.DataFrame
    regions: pd.DataFrame
    problems: list[Problem]
    row_count: int
    columns: list[str]


def parse(source: SourceSettings, path: Path) -> Parsed:
    """Raise `BadDeliveryError` if the file as a whole is unusable. Faults in single rows become problems."""
    faults = Faults()
    table = open_table(path)
    named = layouts.named_columns(source)
    table.require(named)
    across = layouts.columns_across(source, table)
    if source.dates_across:
        layouts.report_undated_columns(source, table, across, faults)

    cells = _without_blank_rows(table.cells([*named, *across.index]))
    row_count = len(cells)
    cells = layouts.select_rows(cells, source.where)
    keys = layouts.row_keys(source, cells, faults)
    cells = cells.reindex(keys.index)

    regions = to_regions(source, cells, keys, across, faults)
    schema = DELIVERED if source.as_of is None else {**DELIVERED, "as_of": DATE}
    by_signal = []
    for signal in source.signals:
        readings = layouts.signal_readings(source, signal, cells, keys, across, faults)
        by_signal.append(conform(to_observations(source, signal, readings, faults), schema))
    observations = pd.concat(by_signal, ignore_index=True) if by_signal else empty(schema)
    return Parsed(observations, regions, faults.problems, row_count, table.columns)


def _without_blank_rows(cells: pd.DataFrame) -> pd.DataFrame:
    filled = (cells != "").any(axis="columns")
    if not filled.any():
        raise BadDeliveryError("The file names its columns but has no rows of data. Check the export that made it.")
    return cells[filled]
