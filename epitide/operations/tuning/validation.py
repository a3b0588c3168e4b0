"""Replaying a run of origins in memory, to score one model's settings. It needs no store, so workers can run it."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from epitide import __version__
from epitide.fingerprint import fingerprint
from epitide.models.contract import Forecaster
from epitide.models.ensemble.combiner import Ensemble
from epitide.models.evaluation.scores import score_forecasts
from epitide.models.forecasting import Setup
from epitide.models.replay import Replay
from epitide.operations.tuning.folds import Fold
from epitide.panel import Panel
from epitide.problems import ProblemKind
from epitide.tables import TRUTH_KEY
from epitide.vocabulary import BASELINE

Tuned = Forecaster | Ensemble


class ModelFailedError(Exception):
    """The model cannot run with these settings."""


class Validation:
    """Scores by mean log-scale WIS over the weekly targets that the baseline forecasts, in the model's signals.

    A target that the model declines takes the baseline's score, so settings cannot win by skipping the hard ones.
    """

    def __init__(self, folds: Sequence[Fold], model: Tuned, setup: Setup, cores: int | None) -> None:
        """The setup's members forecast once, for a model that combines them. Any other runs alone."""
        combines = isinstance(model, Ensemble) or model.capabilities.combines
        others = [member for member in setup.members if member.name != model.name] if combines else setup.members[:1]
        settings = setup.forecast.model_copy(update={"models": None, "extra_models": []})
        self.digest = fingerprint(__version__, folds, others, settings, setup.for_replay().schedule)
        training = setup.training.model_copy(update={"workers": cores, "dask": None})
        self.folds, self._setup = folds, replace(setup.for_replay(), members=others, ensemble=None, training=training)
        replay, self._predicted, self._baseline = Replay(self._setup), [], []
        for fold in folds:
            made = replay.forecast(fold.panels, fold.known_truths)
            signals = [name for panel in fold.panels for name in _signals(model, panel)]
            self._predicted.append(made.predictions if combines else {})
            self._baseline.append(_losses(made.table[made.table["signal"].isin(signals)], BASELINE, fold))
        self._members = others if combines else []
        self.targets = sum(map(len, self._baseline))

    def baseline_score(self) -> float:
        return float(np.concatenate(self._baseline).mean())

    def score(self, model: Tuned) -> float:
        return list(self.running_scores(model))[-1]

    def running_scores(self, model: Tuned) -> Iterator[float]:
        """The score so far, after each origin."""
        if isinstance(model, Ensemble):
            replay = Replay(replace(self._setup, members=self._members, ensemble=model))
        else:
            replay = Replay(replace(self._setup, members=[*self._members, model]))
        total, targets, answered = 0.0, 0, 0
        for fold, predicted, baseline in zip(self.folds, self._predicted, self._baseline, strict=True):
            made = replay.forecast(fold.panels, fold.known_truths, predicted)
            for problem in made.problems:
                if problem.model == model.name and problem.kind in (ProblemKind.MODEL_FAILED, ProblemKind.MODEL_KEPT):
                    raise ModelFailedError(problem.detail)
            losses = _losses(made.table, model.name, fold).reindex(baseline.index)
            total += losses.fillna(baseline).sum()
            targets += len(baseline)
            answered += losses.count()
            if fold is self.folds[-1] and not answered:
                raise ModelFailedError("It declined every series at every origin.")
            yield float(total / max(targets, 1))


def _signals(model: Tuned, panel: Panel) -> list[str]:
    return panel.forecast_signals if isinstance(model, Ensemble) else model.signals(panel)


def _losses(forecasts: pd.DataFrame, model: str, fold: Fold) -> "pd.Series[float]":
    rows = forecasts[forecasts["model"] == model].merge(fold.truths, on=TRUTH_KEY)
    return score_forecasts(rows).set_index(TRUTH_KEY)["wis_log"].dropna()
