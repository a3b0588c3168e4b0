"""The newest windows of a panel, or of some of its rows. The models that forecast from them share their features."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Protocol

from epitide.models.contract import Quantiles, Targets
from epitide.models.forecasters.windows import examples, prior
from epitide.models.forecasters.windows.features import Features, features_of, without_each
from epitide.models.forecasters.windows.history import Common, History, cached, histories_of
from epitide.models.forecasters.windows.quantiles import forecast_windows, no_quantiles, to_quantiles
from epitide.panel import Floats, Ints, Panel


class FromWindows(Protocol):
    """Something learned, which answers for each window apart from the others."""

    def __call__(self, features: Features, history: History, covariates: Sequence[History], /) -> Floats: ...


@dataclass(frozen=True)
class WindowPredictor:
    """A `Predictor` of one signal. `changes` gives [window, lead, level].

    It also forecasts without each covariate that is `explained`.
    """

    signal: str
    covariates: Sequence[str]
    explained: Collection[str]
    common: Mapping[str, Common]
    leads: Ints
    targets: Targets
    fewest_weeks: int
    from_prior: bool
    changes: FromWindows

    def __call__(self, panel: Panel) -> Quantiles:
        histories = histories_of(panel, self.common)
        history = histories[self.signal]
        declined = examples.reasons_to_decline(history, self.fewest_weeks)
        windows = forecast_windows(history, declined)
        if not len(windows.rows):
            none = no_quantiles(history, self.targets, declined)
            return replace(none, without={other: none for other in self.covariates if other in self.explained})

        covariates = [histories.get(other) or history.blank() for other in self.covariates]
        settings = list(self.covariates), self.leads.tolist(), windows.rows.tobytes()
        newest = cached(
            panel, f"newest of {self.signal}", lambda: features_of(history, covariates, windows, self.leads), settings
        )
        if self.from_prior:
            newest = cached(
                panel, f"newest prior of {self.signal}", lambda: prior.from_prior(history, newest), settings
            )

        def forecast(features: Features) -> Quantiles:
            changes = self.changes(features, history, covariates)
            return to_quantiles(history, windows, changes, self.leads, self.targets, declined)

        others = without_each(newest, self.covariates, self.explained)
        return replace(forecast(newest), without={other: forecast(features) for other, features in others.items()})
