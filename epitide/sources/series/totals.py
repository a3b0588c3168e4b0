"""Finding the totals that sit among their parts in a file, by their label or because they equal the others' sum."""

import re
from collections.abc import Collection, Iterable
from typing import Final, NamedTuple

import numpy as np
import pandas as pd

from epitide.config.sources import SourceSettings
from epitide.problems import ProblemKind
from epitide.sources.faults import Faults
from epitide.sources.formats.table import is_total
from epitide.sources.layouts.readings import signal_readings
from epitide.sources.series.age_bands import overlapping, subtotals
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
_UNASSIGNED_SHARE: Final = 0.1
_FEWEST_NEAR: Final = 8
_MOST_DATES_ACROSS: Final = 100
_FEWEST_OTHER_PARTS: Final = 2
_FEWEST_OTHER_REGIONS: Final = 3


class _Match(NamedTuple):
    """A label whose rows equal the sum of the others'. It `is_sure` if there are too many for that to be chance."""

    label: str
    is_sure: bool


def _match(rows: pd.DataFrame, labels: pd.Series, within: list[str], fewest_others: int) -> _Match | None:
    """Rows are summed with those that agree with them on the columns `within`."""
    codes, names = pd.factorize(labels)
    values = np.nan_to_num(rows["value"].to_numpy(float))
    sizes = np.bincount(codes, values, len(names))
    if len(names) <= fewest_others or sizes.max() < _LEAST_SHARE * sizes.sum():
        return None
    groups, is_whole = rows.groupby(within, sort=False).ngroup().to_numpy(), codes == sizes.argmax()
    leeway = np.nan_to_num(rows["slack"].to_numpy(float)) if "slack" in rows else np.zeros(len(rows))
    is_blank = rows["value"].isna().to_numpy()
    whole, others, given, parts, slack, blanks = (
        np.bincount(groups, weights)
        for weights in (values * is_whole, values * ~is_whole, is_whole, (values != 0) & ~is_whole, leeway, is_blank)
    )
    # A blank part leaves room for the total to be larger, and a blank total says nothing.
    compared = (given > 0) & (parts > 0) & ~((blanks > 0) & ((whole > others) | (whole == 0)))
    equal = compared & (np.abs(whole - others) <= slack + 1e-9 * np.abs(others))
    telling = equal & (parts >= fewest_others)
    if equal.sum() < _MATCHING_SHARE * compared.sum() or whole[telling].sum() < _FEWEST_CASES:
        # A total also holds the cases that belong to no part. A part that is half of the whole is as often below.
        near = compared & (whole >= others - slack) & (whole <= (1 + _UNASSIGNED_SHARE) * others + slack)
        is_near = near.sum() == compared.sum() and (near & (parts >= fewest_others)).sum() >= _FEWEST_NEAR
        return _Match(str(names[int(sizes.argmax())]), is_sure=False) if is_near and "region" in within else None
    # One of three steady parts can well be half of the whole, so two others must be seen to move with it.
    is_sure = (telling & (parts > 2)).sum() >= 2 or len(np.unique(whole[telling])) >= 3
    return _Match(str(names[int(sizes.argmax())]), bool(is_sure))


def _total_among(matches: Iterable[_Match | None], setting: str, faults: Faults) -> str | None:
    """One signal's match is enough, since another may be a rate or have too few cases to tell."""
    match = max(filter(None, matches), key=lambda match: match.is_sure, default=None)
    if match and not match.is_sure:
        faults.note(
            ProblemKind.TOTAL_ROW,
            f"'{match.label}' is close to the sum of the others, but not surely enough to be taken for their total. "
            f"If it is one, name it in the source's `{setting}`.",
        )
    return match.label if match and match.is_sure else None


def _labelled_total(source: SourceSettings, labels: Collection[str]) -> str | None:
    if source.total_label in labels:
        return source.total_label
    found = [label for label in labels if is_total(label) or _EVERYONE.fullmatch(label)]
    return found[0] if len(found) == 1 else None


def without_total_parts(
    source: SourceSettings, cells: pd.DataFrame, keys: pd.DataFrame, across: pd.Series, faults: Faults
) -> pd.DataFrame:
    """Leave out the rows that `sum_over` would add to their own parts."""
    if source.dates_across:  # Reading hundreds of columns twice would take a third of the parsing.
        across = across.iloc[::-1].iloc[:: 1 + len(across) // _MOST_DATES_ACROSS]
    for column in source.sum_over:
        if len(labels := list(cells[column].unique())) < 2:
            continue
        if source.signals:
            cells = _without_subtotals(column, cells, keys, faults)
            keys = keys.reindex(cells.index)
        if (total := _labelled_total(source, labels)) is None:
            others = {f"part {other}": cells[other] for other in source.sum_over if other != column}
            readings = (signal_readings(source, name, cells, keys, across, Faults()) for name in source.signals)
            within = ["region", "date", *others]
            matches = (
                _match(rows.assign(**others), cells[column].reindex(rows.index), within, _FEWEST_OTHER_PARTS)
                for rows in readings
            )
            total = _total_among(matches, "total_label", faults)
        if total is not None:
            faults.note(ProblemKind.TOTAL_ROW, f"'{total}' in '{column}' is a total, so it was not added as a part.")
            cells = cells[cells[column] != total]
            keys = keys.reindex(cells.index)
        _doubt_bands(column, cells[column], keys, faults)
    return keys


def _without_subtotals(column: str, cells: pd.DataFrame, keys: pd.DataFrame, faults: Faults) -> pd.DataFrame:
    """A publisher may change its bands, so a wide one is left out only where the narrow ones stand beside it."""
    labels = cells[column].astype("str")
    if not subtotals(labels.unique()):
        return cells
    beside = _labels_beside(labels, keys)
    filled = {(group, label) for group in beside.unique() for label in subtotals(group)}
    is_subtotal = np.array([pair in filled for pair in zip(beside, labels, strict=True)])
    for label in labels[is_subtotal].unique():
        faults.note(ProblemKind.TOTAL_ROW, f"'{label}' in '{column}' is a total, so it was not added as a part.")
    return cells[~is_subtotal]


def _doubt_bands(column: str, labels: pd.Series, keys: pd.DataFrame, faults: Faults) -> None:
    if overlapping(labels.unique()) is None:
        return
    if pair := next(filter(None, map(overlapping, _labels_beside(labels.astype("str"), keys).unique())), None):
        faults.note(
            ProblemKind.TOTAL_ROW,
            f"'{pair[0]}' and '{pair[1]}' in '{column}' overlap, so their sum counts some cases twice. "
            "Pick bands that do not with `where` (--where).",
        )


def _labels_beside(labels: pd.Series, keys: pd.DataFrame) -> pd.Series:
    """For each row, the labels that its region and date have."""
    groups = keys.groupby(keys.columns.intersection(["region", "date"]).tolist()).ngroup()
    return groups.map(labels.groupby(groups).unique().map(lambda own: tuple(sorted(own))))


def with_totals_marked(
    source: SourceSettings, observations: pd.DataFrame, regions: pd.DataFrame, faults: Faults
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The total among the strata becomes `all`, and a region that is the sum of the others an aggregate."""
    if source.stratum is not None:
        if (total := _total_stratum(source, observations, regions, faults)) is not None:
            renamed = {key: region_of(key) if stratum_of(key) == total else key for key in regions["region"]}
            regions = regions.assign(region=regions["region"].map(renamed))
            observations = observations.assign(region=observations["region"].map(renamed).astype("category"))
            faults.note(ProblemKind.TOTAL_ROW, f"'{total}' in '{source.stratum}' is the total, and is called '{ALL}'.")
        elif source.signals and ALL not in set(map(stratum_of, regions["region"])):
            rows = pd.DataFrame({"region": observations["region"].map(region_of), "date": observations["date"]})
            _doubt_bands(source.stratum, observations["region"].map(stratum_of), rows, faults)
        regions = _with_row_for_all(regions)
    codes = regions["region"].map(region_of)
    # Regions have no versions, so an archive's later values would reach earlier forecasts through this mark.
    may_mark = not source.is_line_list and (source.as_of is None or source.total is not None)
    if may_mark and (whole := _total_region(observations, set(codes[regions["aggregate"]]), faults)):
        regions = regions.assign(aggregate=regions["aggregate"] | (codes == whole))
        if source.parent is not None:
            regions["parent"] = regions["parent"].mask((codes == whole) & (regions["parent"] == source.parent))
        faults.note(ProblemKind.TOTAL_ROW, f"The region '{whole}' is the sum of the others, so it is an aggregate.")
    return observations, regions if source.total is None else _with_total_region(regions, source.total)


def _total_stratum(
    source: SourceSettings, observations: pd.DataFrame, regions: pd.DataFrame, faults: Faults
) -> str | None:
    strata = sorted(set(map(stratum_of, regions["region"])))
    if ALL in strata or source.is_line_list:
        return None
    if (labelled := _labelled_total(source, strata)) is not None:
        return labelled
    if not source.signals:
        observations = regions[["region"]].assign(signal="", date=0, value=regions["population"])
    by_signal = (
        (rows.assign(region=rows["region"].map(region_of)), rows["region"].map(stratum_of))
        for _, rows in _newest(observations).groupby("signal")
    )
    matches = (_match(rows, labels, ["region", "date"], _FEWEST_OTHER_PARTS) for rows, labels in by_signal)
    return _total_among(matches, "total_label", faults)


def _total_region(observations: pd.DataFrame, aggregates: Collection[str], faults: Faults) -> str | None:
    if aggregates or observations["region"].nunique() <= _FEWEST_OTHER_REGIONS:
        return None
    by_signal = (
        (rows.assign(stratum=rows["region"].map(stratum_of)), rows["region"].map(region_of))
        for _, rows in _newest(observations).groupby("signal")
    )
    matches = (_match(rows, labels, ["stratum", "date"], _FEWEST_OTHER_REGIONS) for rows, labels in by_signal)
    return _total_among(matches, "aggregates", faults)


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
