"""When a fit is out of date, and whether a new one may replace it.

Each trigger returns a phrase that says what it found, or None. A new fit is judged by what it and the current one
forecast from the same origin.
"""

import datetime as dt
import math
from typing import Final, NamedTuple

import numpy as np
import pandas as pd

from epitide import tables
from epitide.config.operating import TriggerSettings
from epitide.models.contract import Context, Failure, FittedModel, Forecaster
from epitide.models.evaluation.scores import relative_wis, score_forecasts
from epitide.models.execution.plausibility import Course, is_wild
from epitide.models.execution.prediction import Deferred, covered, plan, rows_of
from epitide.models.history import thinned, with_units
from epitide.panel import Flags, Ints, Panel
from epitide.vocabulary import BASELINE

# A level is the mean of eight weeks. The week before the fit is left out, because late reports always change it.
_LEVEL_FROM_DAYS: Final = 63
_LEVEL_UNTIL_DAYS: Final = 7
_SMALLEST_REVISED_COUNT: Final = 20
_FEWEST_SCORES: Final = 4

# The share of the series that a new fit may lose, so that one odd region in hundreds does not hold back the rest.
LOST_SHARE: Final = 0.1
_MOST_REGIONS_TRIED: Final = 1000


def recent_levels(panel: Panel, trained_on: dt.date) -> pd.DataFrame:
    """`region`, `signal` and `level`: what the panel says of the weeks before a fit, for each series to forecast."""
    age = (np.datetime64(trained_on, "D") - panel.dates.astype("datetime64[D]")).astype(int)
    window = (age > _LEVEL_UNTIL_DAYS) & (age <= _LEVEL_FROM_DAYS)
    parts = [
        pd.DataFrame(
            {"region": panel.regions, "signal": name, "level": pd.DataFrame(signal.values[:, window]).mean(axis=1)}
        )[signal.forecast]
        for name, signal in panel.signals.items()
    ]
    return pd.concat(parts, ignore_index=True).astype({"level": float}).dropna()


def new_waves(waves: pd.DataFrame, panel: Panel, trained_on: dt.date, settings: TriggerSettings) -> str | None:
    opened = waves[
        (waves["first_detected"] > pd.Timestamp(trained_on)) & waves["status"].isin(["provisional", "confirmed"])
    ]
    found = len(set(zip(opened["region"], opened["signal"], strict=True)) & _series(panel))
    return _if_enough(found, panel, settings, "a new wave")


def large_revisions(levels: pd.DataFrame, panel: Panel, trained_on: dt.date, settings: TriggerSettings) -> str | None:
    """`levels` is what `recent_levels` gave at the fit."""
    both = levels.merge(recent_levels(panel, trained_on), on=["region", "signal"], suffixes=("_then", "_now"))
    change = (both["level_now"] - both["level_then"]).abs()
    periods = (_LEVEL_FROM_DAYS - _LEVEL_UNTIL_DAYS) / panel.period_days
    is_count = both["signal"].isin([name for name, signal in panel.signals.items() if signal.kind == "count"])
    is_trifle = is_count & (change * periods < _SMALLEST_REVISED_COUNT)
    found = int(((change > settings.revision * both["level_then"]) & ~is_trifle).sum())
    return _if_enough(found, panel, settings, f"a revision of over {settings.revision:.0%}")


def decayed_accuracy(
    track_record: pd.DataFrame, model: str, panel: Panel, trained_on: dt.date, settings: TriggerSettings
) -> str | None:
    """Whether the weeks that ended since the fit went worse than the baseline, and much worse than those before.

    Scores are pooled over the series on the log scale, so no single region decides among many.
    """
    rows = track_record[
        (track_record["period"] == panel.main_period)
        & track_record["model"].isin([model, BASELINE])
        & track_record["signal"].isin(panel.forecast_signals)
    ]
    rows = rows[panel.rows_of(rows["region"].tolist()) >= 0]
    if model == BASELINE or rows["model"].nunique() < 2 or rows["target_date"].max() < pd.Timestamp(trained_on):
        return None
    losses = score_forecasts(rows).groupby([*tables.TARGET_KEY, "model"])["wis_log"].first().unstack().dropna()
    is_new = losses.index.get_level_values("target_date") >= pd.Timestamp(trained_on)
    parts = losses[~is_new], losses[is_new]
    if any(len(part) < _FEWEST_SCORES or part[BASELINE].sum() <= 0 for part in parts):
        return None
    before, since = (float(relative_wis(part[model].sum(), part[BASELINE].sum())) for part in parts)
    if since <= max(1, settings.decay * before):
        return None
    return f"its log-scale WIS rose from {before:.2f} to {since:.2f} times the baseline's"


def _series(panel: Panel) -> set[tuple[str, str]]:
    return {
        (panel.regions[row], name) for name, signal in panel.signals.items() for row in np.flatnonzero(signal.forecast)
    }


def _if_enough(found: int, panel: Panel, settings: TriggerSettings, what: str) -> str | None:
    total = sum(int(signal.forecast.sum()) for signal in panel.signals.values())
    needed = max(1, math.ceil(round(settings.series_share * total, 6)))
    return f"{found:,} of {total:,} series had {what}" if found >= needed else None


class _Verdict(NamedTuple):
    """`sound` is [signal, region tried]."""

    sound: Flags
    failure: str | None


def fault_of(forecaster: Forecaster, new: FittedModel, current: FittedModel, panel: Panel, context: Context) -> str:
    """Why `new` is refused, or an empty text. The current fit is run only if the new one gives cause."""
    wanted = np.array([panel.signals[name].forecast for name in forecaster.signals(panel)])
    rows = thinned(np.flatnonzero(wanted.any(axis=0)), _MOST_REGIONS_TRIED)
    wanted = wanted[:, rows]
    allowed = int(LOST_SHARE * wanted.sum())
    trial = _try(forecaster, new, panel, context, rows)
    if (wanted & ~trial.sound).sum() <= allowed:
        return ""
    lost = int(_try(forecaster, current, panel, context, rows).sound.sum() - trial.sound.sum())
    if lost <= allowed:
        return ""
    if trial.failure:
        return f"Its test forecast {trial.failure}"
    return f"It gives a sound forecast for {lost:,} fewer of the {wanted.sum():,} series than the current one"


def _try(forecaster: Forecaster, model: FittedModel, panel: Panel, context: Context, rows: Ints) -> _Verdict:
    """A sound forecast passes the checks, and its first week is within a factor of the last four weeks' range."""
    sound, failure = [], None
    sample, targets = with_units(panel).take(rows), context.with_ended(panel).targets
    for name, planned in plan(forecaster, model, panel, context).items():
        outcome = planned(sample) if isinstance(planned, Deferred) else planned
        if isinstance(outcome, Failure):
            sound.append(np.zeros(len(rows), dtype=bool))
            failure = outcome.reason
            continue
        quantiles = outcome.quantiles if isinstance(planned, Deferred) else rows_of(outcome.quantiles, rows)
        course = Course.of(sample, sample.signals[name], targets)
        sound.append(covered(quantiles).any(axis=1) & ~is_wild(quantiles, course))
    return _Verdict(np.array(sound), failure)
