"""The rolling origins of a search, and the later ones that check its result."""

import datetime as dt
from dataclasses import dataclass, field

import pandas as pd

from epitide import track_record
from epitide.errors import InputError
from epitide.panel import Panel
from epitide.pipeline.known_data import KnownData
from epitide.pipeline.origins import backtest_vantages, choose_vantage
from epitide.storage.locks import run_lock
from epitide.tables import TRUTH_KEY
from epitide.vocabulary import WEEKDAYS, Vantage
from epitide.workspace import Workspace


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
