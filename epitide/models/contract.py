"""The one contract that every forecaster keeps.

A `Forecaster` is settings. `fit` turns a panel into a `FittedModel`, which is plain data and can be saved. `update`
carries a fitted model to a later origin cheaply. `predict` gives sample paths, quantiles or points, which shared code
turns into the forecast table. A forecaster never sees anything but its arguments, so it cannot look past the origin.
"""

import hashlib
from abc import ABC, abstractmethod
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, ClassVar, Protocol, Self, TypeVar

import numpy as np
import numpy.typing as npt
import pandas as pd

from epitide import tables
from epitide.config.base import Settings
from epitide.config.schema import Config, ForecastSettings
from epitide.models.limits import check_deadline, within
from epitide.panel import Dates, Floats, Ints, Panel, last_observed, week_end_of, weekday_of
from epitide.periods import MONTHS
from epitide.vocabulary import WEEKDAYS, Kind, Period

Job = TypeVar("Job")
Outcome = TypeVar("Outcome")


@dataclass(frozen=True)
class Targets:
    """The dates to forecast from one origin.

    `days` starts at the origin, and is empty for a weekly panel. `weeks` holds last days, starting with the week that
    contains the origin. `steps` is every period of the panel's calendar that those touch: in a daily panel it starts
    with the first day of week 1, so up to six of its days come before the origin.

    For a monthly panel, `weeks` and `steps` hold months, and `main_period` says so.

    A forecaster that `estimates_ended` is also given the periods that have ended without a report. They are the first
    `ended_days` of `days` and the first `ended_weeks` of `weeks`.
    """

    days: Dates
    weeks: Dates
    steps: Dates
    main_period: Period = "week"
    ended_days: int = 0
    ended_weeks: int = 0

    @classmethod
    def of(cls, panel: Panel, settings: ForecastSettings) -> Self:
        origin = np.array([panel.origin], dtype="datetime64[D]")
        if panel.period == "month":
            months = MONTHS.last_day(MONTHS.position(origin) + np.arange(settings.months))
            return cls(days=months[:0], weeks=months, steps=months, main_period="month")
        daily = panel.period == "day"
        last_weekday = WEEKDAYS.index(settings.week_ends) if daily else int(weekday_of(panel.dates[-1:])[0])
        weeks = week_end_of(origin, last_weekday) + 7 * np.arange(settings.weeks)
        if not daily:
            return cls(days=weeks[:0], weeks=weeks, steps=weeks)
        days = origin + np.arange(settings.days)
        return cls(days=days, weeks=weeks, steps=np.arange(weeks[0] - 6, max(weeks[-1], days[-1]) + 1))

    def with_ended(self, panel: Panel) -> Self:
        """Back to the period after the last report of the series that is furthest behind."""
        last = min(
            last_observed(one.values[one.forecast]).min(initial=len(panel.dates)) for one in panel.signals.values()
        )
        ended = panel.dates[max(last, 0) + 1 :]
        if panel.period != "day":
            weeks = np.concatenate([ended, self.weeks])
            return replace(self, weeks=weeks, steps=weeks, ended_weeks=len(ended))
        weeks = np.concatenate([ended[weekday_of(ended) == weekday_of(self.weeks[:1])], self.weeks])
        days, steps = np.concatenate([ended, self.days]), np.arange(weeks[0] - 6, self.steps[-1] + 1)
        return replace(
            self, days=days, weeks=weeks, steps=steps, ended_days=len(ended), ended_weeks=len(weeks) - len(self.weeks)
        )

    @property
    def ahead(self) -> Self:
        """Without the periods that have ended."""
        steps = self.steps[self.ended_weeks * (7 if len(self.days) else 1) :]
        days, weeks = self.days[self.ended_days :], self.weeks[self.ended_weeks :]
        return replace(self, days=days, weeks=weeks, steps=steps, ended_days=0, ended_weeks=0)

    @property
    def dates(self) -> Dates:
        """Days, then weeks."""
        return np.concatenate([self.days, self.weeks])

    @property
    def horizons(self) -> Ints:
        """Of `dates`. The period that holds the origin is 1, and the last one before it is 0."""
        return (
            np.concatenate([np.arange(len(self.days)) - self.ended_days, np.arange(len(self.weeks)) - self.ended_weeks])
            + 1
        )

    def week_of(self, dates: Dates) -> Ints:
        """The position of each date's week. Days beyond the last week count as in it."""
        return np.searchsorted(self.weeks, dates).clip(max=len(self.weeks) - 1)


@dataclass(frozen=True)
class Paths:
    """Sample paths, [region, sample, step]. Shared code replaces the steps that are already observed."""

    values: Floats
    declined: Mapping[str, str] = field(default_factory=dict)
    notes: Mapping[str, str] = field(default_factory=dict)


@dataclass(frozen=True)
class Points:
    """One path, [region, step]. Its quantiles come from the model's own past out-of-sample errors."""

    values: Floats
    declined: Mapping[str, str] = field(default_factory=dict)
    notes: Mapping[str, str] = field(default_factory=dict)


@dataclass(frozen=True)
class Quantiles:
    """[region, day, level] and [region, week, level]. A week's are those of its total, observed days included.

    For a monthly panel, `weeks` holds the months. `without` can give, by covariate, what the same fitted model
    forecasts when it is not told that covariate's recent values.
    """

    days: Floats
    weeks: Floats
    declined: Mapping[str, str] = field(default_factory=dict)
    notes: Mapping[str, str] = field(default_factory=dict)
    without: Mapping[str, "Quantiles"] = field(default_factory=dict)


# Rows follow `panel.regions`. A series that the model does not forecast is NaN, and `declined` gives the reason by
# region code, as a phrase such as "needs 8 weeks of history, has 3". `notes` gives, in the same way, what a reader
# should know of a forecast that was made; each becomes a `model_note` problem.
Prediction = Paths | Points | Quantiles


@dataclass(frozen=True)
class FittedModel:
    """What a fit learned: JSON values and numeric arrays, never pickles.

    Regions and signals can come and go between origins, so anything kept for one is keyed by its name.
    """

    values: Mapping[str, Any] = field(default_factory=dict)
    arrays: Mapping[str, npt.NDArray[Any]] = field(default_factory=dict)


@dataclass(frozen=True)
class Failure:
    """Stands in for the outcome of a job that raised, ran out of time or lost its worker."""

    reason: str


class Mapper(Protocol):
    """Runs a module-level function on each job, perhaps in other processes, and keeps their order."""

    def __call__(self, function: Callable[[Job], Outcome], jobs: Sequence[Job]) -> list[Outcome | Failure]: ...


def map_in_turn(function: Callable[[Job], Outcome], jobs: Sequence[Job]) -> list[Outcome | Failure]:
    outcomes: list[Outcome | Failure] = []
    for job in jobs:
        check_deadline()
        try:
            outcomes.append(function(job))
        except Exception as error:  # One bad series must not stop the rest.
            outcomes.append(Failure(f"{type(error).__name__}: {error}"))
    return outcomes


@dataclass(frozen=True)
class Context:
    """What a forecaster may use besides the panel.

    `track_record` has the forecast table's columns and `observed`: every model's forecasts from earlier origins, about
    one origin a week, for targets whose value was known at this origin. It is often empty.
    `members` is filled only for a forecaster that combines: this origin's forecasts by signal, then by model.
    `limit_seconds` is how long a call of the forecaster may take. Its caller enforces that.
    `reconcile` says whether the ensemble's forecast of a parent region is then made to agree with its children's.
    `estimates_ended` is off only to reproduce the forecasts of a release that made no such estimates.
    `threads` is how many a forecaster may use, if its results do not depend on that.
    """

    targets: Targets
    seed: int = 0
    map: Mapper = field(default=map_in_turn, compare=False)
    track_record: pd.DataFrame = field(
        default_factory=lambda: tables.empty({**tables.FORECASTS, "observed": "float64"})
    )
    members: Mapping[str, Mapping[str, Quantiles]] = field(default_factory=dict)
    limit_seconds: float | None = field(default=None, compare=False)
    reconcile: bool = True
    estimates_ended: bool = True
    threads: int = field(default=1, compare=False)

    def with_ended(self, panel: Panel) -> Self:
        return replace(self, targets=self.targets.with_ended(panel)) if self.estimates_ended else self

    def in_time(self, call: Callable[..., Outcome], *arguments: object) -> Outcome:
        return within(self.limit_seconds, lambda: call(*arguments), "model_limit_seconds")

    def seed_for(self, *names: object) -> int:
        """A seed that depends only on the run's seed and `names`, so never on batching or on the order of work."""
        return seed_of(self.seed, *names)


def seed_of(*names: object) -> int:
    return int.from_bytes(hashlib.sha256("\0".join(map(str, names)).encode()).digest()[:7])


@dataclass(frozen=True)
class Capabilities:
    """What a forecaster can do. It is never asked for anything else."""

    periods: tuple[Period, ...] = ("day", "week")
    kinds: tuple[Kind, ...] = ("count", "level", "rate")
    required_signals: tuple[str, ...] = ()
    """Signals that the panel must hold."""
    uses_covariates: bool = False
    longest_horizon_days: int | None = None
    """Counted from the origin. Later targets are left to the other models."""
    combines: bool = False
    """It runs after the other members, and is given their forecasts."""
    most_series_by_default: int | None = None
    """Has no effect. Released plug-ins may pass it."""
    ignores_events: bool = False
    """Of the covariates, it uses only the other signals."""
    estimates_ended: bool = False
    """Its targets include the periods that have ended, but are not reported yet."""


class Model(Settings):
    """A member's or the ensemble's settings, which are the keys of `[models.NAME]` in the config."""

    name: ClassVar[str]
    caveat: ClassVar[str | None] = None
    """A sentence that must stand beside the model's scores, and those of an ensemble that includes it."""

    @classmethod
    def defaults_from(cls, config: Config) -> Mapping[str, Any]:
        """Settings taken from elsewhere in the config, unless `[models.NAME]` has its own."""
        return {}


ModelType = TypeVar("ModelType", bound=Model)


class Forecaster(Model, ABC):
    """A member of the ensemble: its settings and its methods."""

    capabilities: ClassVar[Capabilities] = Capabilities()

    def fit(self, panel: Panel, context: Context, previous: FittedModel | None = None) -> FittedModel:
        """Fit in full. `previous` is the last fit, if any, for what is too costly to learn again."""
        return FittedModel()

    def update(self, model: FittedModel, panel: Panel, context: Context) -> FittedModel:
        """Carry a model to a later origin. Return `model` itself when nothing changes."""
        return model

    @abstractmethod
    def predict(self, model: FittedModel, panel: Panel, context: Context) -> dict[str, Prediction]:
        """Forecast each of `self.signals(panel)`, from each series' own last observation."""

    def signals(self, panel: Panel) -> list[str]:
        """The panel's forecast signals that this forecaster can handle."""
        able = self.capabilities
        if panel.period not in able.periods or not set(able.required_signals) <= set(panel.signals):
            return []
        return [name for name in panel.forecast_signals if panel.signals[name].kind in able.kinds]

    # Epitide calls none of these. They were released, so they answer as they always did for a plug-in.

    def member_weights(
        self, model: FittedModel, signal: str, members: Collection[str], targets: Targets
    ) -> dict[str, Floats]:
        return {}

    def as_default_member(self) -> Self:
        return self

    def sits_out(self, panel: Panel) -> bool:
        return False
