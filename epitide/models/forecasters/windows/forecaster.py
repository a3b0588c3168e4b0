"""The frame of a forecaster that corrects the damped trend, and is cheap enough to learn afresh at every origin."""

from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Annotated, ClassVar, Final, Self

import numpy as np
from pydantic import Field

from epitide.models.contract import Context, FittedModel, Forecaster, Prediction, Quantiles
from epitide.models.forecasters.windows import examples
from epitide.models.forecasters.windows import simulated as rehearsal
from epitide.models.forecasters.windows.features import View, covariates_of, view
from epitide.models.forecasters.windows.history import History, histories_of
from epitide.models.forecasters.windows.quantiles import forecast_windows, no_quantiles, to_quantiles
from epitide.models.forecasters.windows.spread import Spread
from epitide.models.tunable import Between
from epitide.panel import Floats, Panel

FEWEST_WEEKS: Final = 2


@dataclass(frozen=True)
class Lesson:
    """Past windows, and the newest ones to forecast.

    `surprises` is [past window, lead]: the change that followed, less the trend's. Where it is not known yet it is 0,
    as is its weight.
    """

    history: History
    covariates: Sequence[History]
    past: View
    surprises: Floats
    weights: Floats
    newest: View
    seed: int

    def with_rehearsal(self) -> Self:
        made = rehearsal.rehearsal_like(self.past, self.history, len(self.covariates))
        surprises = made.changes - made.view.trend.centre
        return replace(
            self,
            past=rehearsal.joined(self.past, made.view),
            surprises=np.concatenate([self.surprises, np.nan_to_num(surprises)]),
            weights=np.concatenate([self.weights, rehearsal.EVIDENCE / rehearsal.WINDOWS * np.isfinite(surprises)]),
        )

    def spread(self, lead: int, corrections: Floats) -> Spread:
        """What the errors would have been at a lead, had the past windows' trends been corrected by these amounts."""
        centres, errors = self.past.trend.centre[:, lead] + corrections, self.surprises[:, lead] - corrections
        return Spread.learn(self.past, lead, centres, errors, self.weights[:, lead], len(self.history.logs))


class WindowForecaster(Forecaster):
    """A subclass gives only the centres. With nothing to learn from, the forecast is the damped trend's."""

    widening: ClassVar[float] = 1.0
    """By how much the errors on new weeks exceed those on the weeks learned from."""
    rehearses: ClassVar[bool] = False
    """It also learns from simulated epidemics."""

    windows: int = Field(4000, ge=100, le=1_000_000)
    """The most past windows to learn from, for each signal."""
    half_life_weeks: Annotated[float, Between(8, 104, log=True)] = Field(26, ge=1)
    """How quickly the preference for recent windows fades."""

    @abstractmethod
    def corrections(self, lesson: Lesson) -> tuple[Floats, Floats]:
        """What to add to the trend's centre, [window, lead], for the past windows and for the newest."""

    def predict(self, model: FittedModel, panel: Panel, context: Context) -> dict[str, Prediction]:
        histories = histories_of(panel)
        return {name: self._forecast(histories, name, context) for name in self.signals(panel)}

    def _forecast(self, histories: dict[str, History], name: str, context: Context) -> Quantiles:
        history = histories[name]
        declined = examples.reasons_to_decline(history, FEWEST_WEEKS)
        windows = forecast_windows(history, declined)
        if not len(windows.rows):
            return no_quantiles(history, context.targets, declined)
        others = covariates_of(history.panel, name) if self.capabilities.uses_covariates else []
        covariates, leads = [histories[other] for other in others], examples.leads_for(history.panel, context.targets)
        newest = view(history, covariates, windows, leads)

        seed = context.seed_for("windows", name, history.panel.origin)
        drawn, weights = examples.weigh_windows(
            history, self.windows, self.half_life_weeks, np.random.default_rng(seed)
        )
        changes = newest.trend.quantiles()
        if len(weights):
            past = view(history, covariates, drawn, leads)
            surprises = examples.changes_after(history, drawn, leads) - past.trend.centre
            by_lead = weights[:, None] * np.isfinite(surprises)
            lesson = Lesson(history, covariates, past, np.nan_to_num(surprises), by_lead, newest, seed)
            changes = self._learn(lesson.with_rehearsal() if self.rehearses and rehearsal.suits(history) else lesson)
        return to_quantiles(history, windows, changes, leads, context.targets, declined)

    def _learn(self, lesson: Lesson) -> Floats:
        """[newest window, lead, level]."""
        past, newest = self.corrections(lesson)
        centres = lesson.newest.trend.centre + newest
        leads = range(centres.shape[1])
        changes = np.stack(
            [lesson.spread(i, past[:, i]).quantiles(lesson.newest, centres[:, i]) for i in leads], axis=1
        )
        return np.asarray(centres[..., None] + self.widening * (changes - centres[..., None]))
