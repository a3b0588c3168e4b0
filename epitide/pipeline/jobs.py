"""The steps of each job, in their order. Flows, tests and corrections all run them through here."""

import datetime as dt
import logging
from collections.abc import Callable, Collection, Iterable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Literal, Protocol, TypeVar

from epitide import progress
from epitide.config.base import Settings
from epitide.config.catalog import load_catalog
from epitide.config.schema import Config
from epitide.errors import InputError, suggest
from epitide.models.execution.fitting import Schedule
from epitide.models.forecasting import Setup
from epitide.models.registry import available, member_names
from epitide.pipeline.analyses import dispensable
from epitide.pipeline.detect import DetectionError, describe_waves, detect_waves
from epitide.pipeline.forecast import Forecasting, Trained, check_regions, setup_at, train
from epitide.pipeline.indicators import start_finding_indicators
from epitide.pipeline.known_data import KnownData
from epitide.pipeline.origins import backtest_vantages, choose_vantage, first_run_vantages
from epitide.pipeline.publish import Published, publish, publishable_batch
from epitide.pipeline.scenarios import check_projections
from epitide.pipeline.score import score
from epitide.pipeline.seasons import keep_outlooks
from epitide.storage.batches import Batch
from epitide.strata import region_of
from epitide.vocabulary import Vantage
from epitide.wording import counted
from epitide.workspace import Workspace

logger = logging.getLogger(__name__)

Outcome = TypeVar("Outcome")


class Supervisor(Protocol):
    """Is given each step's name, its label in this run and its work, which it must call."""

    def __call__(self, name: str, label: str, work: Callable[[], Outcome]) -> Outcome: ...


def unsupervised(name: str, label: str, work: Callable[[], Outcome]) -> Outcome:
    return work()


class Request(Settings):
    """What a run was asked to do. The fields are the flows' parameters, and None is left empty."""

    job: Literal["daily", "waves", "retrain", "forecast", "score", "publish", "backtest"]
    origin: dt.date | None = None
    regions: list[str] | None = None
    models: list[str] | None = None
    from_scratch: bool = False
    start: dt.date | None = None
    end: dt.date | None = None
    every_days: int = 7
    origins: list[dt.date] | None = None


@dataclass(frozen=True)
class Forecasted:
    """`waves` is a sentence that counts them."""

    data: KnownData
    waves: str
    batch: Batch


class Job:
    """One request in one workspace. A forecast or a backtest with other members than the config's is a trial."""

    def __init__(self, workspace: Workspace, request: Request, supervise: Supervisor = unsupervised) -> None:
        self.workspace, self.request, self._supervise = workspace, request, supervise
        self.setup = Setup.of(workspace.config, request.models or ())
        self.members = member_names(workspace.config, request.models or ())
        has_other_members = set(self.members) != set(member_names(workspace.config))
        self.is_trial = has_other_members and request.job in ("forecast", "backtest")

    def daily(self) -> Forecasted:
        """The daily job between ingesting and scoring."""
        data = self.load()
        self._replay(first_run_vantages(self.workspace, data.vantage))
        start_finding_indicators(data)
        return Forecasted(data, self._detect_or_warn(data), self.forecast(data))

    def backtest(self) -> list[dt.date]:
        asked = self.request
        vantages = backtest_vantages(self.workspace, asked.start, asked.end, asked.every_days, asked.origins or ())
        self._replay(vantages)
        return [vantage.origin for vantage in vantages]

    def load(self, vantage: Vantage | None = None) -> KnownData:
        """For the requested origin, unless another vantage is given."""
        seen_from = vantage or choose_vantage(self.workspace, self.request.origin)

        def work() -> KnownData:
            data = KnownData(self.workspace, seen_from)
            regions = counted(data.regions["region"].map(region_of).nunique(), "region")
            problems = counted(len(data.problems), "data problem")
            logger.info("Loaded %s, observed up to %s, with %s.", regions, data.newest_observation, problems)
            return data

        data = self._step("load", f"load the data for {seen_from.origin}", "Preparing the series", work)
        if vantage is None:
            check_regions(data, self.request.regions or ())
        return data

    def detect(self, data: KnownData) -> str:
        label = f"detect waves for {data.vantage.origin}"
        waves = self._step("waves", label, "Detecting waves", lambda: detect_waves(data, self.is_trial))
        summary = describe_waves(waves)
        logger.info("%s", summary)
        return summary

    def retrain(self, data: KnownData) -> list[Trained]:
        schedule = Schedule(refit_days=0, from_scratch=self.request.from_scratch)
        return self._train(data, replace(self.setup, schedule=schedule))[1]

    def forecast(self, data: KnownData, is_replay: bool = False) -> Batch:
        step, trained = self._train(data, self.setup.for_replay() if is_replay else self.setup)
        regions, label = () if is_replay else self.request.regions or (), f"forecast from {data.vantage.origin}"

        def work() -> Batch:
            batch = step.store(trained, regions)
            with dispensable("Keeping the season outlooks"):
                keep_outlooks(data, batch)
            return batch

        batch = self._step("forecast", label, "Forecasting", work)
        logger.info("The %s forecasts from %s are stored as batch %d.", batch.purpose, batch.origin_date, batch.batch)
        return batch

    def score(self, loaded: KnownData | None = None) -> int:
        scored = self._step("score", "score earlier forecasts", "Scoring", lambda: score(self.workspace, loaded))
        logger.info("Scored %s.", counted(scored, "earlier forecast"))
        return scored

    def publish(self, data: KnownData, batch: Batch | None = None) -> Published:
        chosen = batch or publishable_batch(data)
        published = self._step("publish", f"publish {data.vantage.origin}", "Publishing", lambda: publish(data, chosen))
        logger.info("%s: %s", "Published" if published.is_new else "Already published", published.page)
        return published

    def _replay(self, vantages: Sequence[Vantage]) -> None:
        for vantage in progress.track(vantages, "Replaying earlier origins"):
            data = self.load(vantage)
            self._detect_or_warn(data)
            self.forecast(data, is_replay=True)

    def _detect_or_warn(self, data: KnownData) -> str:
        try:
            return self.detect(data)
        except DetectionError as error:
            logger.warning("%s", error)
            return "Waves: not detected."

    def _train(self, data: KnownData, setup: Setup) -> tuple[Forecasting, list[Trained]]:
        """Each member is a step of its own, and is saved as it ends, so that a crash loses only the one under way."""
        step, trained = Forecasting(data, setup_at(setup, data), self.members, self.is_trial), list[Trained]()
        for member in step.setup.members:
            label = f"train {member.name} for {data.vantage.origin}"
            work = partial(train, data, step, member, step.purpose)
            trained += self._step("train", label, f"Training {member.name}", work)
        for one in trained:
            logger.log(logging.INFO if one.saved else logging.WARNING, "%s", one.summary)
        return step, trained

    def _step(self, name: str, label: str, activity: str, work: Callable[[], Outcome]) -> Outcome:
        with progress.step(activity):
            return self._supervise(name, label, work)


def check_names(config: Config) -> None:
    """Of signals, sources and models, before any work. Regions are not checked: they come and go with the data."""
    catalog = load_catalog(config)
    for threshold in config.thresholds:
        if (name := threshold.signal) not in catalog.forecast_signals:
            hint = suggest(name, catalog.forecast_signals)
            raise InputError(f"[[thresholds]]: no signal '{name}' is forecast. {hint}")
    check_projections(config)
    _check("late_data.delay_days", "source", config.late_data.delay_days, catalog.sources)
    _check("quality.distrust_days_by_signal", "signal", config.quality.distrust_days_by_signal, catalog.signals)
    _check("waves.signals", "signal", config.waves.signals or (), catalog.signals)
    for name in config.waves.signals or ():
        if (kind := catalog.signals[name].kind) != "count":
            raise InputError(f"Waves are found in counts, but '{name}' is a {kind}. Remove it from waves.signals.")
    _check("[[seasons]]", "signal", [rule.signal for rule in config.seasons], catalog.forecast_signals)
    for override in config.overrides:
        _check("[[overrides]]", "signal", [override.signal], catalog.signals)
        _check("[[overrides]]", "source", [override.source], catalog.sources)
        _check("[[overrides]]", "model", [override.model], available() if override.model else ())


def _check(key: str, noun: str, names: Iterable[str | None], known: Collection[str]) -> None:
    for name in names:
        if name and name not in known:
            raise InputError(f"{key}: there is no {noun} '{name}'. {suggest(name, known)}")
