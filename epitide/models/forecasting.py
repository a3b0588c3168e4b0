"""The one step from panels to forecasts. It knows no store, so every caller can share it."""

import datetime as dt
import logging
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import Self

import numpy as np
import pandas as pd

from epitide import __version__, tables
from epitide.config.schema import Config, ForecastSettings, TrainingSettings
from epitide.fingerprint import fingerprint
from epitide.models.contract import Context, Failure, FittedModel, Forecaster, Targets
from epitide.models.ensemble.combiner import Ensemble
from epitide.models.ensemble.correlations import Correlations, learn_correlations
from epitide.models.ensemble.effects import covariate_effects
from epitide.models.ensemble.reconciliation import reconcile
from epitide.models.execution import prediction
from epitide.models.execution.fitting import Fit, Fitter, Schedule
from epitide.models.execution.plausibility import made_plausible
from epitide.models.execution.workers import Workers
from epitide.models.registry import load_ensemble, load_members
from epitide.panel import Panel
from epitide.problems import Problem, ProblemKind
from epitide.vocabulary import BASELINE, ENSEMBLE

logger = logging.getLogger(__name__)

# By model and calendar.
Fits = Mapping[tuple[str, str], Fit]
Predictions = Mapping[tuple[str, str], prediction.Outcomes]


@dataclass(frozen=True)
class Setup:
    """What to forecast with. `members` starts with the baseline. Without an ensemble, they alone forecast."""

    members: Sequence[Forecaster]
    ensemble: Ensemble | None = field(default_factory=Ensemble)
    forecast: ForecastSettings = field(default_factory=ForecastSettings)
    training: TrainingSettings = field(default_factory=lambda: TrainingSettings(workers=1))
    schedule: Schedule = field(default_factory=lambda: Schedule(TrainingSettings().retrain_every_days))
    estimates_ended: bool = True

    @classmethod
    def of(cls, config: Config, only: Sequence[str] = ()) -> Self:
        schedule = Schedule(config.training.retrain_every_days)
        return cls(load_members(config, only), load_ensemble(config), config.forecast, config.training, schedule)

    def for_replay(self) -> Self:
        return replace(self, schedule=Schedule(self.training.replay_retrain_every_days))


@dataclass
class Forecasts:
    """`table`, `weights` and the covariates' `effects` are as in `tables`. `fits` also holds what the ensemble learned.

    `correlations` are by calendar and signal. With the table, they give the sample paths.
    """

    table: pd.DataFrame
    weights: pd.DataFrame
    problems: list[Problem]
    fits: dict[tuple[str, str], Fit]
    predictions: dict[tuple[str, str], prediction.Outcomes]
    correlations: dict[str, dict[str, Correlations]] = field(default_factory=dict)
    effects: pd.DataFrame = field(default_factory=lambda: tables.empty(tables.COVARIATE_EFFECTS))


class ForecastStep:
    """One origin. `track_record` is as in `Context`, and `waves` has those known at the origin."""

    def __init__(
        self,
        panels: Sequence[Panel],
        setup: Setup,
        track_record: pd.DataFrame | None = None,
        waves: pd.DataFrame | None = None,
    ) -> None:
        self.panels, self.setup = panels, setup
        self._waves = tables.empty(tables.WAVES) if waves is None else waves
        record = tables.empty({**tables.FORECASTS, "observed": "float64"}) if track_record is None else track_record
        # The ensemble is calibrated on its members' past forecasts, among which a former member has no place.
        record = record[record["model"].isin([ENSEMBLE, *(member.name for member in setup.members)])]
        mapper, settings = Workers.of(setup.training), setup.forecast
        self._contexts = {
            panel.calendar: Context(
                targets=Targets.of(panel, settings),
                seed=settings.seed,
                map=mapper,
                track_record=record.reset_index(drop=True),
                limit_seconds=setup.training.model_limit_seconds,
                reconcile=settings.reconcile,
                estimates_ended=setup.estimates_ended,
            )
            for panel in panels
        }

    @cached_property
    def _given(self) -> dict[str, str]:
        return {panel.calendar: fingerprint(panel, self._contexts[panel.calendar]) for panel in self.panels}

    @property
    def key(self) -> str:
        """A fingerprint of the step's arguments."""
        return fingerprint(__version__, self._given, self.setup, self._waves)

    def key_of(self, member: Forecaster, panel: Panel) -> str:
        """A fingerprint of what the member is given when it is fitted."""
        return fingerprint(__version__, self._given[panel.calendar], member)

    def train(self, member: Forecaster, panel: Panel, earlier: Fit | None) -> Fit:
        """The first part of `run`, for a caller that saves each fit as it comes. `run` then finds it done."""
        fitter = Fitter(panel, self._contexts[panel.calendar], self._waves, self.setup.training, self.setup.schedule)
        return fitter.bring_forward(member, earlier, self.key_of(member, panel))

    def run(self, earlier: Fits, predicted: Predictions | None = None, explains: bool = False) -> Forecasts:
        """Bring the members to the origin, predict, and combine. A member that is in `predicted` has done its part.

        Every series gets the ensemble's forecast or a `no_forecast` problem, whichever models fail. The ensemble learns
        afresh, unless `earlier` has what it learned at this very origin. Only a run that `explains` has `effects`.
        """
        made = Forecasts(tables.empty(tables.FORECASTS), tables.empty(tables.WEIGHTS), [], {}, dict(predicted or {}))
        rows, effects, weights = [made.table], [made.effects], list[tuple[object, ...]]()
        for panel in (panel for panel in self.panels if panel.forecast_signals):
            outcomes, key = self._predict(panel, earlier, made), (ENSEMBLE, panel.calendar)
            targets = self._with_ended(panel).targets
            if ensemble := self.setup.ensemble:
                made.fits[key] = self._learn(ensemble, panel, earlier.get(key))
                learned = made.fits[key].model or FittedModel()
                correlations = learn_correlations(self._contexts[panel.calendar].track_record, panel)
                made.correlations[panel.calendar] = correlations
                for signal, by_model in outcomes.items():
                    weights += self._weights(ensemble, learned, by_model, signal, panel)
                    combine = partial(
                        self._combine, ensemble, learned, correlations[signal], signal=signal, panel=panel
                    )
                    if explains:
                        effects += covariate_effects(combine, by_model, self.setup.members, signal, panel, targets)
                    by_model[ENSEMBLE] = combine(by_model)
            for signal, by_model in outcomes.items():
                rows += prediction.forecast_rows(prediction.made_by(by_model), signal, panel, targets)
                made.problems += prediction.problems_of(by_model, signal, panel, targets)
        origin = self.panels[0].origin if self.panels else None
        made.problems[:0] = [_fitting_problem(name, fit, origin) for (name, _), fit in made.fits.items() if fit.fault]
        made.table = pd.concat(rows, ignore_index=True)
        made.effects = pd.concat(effects, ignore_index=True)
        made.weights = tables.conform(pd.DataFrame(weights, columns=list(tables.WEIGHTS)), tables.WEIGHTS)
        return made

    def _with_ended(self, panel: Panel) -> Context:
        return self._contexts[panel.calendar].with_ended(panel)

    def _predict(
        self, panel: Panel, earlier: Fits, made: Forecasts
    ) -> dict[str, dict[str, prediction.Checked | Failure]]:
        """By signal, then by member, and added to `made`. A member that cannot handle a signal is absent from it."""
        outcomes: dict[str, dict[str, prediction.Checked | Failure]] = {signal: {} for signal in panel.forecast_signals}
        for member in sorted(self.setup.members, key=lambda member: member.capabilities.combines):
            key, context = (member.name, panel.calendar), self._contexts[panel.calendar]
            if member.capabilities.combines:
                targets = self._with_ended(panel).targets
                so_far = {
                    signal: {
                        name: prediction.ahead_of(one, targets) for name, one in prediction.made_by(others).items()
                    }
                    for signal, others in outcomes.items()
                }
                context = replace(context, members=so_far)
            if key not in made.predictions and member.signals(panel):
                fit = made.fits[key] = self.train(member, panel, earlier.get(key))
                made.predictions[key] = (
                    {} if fit.model is None else prediction.predict(member, fit.model, panel, context)
                )
            for signal, outcome in made.predictions.get(key, {}).items():
                outcomes[signal][member.name] = outcome
        return outcomes

    def _learn(self, ensemble: Ensemble, panel: Panel, earlier: Fit | None) -> Fit:
        if earlier and earlier.origin == panel.origin:
            return earlier
        try:
            learned, fault = ensemble.learn(panel, self._with_ended(panel)), None
        except Exception as error:  # Equal weights and no calibration still make a forecast.
            logger.warning("The ensemble could not learn from the track record: %s", error)
            learned, fault = None, f"It is neither weighted nor calibrated. {type(error).__name__}: {error}"
        return Fit(learned, panel.origin, panel.origin, "schedule", "it learns at every origin", fault=fault)

    def _combine(
        self,
        ensemble: Ensemble,
        learned: FittedModel,
        correlations: Correlations,
        members: prediction.Outcomes,
        signal: str,
        panel: Panel,
    ) -> prediction.Checked:
        context = self._with_ended(panel)
        with np.errstate(invalid="ignore", over="ignore"):  # The check names what is not finite.
            combined = ensemble.combine(learned, prediction.made_by(members), signal, panel, context.targets)
            checked = prediction.check(combined, panel, panel.signals[signal], context.targets)
            if context.reconcile:
                agreeing = reconcile(checked.quantiles, signal, panel, context.targets, correlations)
                checked = replace(checked, quantiles=agreeing)
            baseline = prediction.made_by(members).get(BASELINE)
            return made_plausible(checked, baseline, panel, panel.signals[signal], context.targets)

    def _weights(
        self, ensemble: Ensemble, learned: FittedModel, members: prediction.Outcomes, signal: str, panel: Panel
    ) -> Iterator[tuple[object, ...]]:
        """Rows of `tables.WEIGHTS`, for the members that forecast at least one series."""
        present = [
            name for name, quantiles in prediction.made_by(members).items() if prediction.covered(quantiles).any()
        ]
        targets = self._contexts[panel.calendar].targets
        for member, shares in ensemble.member_weights(learned, signal, present, targets).items():
            for week, share in enumerate(shares, start=1):
                yield pd.Timestamp(panel.origin), panel.calendar, signal, member, week, share


def _fitting_problem(name: str, fit: Fit, origin: dt.date | None) -> Problem:
    if fit.model is None:
        kind, outcome = ProblemKind.MODEL_FAILED, "could not be fitted"
    else:
        kind, outcome = ProblemKind.MODEL_KEPT, f"keeps its fit of {fit.trained_on}"
    return Problem(kind, f"Model '{name}' {outcome}. {fit.fault}", date=origin, model=name)
