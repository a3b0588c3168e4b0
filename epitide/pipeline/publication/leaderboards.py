"""The models compared on the tasks that they all forecast. A task is one region's week, from one origin."""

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

# A model that forecast less than this share of the tasks would leave too few in common.
_LEAST_SHARE: Final = 0.5
_METRICS: Final = ["wis", "wis_log", "covered_50", "covered_95", "error", "observed"]
_BREAKDOWNS: Final = ("horizon", "phase", "region", "target_date")


def leaderboards(scores: pd.DataFrame, panels: Sequence[Panel]) -> list[Leaderboard]:
    """From weekly scores: one for each signal, mode and state of the data."""
    columns = ["signal", "mode", "revised", "model", "region", "origin_date", "target_date", "horizon", *_METRICS]
    scored = scores.loc[scores["wis"].notna(), columns].astype({"model": "category", "region": "category"})
    found = (
        _leaderboard(str(signal), str(mode), bool(revised), rows, panels)
        for (signal, mode, revised), rows in scored.groupby(["signal", "mode", "revised"])
    )
    return [board for board in found if board]


def _leaderboard(
    signal: str, mode: str, revised: bool, rows: pd.DataFrame, panels: Sequence[Panel]
) -> Leaderboard | None:
    rows = rows.assign(task=rows.groupby(["region", "origin_date", "target_date"]).ngroup())
    counts = rows["model"].value_counts(sort=False)
    models = counts.index[counts >= _LEAST_SHARE * (rows["task"].max() + 1)]
    rows = rows[rows["model"].isin(models)]
    rows = rows[np.bincount(rows["task"])[rows["task"]] == len(models)] if len(rows) else rows
    if BASELINE not in models or rows.empty:
        return None
    rows = rows.astype(dict.fromkeys(_METRICS, float)).assign(phase=pd.Categorical(_phases(rows, signal, panels)))
    by = {"model": _summary(rows.assign(everything=True), "everything")} | {
        column: _summary(rows, column) for column in _BREAKDOWNS
    }
    tested = compare(rows.pivot_table("wis_log", "region", "model"))
    ranking = (
        Ranking(tested.mean_ranks, tested.cases, tested.critical_difference, tested.significant) if tested else None
    )
    left_out = [str(model) for model in counts.index[counts > 0] if model not in models]
    return Leaderboard(signal, mode, revised, len(rows) // len(models), left_out, by, ranking)


def _summary(rows: pd.DataFrame, by: str) -> pd.DataFrame:
    groups = rows.groupby([by, "model"])
    totals = groups[_METRICS].sum().assign(forecasts=groups.size()).reset_index().astype({"model": "str"})
    if isinstance(totals[by].dtype, pd.CategoricalDtype):
        totals = totals.astype({by: "str"})
    baseline = totals[[by]].merge(totals[totals["model"] == BASELINE], how="left")
    return totals[[by, "model", "forecasts"]].assign(
        relative_wis=relative_wis(totals["wis"], baseline["wis"]),
        relative_wis_log=relative_wis(totals["wis_log"], baseline["wis_log"]),
        coverage_50=totals["covered_50"] / totals["forecasts"],
        coverage_95=totals["covered_95"] / totals["forecasts"],
        bias_pct=100 * totals["error"] / totals["observed"].where(totals["observed"] > 0),
    )


def _phases(rows: pd.DataFrame, signal: str, panels: Sequence[Panel]) -> npt.NDArray[np.object_]:
    found = np.full(len(rows), None, dtype=object)
    for panel in (panel for panel in panels if signal in panel.forecast_signals):
        steps = 7 // panel.period_days
        totals = np.pad(np.nancumsum(panel.signals[signal].values, axis=1, dtype=float), ((0, 0), (1, 0)))
        row = pd.Index(panel.regions).get_indexer(rows["region"].cat.categories)[rows["region"].cat.codes]
        end = panel.dates.searchsorted(rows["origin_date"].to_numpy(dtype="datetime64[D]"))
        known = (row >= 0) & (end >= 2 * steps) & panel.signals[signal].forecast[row]
        first, middle, last = (totals[row[known], end[known] - back * steps] for back in (2, 1, 0))
        found[known] = phases(last - middle, middle - first)
    return found
