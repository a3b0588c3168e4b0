"""The one step from panels to forecasts. It knows no store, so every caller can share it."""

import datetime as dt
import logging
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Self

import pandas as pd

from epitide import __version__, tables
from epitide.config.schema import Config, ForecastSettings, TrainingSettings
from epitide.fingerprint import fingerprint
from epitide.models.by_partition import forecast_by_partition
from epitide.models.contract import Context, FittedModel, Forecaster, Quantiles, Targets
from epitide.models.ensemble.combination import Combination
from epitide.models.ensemble.combiner import Ensemble
from epitide.models.ensemble.correlations import Correlations, learn_correlations
from epitide.models.ensemble.effects import covariate_effects, explained_by
from epitide.models.ensemble.families import families_of
from epitide.models.execution import prediction
from epitide.models.execution.checks import Checked
from epitide.models.execution.fitting import Fit, Fitter, Schedule
from epitide.models.execution.workers import Workers
from epitide.models.registry import load_ensemble, load_members
from epitide.panel import Panel
from epitide.problems import Problem, ProblemKind
from epitide.vocabulary import ENSEMBLE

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
    rounds: bool = True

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
    `predictions` has every member's only after a run that `keeps_predictions`.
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
        self._workers, settings = Workers.of(setup.training), setup.forecast
        self._contexts = {
            panel.calendar: Context(
                targets=Targets.of(panel, settings),
                seed=settings.seed,
                map=self._workers,
                threads=self._workers.threads,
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

    def run(
        self,
        earlier: Fits,
        predicted: Predictions | None = None,
        explains: bool = False,
        keeps_predictions: bool = False,
    ) -> Forecasts:
        """Bring the members to the origin, predict, and combine. A member that is in `predicted` has done its part.

        Every series gets the ensemble's forecast or a `no_forecast` problem, whichever models fail. The ensemble learns
        afresh, unless `earlier` has what it learned at this very origin. Only a run that `explains` has `effects`.
        """
        made = Forecasts(tables.empty(tables.FORECASTS), tables.empty(tables.WEIGHTS), [], {}, dict(predicted or {}))
        rows, effects, weights = [made.table], [made.effects], list[tuple[object, ...]]()
        for panel in (panel for panel in self.panels if panel.forecast_signals):
            members, targets = self._plan(panel, earlier, made, keeps_predictions), self._with_ended(panel).targets
            combinations = self._combinations(panel, targets, earlier, made, explains)
            for signal, outcomes in forecast_by_partition(panel, targets, members, combinations, self._workers):
                if combination := combinations.get(signal):
                    weights += self._weights(combination, outcomes, panel)
                    if explains:
                        effects += covariate_effects(outcomes, self.setup.members, signal, panel, targets)
                rows += prediction.forecast_rows(
                    prediction.made_by(outcomes), signal, panel, targets, self.setup.rounds
                )
                made.problems += prediction.problems_of(outcomes, signal, panel, targets)
        origin = self.panels[0].origin if self.panels else None
        made.problems[:0] = [_fitting_problem(name, fit, origin) for (name, _), fit in made.fits.items() if fit.fault]
        made.table = pd.concat(rows, ignore_index=True)
        made.effects = pd.concat(effects, ignore_index=True)
        made.weights = tables.conform(pd.DataFrame(weights, columns=list(tables.WEIGHTS)), tables.WEIGHTS)
        return made

    def _with_ended(self, panel: Panel) -> Context:
        return self._contexts[panel.calendar].with_ended(panel)

    def _plan(
        self, panel: Panel, earlier: Fits, made: Forecasts, keeps_predictions: bool
    ) -> dict[str, prediction.Planned]:
        """By signal, then by member. A member that cannot handle a signal is absent from it.

        All members predict the whole panel at once if their predictions are kept, or if one combines the others'.
        """
        at_once = keeps_predictions or any(member.capabilities.combines for member in self.setup.members)
        planned: dict[str, prediction.Planned] = {}
        for member in sorted(self.setup.members, key=lambda member: member.capabilities.combines):
            key, context = (member.name, panel.calendar), self._contexts[panel.calendar]
            if member.capabilities.combines:
                context = replace(context, members=self._so_far(planned, panel))
            if key not in made.predictions and member.signals(panel):
                fit = made.fits[key] = self.train(member, panel, earlier.get(key))
                if at_once:
                    made.predictions[key] = prediction.predict(member, fit.model, panel, context) if fit.model else {}
                elif fit.model:
                    planned[member.name] = prediction.plan(member, fit.model, panel, context)
            planned.setdefault(member.name, made.predictions.get(key, {}))
        return {
            signal: {name: by_signal[signal] for name, by_signal in planned.items() if signal in by_signal}
            for signal in panel.forecast_signals
        }

    def _so_far(self, planned: Mapping[str, prediction.Planned], panel: Panel) -> dict[str, dict[str, Quantiles]]:
        """`Context.members`, from the outcomes by member and then by signal."""
        targets = self._with_ended(panel).targets
        return {
            signal: {
                name: prediction.ahead_of(outcome.quantiles, targets)
                for name, by_signal in planned.items()
                if isinstance(outcome := by_signal.get(signal), Checked)
            }
            for signal in panel.forecast_signals
        }

    def _combinations(
        self, panel: Panel, targets: Targets, earlier: Fits, made: Forecasts, explains: bool
    ) -> dict[str, Combination]:
        """By signal. What the ensemble learned is added to `made`."""
        if not (ensemble := self.setup.ensemble):
            return {}
        key, context = (ENSEMBLE, panel.calendar), self._contexts[panel.calendar]
        fit = made.fits[key] = self._learn(ensemble, panel, earlier.get(key))
        correlations = made.correlations[panel.calendar] = learn_correlations(context.track_record, panel)
        return {
            signal: Combination(
                ensemble=ensemble,
                learned=fit.model or FittedModel(),
                correlations=correlations[signal],
                signal=signal,
                targets=targets,
                covariates=explained_by(panel, signal) if explains else [],
                reconciles=context.reconcile and bool(families_of(panel, panel.signals[signal])),
            )
            for signal in panel.forecast_signals
        }

    def _learn(self, ensemble: Ensemble, panel: Panel, earlier: Fit | None) -> Fit:
        if earlier and earlier.origin == panel.origin:
            return earlier
        try:
            learned, fault = ensemble.learn(panel, self._with_ended(panel)), None
        except Exception as error:  # Equal weights and no calibration still make a forecast.
            logger.warning("The ensemble could not learn from the track record: %s", error)
            learned, fault = None, f"It is neither weighted nor calibrated. {type(error).__name__}: {error}"
        return Fit(learned, panel.origin, panel.origin, "schedule", "it learns at every origin", fault=fault)

    def _weights(
        self, combination: Combination, outcomes: prediction.Outcomes, panel: Panel
    ) -> Iterator[tuple[object, ...]]:
        """Rows of `tables.WEIGHTS`, for the members that forecast at least one series."""
        made = prediction.made_by(outcomes)
        present = [name for name, quantiles in made.items() if name != ENSEMBLE and prediction.covered(quantiles).any()]
        signal, targets = combination.signal, self._contexts[panel.calendar].targets
        for member, shares in combination.ensemble.member_weights(
            combination.learned, signal, present, targets
        ).items():
            for week, share in enumerate(shares, start=1):
                yield pd.Timestamp(panel.origin), panel.calendar, signal, member, week, share


def _fitting_problem(name: str, fit: Fit, origin: dt.date | None) -> Problem:
    if fit.model is None:
        kind, outcome = ProblemKind.MODEL_FAILED, "could not be fitted"
    else:
        kind, outcome = ProblemKind.MODEL_KEPT, f"keeps its fit of {fit.trained_on}"
    return Problem(kind, f"Model '{name}' {outcome}. {fit.fault}", date=origin, model=name)
