"""The accuracy tables: one for each signal and period, with live and replayed forecasts never in the same one."""

from dataclasses import dataclass
from typing import Any

import pandas as pd

from epitide.reports.wording import label, percent
from epitide.vocabulary import BASELINE, ENSEMBLE


@dataclass(frozen=True)
class AccuracyTable:
    signal: str
    period: str
    basis: str
    verdict: str
    rows: list[dict[Any, Any]]


def accuracy_tables(accuracy: pd.DataFrame) -> list[AccuracyTable]:
    """Live comes before replayed, and weeks before days. In a table the ensemble leads, then the best member."""
    if accuracy.empty:
        return []
    ordered = accuracy.assign(member=accuracy["model"] != ENSEMBLE).sort_values(
        ["signal", "mode", "revised", "period", "member", "relative_wis"],
        ascending=[True, True, True, False, True, True],
    )
    return [
        AccuracyTable(
            signal=label(str(signal)),
            period=str(period),
            basis=("Live" if mode == "live" else "Replayed") + (", on revised data" if revised else ""),
            verdict=_verdict(rows),
            rows=rows.to_dict("records"),
        )
        for (signal, mode, revised, period), rows in ordered.groupby(
            ["signal", "mode", "revised", "period"], sort=False
        )
    ]


def _verdict(rows: pd.DataFrame) -> str:
    best = rows.iloc[0]
    if best["model"] != ENSEMBLE or pd.isna(best["coverage_95"]):
        return ""
    held = f"95% range held {percent(100 * best['coverage_95'])} of the outcomes."
    if pd.isna(best["relative_wis"]):
        return f"The ensemble’s {held}"
    gap = percent(100 * abs(best["relative_wis"] - 1))
    comparison = "the same as" if gap == "0%" else f"{gap} {'smaller' if best['relative_wis'] < 1 else 'larger'} than"
    return f"The ensemble’s error was {comparison} that of the no-change {BASELINE}. Its {held}"
