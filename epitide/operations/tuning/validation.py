"""The rolling origins of a search, and a model's score on them. Scoring needs no store, so workers can do it."""

import datetime as dt
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from epitide import __version__, track_record
from epitide.errors import InputError
from epitide.fingerprint import fingerprint
from epitide.models.contract import Forecaster
from epitide.models.ensemble.combiner import Ensemble
from epitide.models.evaluation.scores import score_forecasts
from epitide.models.forecasting import Setup
from epitide.models.replay import Replay
from epitide.panel import Panel
from epitide.pipeline.known_data import KnownData
from epitide.pipeline.origins import backtest_vantages, choose_vantage
from epitide.problems import ProblemKind
from epitide.storage.locks import run_lock
from epitide.tables import TRUTH_KEY
from epitide.vocabulary import BASELINE, WEEKDAYS, Vantage
from epitide.workspace import Workspace

Tuned = Forecaster | Ensemble


@dataclass(frozen=True)
class Fold:
    """One origin. `known_truths` were known then, and make the track record. `truths` came later, and score it."""

    vantage: Vantage = field(compare=False)
    panels: list[Panel]
    known_truths: pd.DataFrame
    truths: pd.DataFrame


class Folds:
    """Every target that scores `search` is dated before the first origin of `check`.

    A plain class, because Prefect would walk through every field of a dataclass that is passed to a task.
    """

    def __init__(self, workspace: Workspace) -> None:
        """Holds the run lock while it reads, so that every fold sees the same deliveries."""
        self.workspace = workspace
        with run_lock(workspace):
            newest = KnownData(workspace, choose_vantage(workspace))
            self.vantage, self.newest_observation = newest.vantage, newest.newest_observation
            search, check = _vantages(workspace, newest.newest_observation)
            truths = newest.truths(since=search[0].origin)
            weeks = truths.loc[truths["period"] == "week", [*TRUTH_KEY, "observed"]]
            earlier = weeks[weeks["target_date"] < pd.Timestamp(check[0].origin)]
            self.search = [_fold(KnownData(workspace, vantage), earlier) for vantage in search]
            self.check = [_fold(KnownData(workspace, vantage), weeks) for vantage in check]


def _vantages(workspace: Workspace, newest_observation: dt.date) -> tuple[list[Vantage], list[Vantage]]:
    """Origins open a week, so they stay the same for seven days, and a search can be resumed after a daily run."""
    settings, last_weekday = workspace.config.tuning, WEEKDAYS.index(workspace.config.forecast.week_ends)
    last = newest_observation - dt.timedelta(days=(newest_observation.weekday() - last_weekday) % 7 + 6)
    count = settings.search_origins + settings.check_origins
    origins = [last - dt.timedelta(weeks=settings.every_weeks * back) for back in range(count)]
    try:
        vantages = backtest_vantages(workspace, None, None, 7 * settings.every_weeks, origins)
    except InputError:
        vantages = []
    if len(vantages) <= settings.check_origins:
        raise InputError(
            f"Tuning needs data from before {origins[settings.check_origins]}, to have one origin to search on and "
            f"{settings.check_origins} to check on. Wait for more, or lower check_origins or every_weeks in [tuning]."
        )
    return vantages[: -settings.check_origins], vantages[-settings.check_origins :]


def _fold(data: KnownData, truths: pd.DataFrame) -> Fold:
    origin, weeks = data.vantage.origin, data.workspace.config.forecast.weeks
    known = data.truths(since=track_record.first_day(origin))[[*TRUTH_KEY, "observed"]]
    horizon = pd.Timestamp(origin), pd.Timestamp(origin + dt.timedelta(weeks=weeks))
    later = truths[truths["target_date"].between(*horizon, inclusive="left")]
    return Fold(data.vantage, data.panels, known, later.reset_index(drop=True))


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
