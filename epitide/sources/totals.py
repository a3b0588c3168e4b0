"""Finding the totals that sit among their parts in a file, by their label or because they equal the others' sum."""

import re
from collections.abc import Collection, Iterable
from typing import Final

import numpy as np
import pandas as pd

from epitide.config.sources import SourceSettings
from epitide.panel import Flags, Floats, Ints
from epitide.problems import ProblemKind
from epitide.sources.faults import Faults
from epitide.sources.formats.table import is_total
from epitide.sources.layouts import signal_readings
from epitide.strata import ALL, key_of, region_of, stratum_of

_EVERYONE: Final = re.compile(
    r"all([ _-](ages?|age[ _-]groups|persons|sexes))?|overall|both( sexes)?|0+\+|alle|todos|todas|tous|tutti",
    re.IGNORECASE,
)
# A few rows may differ, as when a case has no part or a part is withheld.
_MATCHING_SHARE: Final = 0.9
# A total holds half of everything, or less if its history is shorter than its parts'.
_LEAST_SHARE: Final = 0.3
# Small counts add up by chance.
_FEWEST_CASES: Final = 30
_FEWEST_OTHER_REGIONS: Final = 3


def _summing_label(rows: pd.DataFrame, labels: pd.Series, within: list[str], fewest_others: int) -> str | None:
    """The label whose `value` is the sum of the other labels', among the rows that agree on the columns `within`."""
    codes, names = pd.factorize(labels)
    values = np.nan_to_num(rows["value"].to_numpy(float))
    sizes = np.bincount(codes, values, len(names))
    if len(names) <= fewest_others or sizes.max() < _LEAST_SHARE * sizes.sum():
        return None
    groups = rows.groupby(within, sort=False).ngroup().to_numpy()
    largest = int(sizes.argmax())
    return str(names[largest]) if _is_sum(codes == largest, groups, values, fewest_others) else None


def _is_sum(is_whole: Flags, groups: Ints, values: Floats, fewest_others: int) -> bool:
    whole, others, given, parts = (
        np.bincount(groups, weights)
        for weights in (values * is_whole, values * ~is_whole, is_whole, (values != 0) & ~is_whole)
    )
    compared = (given > 0) & (parts > 0)
    equal = compared & np.isclose(whole, others, rtol=1e-9)
    telling = equal & (parts >= fewest_others)
    if equal.sum() < _MATCHING_SHARE * compared.sum() or whole[telling].sum() < _FEWEST_CASES:
        return False
    # One of three steady parts can well be half of the whole, so two others must be seen to move with it.
    return bool((telling & (parts > 2)).sum() >= 2 or len(np.unique(whole[telling])) >= 3)


def _total_in_any(
    by_signal: Iterable[tuple[pd.DataFrame, pd.Series]], within: list[str], fewest_others: int = 2
) -> str | None:
    """One signal is enough, since another may be a rate or have too few cases to tell."""
    found = (_summing_label(rows, labels, within, fewest_others) for rows, labels in by_signal)
    return next((label for label in found if label is not None), None)


def without_total_parts(
    source: SourceSettings, cells: pd.DataFrame, keys: pd.DataFrame, across: pd.Series, faults: Faults
) -> pd.DataFrame:
    """Leave out the rows that `sum_over` would add to their own parts."""
    for column in source.sum_over:
        others = {f"part {other}": cells[other] for other in source.sum_over if other != column}
        readings = [signal_readings(source, name, cells, keys, across, Faults()) for name in source.signals]
        by_signal = [(rows.assign(**others), cells[column].reindex(rows.index)) for rows in readings]
        total = _total_in_any(by_signal, ["region", "date", *others])
        if total is None and cells[column].nunique() > 1:
            total = next(filter(_EVERYONE.fullmatch, cells[column].unique()), None)
        if total is not None:
            faults.note(ProblemKind.TOTAL_ROW, f"'{total}' in '{column}' is a total, so it was not added as a part.")
            cells = cells[cells[column] != total]
            keys = keys.reindex(cells.index)
    return keys


def with_totals_marked(
    source: SourceSettings, observations: pd.DataFrame, regions: pd.DataFrame, faults: Faults
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The total among the strata becomes `all`, and a region that is the sum of the others an aggregate."""
    if source.stratum is not None:
        if (total := _total_stratum(source, observations, regions)) is not None:
            renamed = {key: region_of(key) if stratum_of(key) == total else key for key in regions["region"]}
            regions = regions.assign(region=regions["region"].map(renamed))
            observations = observations.assign(region=observations["region"].map(renamed).astype("category"))
            faults.note(ProblemKind.TOTAL_ROW, f"'{total}' in '{source.stratum}' is the total, and is called '{ALL}'.")
        regions = _with_row_for_all(regions)
    codes = regions["region"].map(region_of)
    if not source.is_line_list and (whole := _total_region(observations, set(codes[regions["aggregate"]]))):
        regions = regions.assign(aggregate=regions["aggregate"] | (codes == whole))
        if source.parent is not None:
            regions["parent"] = regions["parent"].mask((codes == whole) & (regions["parent"] == source.parent))
        faults.note(ProblemKind.TOTAL_ROW, f"The region '{whole}' is the sum of the others, so it is an aggregate.")
    return observations, regions if source.total is None else _with_total_region(regions, source.total)


def _total_stratum(source: SourceSettings, observations: pd.DataFrame, regions: pd.DataFrame) -> str | None:
    strata = sorted(set(map(stratum_of, regions["region"])))
    if ALL in strata or source.is_line_list:
        return None
    if not source.signals:
        observations = regions[["region"]].assign(signal="", date=0, value=regions["population"])
    by_signal = (
        (rows.assign(region=rows["region"].map(region_of)), rows["region"].map(stratum_of))
        for _, rows in _newest(observations).groupby("signal")
    )
    labelled = [stratum for stratum in strata if is_total(stratum) or _EVERYONE.fullmatch(stratum)]
    return labelled[0] if len(labelled) == 1 else _total_in_any(by_signal, ["region", "date"])


def _total_region(observations: pd.DataFrame, aggregates: Collection[str]) -> str | None:
    if aggregates or observations["region"].nunique() <= _FEWEST_OTHER_REGIONS:
        return None
    by_signal = (
        (rows.assign(stratum=rows["region"].map(stratum_of)), rows["region"].map(region_of))
        for _, rows in _newest(observations).groupby("signal")
    )
    return _total_in_any(by_signal, ["stratum", "date"], _FEWEST_OTHER_REGIONS)


def _newest(observations: pd.DataFrame) -> pd.DataFrame:
    if "as_of" not in observations:
        return observations
    return observations.sort_values("as_of").drop_duplicates(["region", "signal", "date"], keep="last")


def _with_row_for_all(regions: pd.DataFrame) -> pd.DataFrame:
    """A region's details belong to its total. A stratum keeps its population, and lies in that total."""
    codes = regions["region"].map(region_of)
    is_part = codes != regions["region"]
    wholes = regions.assign(region=codes, population=regions["population"].mask(is_part))
    parts = regions[is_part].assign(name=None, alias=None, parent=codes[is_part])
    joined = pd.concat([wholes.groupby("region", as_index=False).first(), parts])
    return joined.astype(regions.dtypes).sort_values("region", ignore_index=True)


def _with_total_region(regions: pd.DataFrame, total: str) -> pd.DataFrame:
    """Its values are summed when the series are prepared, since only then is it known which signals are rates."""
    strata = sorted(set(map(stratum_of, regions["region"])))
    parents = [None if stratum == ALL else total for stratum in strata]
    rows = pd.DataFrame({"region": [key_of(total, one) for one in strata], "parent": parents, "aggregate": True})
    is_top = regions["parent"].isna() & ~regions["aggregate"] & (regions["region"] != total)
    joined = pd.concat([regions.assign(parent=regions["parent"].mask(is_top, total)), rows])
    return joined.drop_duplicates("region").astype(regions.dtypes).sort_values("region", ignore_index=True)
