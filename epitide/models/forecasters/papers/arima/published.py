"""The `published` preset: auto-ARIMA on each series' whole history, untransformed, undamped and with no budget."""

import numpy as np

from epitide.models.contract import Context, Failure, FittedModel, Paths
from epitide.models.evaluation.diagnostics import without_gaps
from epitide.models.forecasters.papers.arima.automatic import Bounds, Selected, select
from epitide.models.forecasters.papers.arima.series import DESIGNS, recent_series
from epitide.models.forecasters.papers.arima.simulation import mirrored
from epitide.models.history import periods_ahead
from epitide.panel import Floats, Panel


def search_new_series(model: FittedModel, signals: list[str], panel: Panel, context: Context) -> FittedModel:
    """Add the series that `model` lacks. A failed search is stored too, so that it waits for the next full fit."""
    stored = {signal: dict(regions) for signal, regions in model.values.get("selected", {}).items()}
    jobs = {
        (signal, region): (_whole_history(panel, signal, region), panel.period == "day")
        for signal in signals
        for region, series in recent_series(panel, signal)[0].items()
        if series.observations >= DESIGNS[panel.period].fewest_to_estimate and region not in stored.get(signal, {})
    }
    if not jobs:
        return model
    for (signal, region), outcome in zip(jobs, context.map(_search, list(jobs.values())), strict=True):
        entry = {"failure": outcome.reason} if isinstance(outcome, Failure) else outcome.to_json()
        stored.setdefault(signal, {})[region] = entry
    return FittedModel({"selected": stored})


def sample_paths(model: FittedModel, signal: str, samples: int, panel: Panel, context: Context) -> Paths:
    """Shocks are drawn from the series' recent errors."""
    design, stored = DESIGNS[panel.period], model.values.get("selected", {}).get(signal, {})
    usable, declined = recent_series(panel, signal)
    by_row = periods_ahead(panel, panel.signals[signal], context.targets)
    paths = np.full((len(panel.regions), samples, by_row.shape[1]), np.nan)
    for region in usable:
        if region not in stored:
            declined[region] = f"has no order yet, which takes {design.fewest_to_estimate} {panel.period}s of history"
        elif "failure" in stored[region]:
            declined[region] = f"its order search failed ({stored[region]['failure']})"
        else:
            selected, values = Selected.from_json(stored[region]), _whole_history(panel, signal, region)
            random = np.random.default_rng(context.seed_for("arima", panel.origin, signal, region))
            row = panel.regions.index(region)
            ahead = by_row[row]
            shocks = random.choice(selected.errors(values)[-design.recent :], (samples // 2, int(ahead.max())))
            future = selected.extend(values, mirrored(shocks))
            paths[row][:, ahead > 0] = future[:, ahead[ahead > 0] - 1]
    return Paths(paths, declined)


def _whole_history(panel: Panel, signal: str, region: str) -> Floats:
    return without_gaps(panel.signals[signal].values[panel.regions.index(region)])


def _search(job: tuple[Floats, bool]) -> Selected:
    return select(*job, Bounds())
