"""What each covariate did to the forecast that a region's page quotes."""

from collections import defaultdict
from typing import Any, Final

from epitide import tables
from epitide.reports.site.drawing import by_row
from epitide.reports.site.pages.overview import RegionSummary
from epitide.reports.site.wording import signal_label
from epitide.vocabulary import ENSEMBLE

_COLUMNS: Final = ["covariate", "target_date", "median", "without", "models", "unmeasured"]


def covariate_notes(summary: RegionSummary) -> defaultdict[int, list[dict[str, Any]]]:
    """By row, the largest effect first. A forecast that is hidden or withheld has none."""
    view, effects = summary.view, summary.view.content.effects
    if effects.empty:
        return defaultdict(list)
    effects = view.rows_of(effects[effects["target_date"].isin(summary.targets[-1:])])
    ensemble = view.forecasts.loc[view.forecasts["model"] == ENSEMBLE, [*tables.TARGET_KEY, "q500"]]
    rows = effects.merge(ensemble.rename(columns={"q500": "median"}), on=tables.TARGET_KEY)
    is_known = rows["without"].notna() | (rows["models"] == "")
    rows = rows[is_known & ~view.is_hidden(rows["median"].to_numpy(float))]
    labels = {name: signal_label(name) for name in rows["covariate"].unique()}
    rows = rows.assign(covariate=rows["covariate"].map(labels), size=(rows["median"] - rows["without"]).abs())
    return by_row(rows.sort_values("size", ascending=False, kind="stable"), _COLUMNS)
