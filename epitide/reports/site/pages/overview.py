"""The table of regions, as columns from which the browser draws the rows in sight."""

from pathlib import Path
from typing import Any

import numpy as np

from epitide.reports.site.pages.region_summary import RegionSummary
from epitide.reports.site.scripts import DECIMALS, plain, write_script


def describe_view(summary: RegionSummary) -> dict[str, Any]:
    """What a page knows of a view before it loads any of its files."""
    view, table = summary.view, summary.table
    return {
        "number": view.number,
        "key": view.key,
        "label": view.label,
        "kind": view.kind,
        "period": view.period,
        "hiddenBelow": view.hidden_below,
        "lastDate": str(view.dates[-1]),
        "targets": summary.targets.astype(str).tolist(),
        "largest": int(np.lexsort((table["latest"].fillna(0), table["population"].fillna(0)))[-1]),
    }


def write_region_table(summary: RegionSummary, folder: Path) -> None:
    table, decimals = summary.table, DECIMALS[summary.view.kind]
    figures = {
        "weeks": plain(summary.weeks, decimals),
        "latest": plain(table["latest"], DECIMALS["rate"]),
        "forecast": plain(summary.forecast, decimals + 2),
        "changePct": plain(table["change_pct"], 3),
        "per100k": plain(table["per_100k"], 4),
        "doublingDays": plain(table["doubling_days"], 0),
        "halvingDays": plain(table["halving_days"], 0),
        "spanDays": plain(table["span_days"], 0),
        "rise": plain(table["rise"], 2),
        "latestDate": table["latest_date"].tolist(),
        **{name: table[name].tolist() for name in ("direction", "wave", "warnings", "fallback", "aggregate")},
    }
    texts = {name: table[name].tolist() for name in ("region", "name")}
    write_script(folder, f"table-{summary.view.number}", figures, texts)
