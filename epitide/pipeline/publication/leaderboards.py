"""The published scores, broken down for the pages.

As in the `accuracy` table, each model is compared with the baseline on the targets that those two forecast. So a model
that declines a series changes no other's figures.
"""

from collections.abc import Sequence
from typing import Final

import numpy as np
import numpy.typing as npt
import pandas as pd

from epitide.models.evaluation.comparison import compare
from epitide.models.evaluation.scores import phases, relative_wis
from epitide.panel import Panel
from epitide.reports.site.content import Leaderboard, Ranking
from epitide.vocabulary import BASELINE

_BASIS: Final = ["signal", "mode", "revised"]
_TARGET: Final = [*_BASIS, "region", "origin_date", "target_date"]
_METRICS: Final = ["wis", "wis_log", "covered_50", "covered_95", "error", "observed"]
_PAIRED: Final = ["shared_wis", "baseline_wis", "shared_wis_log", "baseline_wis_log"]
# A model with no score in most regions would leave too few for a ranking.
_LEAST_SHARE: Final = 0.5


def leaderboards(scores: pd.DataFrame, panels: Sequence[Panel]) -> list[Leaderboard]:
    """From the weekly or monthly scores: one for each signal, mode and state of the data."""
    rows = scores.loc[scores["wis"].notna(), [*_TARGET, "model", "horizon", *_METRICS]]
    if rows.empty:
        return []
    rows = rows.astype(
        dict.fromkeys(["signal", "mode", "region", "model"], "category") | dict.fromkeys(_METRICS, float)
    )
    rows = _beside_baseline(rows).assign(line=rows.groupby([*_BASIS, "model"]).ngroup())
    # Estimates of periods that had ended appear only by horizon, so that they flatter no other figure.
    ahead = rows[rows["horizon"] > 0]
    ahead = ahead.assign(phase=pd.Categorical(_phases(ahead, panels)))
    summaries = {by: _summary(ahead, by) for by in ("phase", "region", "target_date")}
    summaries["horizon"] = _summary(rows, "horizon")
    parts = {by: dict(iter(table.groupby(_BASIS))) for by, table in summaries.items()}
    periods = {name: panel.main_period for panel in reversed(panels) for name in panel.forecast_signals}
    boards = []
    for basis, regions in parts["region"].items():
        signal, mode, revised = str(basis[0]), str(basis[1]), bool(basis[2])
        tables = {by: parts[by].get(basis, summaries[by][:0]).drop(columns=_BASIS) for by in summaries}
        boards.append(Leaderboard(signal, mode, revised, tables, _ranking(regions), periods.get(signal, "week")))
    return boards


def _beside_baseline(rows: pd.DataFrame) -> pd.DataFrame:
    target, is_baseline = rows.groupby(_TARGET).ngroup().to_numpy(), (rows["model"] == BASELINE).to_numpy()
    paired = {}
    for metric in ("wis", "wis_log"):
        own, baselines = rows[metric].to_numpy(), np.full(len(rows), np.nan)
        baselines[target[is_baseline]] = own[is_baseline]
        paired[f"baseline_{metric}"] = np.where(np.isnan(own), np.nan, baselines[target])
        paired[f"shared_{metric}"] = np.where(np.isnan(baselines[target]), np.nan, own)
    return rows.assign(**paired)


def _summary(rows: pd.DataFrame, by: str) -> pd.DataFrame:
    """By `line`, which numbers the pairs of a basis and a model. Pandas would take four times as long."""
    codes, values = rows[by].factorize()
    cells, distinct = pd.factorize(rows["line"].to_numpy() * (len(values) + 1) + codes + 1)
    examples = np.zeros(len(distinct), dtype=int)
    examples[cells] = np.arange(len(cells))
    sums = {name: np.bincount(cells, np.nan_to_num(rows[name].to_numpy())) for name in (*_METRICS, *_PAIRED)}
    totals = rows[[*_BASIS, by, "model"]].take(examples).assign(**sums, forecasts=np.bincount(cells))
    totals = totals.dropna(subset=by).sort_values([*_BASIS, by, "model"], ignore_index=True)
    totals = totals.astype(dict.fromkeys(totals.select_dtypes("category").columns, "str"))
    return totals[[*_BASIS, by, "model", "forecasts"]].assign(
        relative_wis=relative_wis(totals["shared_wis"], totals["baseline_wis"]),
        relative_wis_log=relative_wis(totals["shared_wis_log"], totals["baseline_wis_log"]),
        coverage_50=totals["covered_50"] / totals["forecasts"],
        coverage_95=totals["covered_95"] / totals["forecasts"],
        bias_pct=100 * totals["error"] / totals["observed"].where(totals["observed"] > 0),
    )


def _ranking(regions: pd.DataFrame) -> Ranking | None:
    """Of the ensemble among its members. The verdict alone judges it against the baseline."""
    losses = regions[regions["model"] != BASELINE].pivot(index="region", columns="model", values="relative_wis_log")
    tested = compare(losses.loc[:, losses.notna().mean() >= _LEAST_SHARE])
    return Ranking(tested.mean_ranks, tested.cases, tested.critical_difference, tested.significant) if tested else None


def _phases(rows: pd.DataFrame, panels: Sequence[Panel]) -> npt.NDArray[np.object_]:
    found, regions = np.full(len(rows), None, dtype=object), rows["region"].cat
    codes, origins = regions.codes.to_numpy(), rows["origin_date"].to_numpy(dtype="datetime64[D]")
    places = rows.groupby("signal").indices
    for panel in panels:
        steps, panel_rows = panel.main_steps, pd.Index(panel.regions).get_indexer(regions.categories)
        for name in places.keys() & set(panel.forecast_signals):
            signal, own = panel.signals[str(name)], np.asarray(places[name])
            totals = np.pad(np.nancumsum(signal.values, axis=1, dtype=float), ((0, 0), (1, 0)))
            row, end = panel_rows[codes[own]], panel.dates.searchsorted(origins[own])
            known = (row >= 0) & (end >= 2 * steps) & signal.forecast[row]
            first, middle, last = (totals[row[known], end[known] - back * steps] for back in (2, 1, 0))
            found[own[known]] = phases(last - middle, middle - first)
    return found
