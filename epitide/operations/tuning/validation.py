"""Replaying a run of origins in memory, to score one model's settings. It needs no store, so workers can run it."""

import datetime as dt
from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd

from epitide import __version__, tables
from epitide.config.schema import Config
from epitide.models.contract import Context, FittedModel, Forecaster, Targets
from epitide.models.evaluation.scores import score_forecasts
from epitide.models.execution.prediction import forecast_panel
from epitide.models.execution.workers import process_mapper
from epitide.models.forecasters.baseline import Baseline
from epitide.operations.tuning.folds import Fold
from epitide.problems import ProblemKind
from epitide.quality.truths import TRUTH_KEY
from epitide.storage.files import digest
from epitide.storage.forecasts import TRACK_RECORD_WEEKS
from epitide.vocabulary import BASELINE

_NO_FORECASTS = tables.empty(tables.FORECASTS)

# Fitted models by calendar.
Fitted = dict[str, list[tuple[Forecaster, FittedModel]]]


class ModelFailedError(Exception):
    """The model cannot run with these settings."""


class Validation:
    """Scores by mean log-scale WIS over the weekly targets that the baseline forecasts, in the model's signals.

    A target that the model declines takes the baseline's score, so settings cannot win by skipping the hard ones.
    """

    def __init__(
        self, folds: Sequence[Fold], model: Forecaster, members: Sequence[Forecaster], config: Config, cores: int | None
    ) -> None:
        """`members` are fitted once, for a model that combines them."""
        self.folds = folds
        self._forecast, self._cores = config.forecast, cores
        self._retrain_after_days = config.training.replay_retrain_every_days
        self._members: list[Fitted] = []
        self._baseline: list[pd.Series[float]] = []
        replayed = self._replay([Baseline(), *members], [{}] * len(folds), tolerant=True)
        for fold, (fitted, forecasts) in zip(folds, replayed, strict=True):
            signals = [signal for panel in fold.panels for signal in model.signals(panel)]
            self._members.append(fitted if model.capabilities.combines else {})
            self._baseline.append(_losses(forecasts[forecasts["signal"].isin(signals)], BASELINE, fold))
        self.targets = sum(map(len, self._baseline))
        self.digest = digest(
            __version__,
            config.forecast.model_dump_json(exclude={"models", "extra_models"}),
            self._retrain_after_days,
            [(member.name, member.model_dump_json()) for member in members],
            [fold.digest for fold in folds],
        )

    def baseline_score(self) -> float:
        return float(np.concatenate(self._baseline).mean())

    def score(self, model: Forecaster) -> float:
        return list(self.running_scores(model))[-1]

    def running_scores(self, model: Forecaster) -> Iterator[float]:
        """The score so far, after each origin."""
        total, targets, answered = 0.0, 0, 0
        replayed = self._replay([model], self._members, tolerant=False)
        for fold, baseline, (_, forecasts) in zip(self.folds, self._baseline, replayed, strict=True):
            losses = _losses(forecasts, model.name, fold).reindex(baseline.index)
            total += losses.fillna(baseline).sum()
            targets += len(baseline)
            answered += losses.count()
            if fold is self.folds[-1] and not answered:
                raise ModelFailedError("It declined every series at every origin.")
            yield float(total / max(targets, 1))

    def _replay(
        self, forecasters: Sequence[Forecaster], beside: Sequence[Fitted], tolerant: bool
    ) -> Iterator[tuple[Fitted, pd.DataFrame]]:
        """Fit, update and forecast as a backtest does. If `tolerant`, a model that fails is left out."""
        carried: dict[tuple[str, str], tuple[FittedModel, dt.date]] = {}
        past = _NO_FORECASTS
        for fold, others in zip(self.folds, beside, strict=True):
            origin = fold.vantage.origin
            past = past[past["origin_date"] >= pd.Timestamp(origin - dt.timedelta(weeks=TRACK_RECORD_WEEKS))]
            record = past.merge(fold.known_truths, on=TRUTH_KEY)
            fitted: Fitted = {}
            parts = [_NO_FORECASTS]
            for panel in fold.panels:
                targets = Targets.of(panel, self._forecast)
                context = Context(targets, self._forecast.seed, process_mapper(self._cores), record)
                models = fitted[panel.calendar] = list(others.get(panel.calendar, ()))
                for forecaster in (one for one in forecasters if one.signals(panel)):
                    key = forecaster.name, panel.calendar
                    previous, trained_on = carried.get(key, (None, origin))
                    try:
                        if previous is not None and (origin - trained_on).days < self._retrain_after_days:
                            carried[key] = forecaster.update(previous, panel, context), trained_on
                        else:
                            carried[key] = forecaster.fit(panel, context, previous), origin
                    except Exception as error:  # Settings from a search can break a model in any way.
                        if not tolerant:
                            raise ModelFailedError(f"{type(error).__name__}: {error}") from error
                    else:
                        models.append((forecaster, carried[key][0]))
                made = forecast_panel(models, panel, context)
                failures = [problem.detail for problem in made.problems if problem.kind == ProblemKind.MODEL_FAILED]
                own = [detail for detail in failures if detail.startswith(f"The model {forecasters[0].name} ")]
                if own and not tolerant:
                    raise ModelFailedError(own[0])
                parts.append(made.table)
            forecasts = pd.concat(parts, ignore_index=True)
            past = pd.concat([past, forecasts], ignore_index=True)
            yield fitted, forecasts


def _losses(forecasts: pd.DataFrame, model: str, fold: Fold) -> "pd.Series[float]":
    rows = forecasts[forecasts["model"] == model].merge(fold.truths, on=TRUTH_KEY)
    return score_forecasts(rows).set_index(TRUTH_KEY)["wis_log"].dropna()
