"""Whether a new fit may replace the current one, judged by what the two forecast from the same origin."""

from typing import Final, NamedTuple

import numpy as np

from epitide.models.contract import Context, Failure, FittedModel, Forecaster
from epitide.models.execution.prediction import predict
from epitide.models.history import recent
from epitide.panel import Flags, Panel
from epitide.vocabulary import MEDIAN

# The share of the series that a new fit may lose, so that one odd region in hundreds does not hold back the rest.
LOST_SHARE: Final = 0.1
WILD_FACTOR: Final = 10
_RECENT_DAYS: Final = 28
# Added to both sides of a comparison of counts, because 0 against 3 is no tenfold error.
_FEW: Final = 5


class _Verdict(NamedTuple):
    """`sound` is [signal, region]."""

    sound: Flags
    failure: str | None


def fault_of(forecaster: Forecaster, new: FittedModel, current: FittedModel, panel: Panel, context: Context) -> str:
    """Why `new` is refused, or an empty text. The current fit is run only if the new one gives cause."""
    wanted = np.array([panel.signals[name].forecast for name in forecaster.signals(panel)])
    allowed = int(LOST_SHARE * wanted.sum())
    trial = _try(forecaster, new, panel, context)
    if (wanted & ~trial.sound).sum() <= allowed:
        return ""
    lost = int(_try(forecaster, current, panel, context).sound.sum() - trial.sound.sum())
    if lost <= allowed:
        return ""
    if trial.failure:
        return f"Its trial forecast {trial.failure}"
    return f"It gives a sound forecast for {lost:,} fewer of the {wanted.sum():,} series than the current one"


def _try(forecaster: Forecaster, model: FittedModel, panel: Panel, context: Context) -> _Verdict:
    """A sound forecast passes the checks, and its first week is within a factor of the last four weeks' range."""
    sound, failure = [], None
    for name, outcome in predict(forecaster, model, panel, context).items():
        if isinstance(outcome, Failure):
            sound.append(np.zeros(len(panel.regions), dtype=bool))
            failure = outcome.reason
            continue
        signal, quantiles = panel.signals[name], outcome.quantiles
        medians = (quantiles.days[:, :7] if panel.period == "day" else quantiles.weeks[:, :1])[..., MEDIAN]
        seen = recent(signal.values, _RECENT_DAYS // panel.period_days)
        highest, few = np.fmax.reduce(medians, axis=1), _FEW if signal.kind == "count" else 0
        is_wild = (highest > WILD_FACTOR * (np.fmax.reduce(seen, axis=1) + few)) | (
            WILD_FACTOR * (highest + few) < np.fmin.reduce(seen, axis=1)
        )
        sound.append(np.isfinite(highest) & ~is_wild)
    return _Verdict(np.array(sound), failure)
