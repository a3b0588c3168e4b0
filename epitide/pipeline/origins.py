"""Where in time a run stands, and which sources are late: both from the dates in the data, never from a file's age."""

import datetime as dt
from collections.abc import Sequence
from dataclasses import dataclass
from statistics import median_low

from epitide.config.catalog import Catalog, load_catalog
from epitide.errors import InputError
from epitide.storage.database.connection import open_store
from epitide.storage.observations.reading import count_series, newest_dates, read_arrivals
from epitide.storage.publications import furthest_origin
from epitide.vocabulary import PERIOD_DAYS, Vantage
from epitide.workspace import Workspace

# Beyond this age, a forecast from today would mostly bridge the gap, so it is made from the data's own end instead.
OLD_AFTER_DAYS = {"day": 14, "week": 21, "month": 62}
BACKTEST_ORIGINS = 12
# Series times origins. A replayed origin costs nearly as much as a daily run, and a first run should take minutes.
FIRST_RUN_REPLAY_BUDGET = 2400

USUAL_WEEKS = 5


def day_or_today(workspace: Workspace, day: dt.date | None) -> dt.date:
    today = workspace.today()
    if day and day > today:
        raise InputError(f"{day} is in the future: today is {today} in {workspace.config.timezone}.")
    return day or today


def has_data(workspace: Workspace, day: dt.date) -> bool:
    return bool(_newest_observations(workspace, Vantage(day, day)))


def choose_vantage(workspace: Workspace, origin: dt.date | None = None) -> Vantage:
    """The given origin; else today, or the day after the newest observation if the data is old."""
    day = day_or_today(workspace, origin)
    newest = _newest_observations(workspace, Vantage(day, day))
    if not newest and origin and has_data(workspace, workspace.today()):
        raise InputError(
            f"There is nothing to forecast from {origin}: no earlier value was known. Choose a later --as-of."
        )
    if not newest:
        raise InputError(
            f"There is nothing to forecast: no forecast signal has an observation before {day}. "
            "Declare a source with `epitide add` or `epitide init --preset`, and check it with `epitide ingest`."
        )
    if origin or _is_fresh(newest, day):
        return Vantage(day, day)
    after_newest = max(date for _, date in newest) + dt.timedelta(days=1)
    # While a source is down, the origin stops advancing; it must not jump back behind what is already published.
    return Vantage(max(after_newest, _published_up_to(workspace) or after_newest), day)


def _earlier_vantages(workspace: Workspace, last: Vantage, origins: list[dt.date]) -> list[Vantage]:
    """Vantages for replaying `origins` on the way to `last`, leaving out those with no data.

    Each sees the data as it was known then. Only where no version of that time is stored, and `last` itself looks back
    on old data, does it share that hindsight. An archive holds every version, so a pause in it is replayed as a pause.
    """
    catalog = load_catalog(workspace.config)
    may_lack_versions = last.known_on > last.origin and any(
        source.as_of is None and catalog.signals[signal].forecast
        for source in catalog.sources.values()
        for signal in source.signals
    )
    vantages = []
    for origin in origins:
        vantage = Vantage(origin, origin)
        if may_lack_versions and not _is_fresh(_newest_observations(workspace, vantage), origin):
            vantage = Vantage(origin, last.known_on)
        if _newest_observations(workspace, vantage):
            vantages.append(vantage)
    return vantages


def first_run_vantages(workspace: Workspace, vantage: Vantage) -> list[Vantage]:
    """The weekly origins to replay before a workspace's first publication, or monthly ones if all data is monthly."""
    if _published_up_to(workspace):
        return []
    count = _first_run_replays(workspace, vantage)
    if _is_monthly(workspace, vantage):
        origins = [_first_day(_month_of(vantage.origin) - back) for back in range(count, 0, -1)]
    else:
        origins = [vantage.origin - dt.timedelta(weeks=back) for back in range(count, 0, -1)]
    return _earlier_vantages(workspace, vantage, origins)


def _is_monthly(workspace: Workspace, vantage: Vantage) -> bool:
    return {period for period, _ in _newest_observations(workspace, vantage)} == {"month"}


def _month_of(day: dt.date) -> int:
    """Not through `periods`, because a run with nothing new must not load NumPy."""
    return 12 * day.year + day.month - 1


def _first_day(month: int) -> dt.date:
    return dt.date(month // 12, month % 12 + 1, 1)


def _first_of_months(start: dt.date | None, end: dt.date, every_days: int) -> list[dt.date]:
    """With the step rounded to whole months."""
    step, last = max(round(every_days * 12 / 365.25), 1), _month_of(end)
    first = _month_of(start - dt.timedelta(days=1)) + 1 if start else last - (BACKTEST_ORIGINS - 1) * step
    return [_first_day(month) for month in range(first, last + 1, step)]


def _first_run_replays(workspace: Workspace, vantage: Vantage) -> int:
    """As many as the config asks for. If it is silent, a large workspace gets fewer than the default."""
    settings, catalog = workspace.config.training, load_catalog(workspace.config)
    if "first_run_replays" in settings.model_fields_set:
        return settings.first_run_replays
    with open_store(workspace) as db:
        series = count_series(db, catalog.sources, catalog.followed_signals, vantage)
    return min(settings.first_run_replays, max(FIRST_RUN_REPLAY_BUDGET // max(series, 1), 1))


def backtest_vantages(
    workspace: Workspace, start: dt.date | None, end: dt.date | None, every_days: int, exact: Sequence[dt.date]
) -> list[Vantage]:
    """The `exact` origins, or a regular run of them that steps on from `start`, or else back from `end`.

    If all data is monthly, a regular run is of the first days of months.
    """
    newest, step = choose_vantage(workspace), dt.timedelta(days=every_days)
    if not exact and _is_monthly(workspace, newest):
        end = end or newest.origin.replace(day=1) - dt.timedelta(days=1)
        if not (exact := _first_of_months(start, end, every_days)):
            raise InputError(f"No month begins from {start} to {end}. Choose an earlier --start.")
    end = max(exact, default=end or newest.origin - step)
    start = min(exact, default=start or end - (BACKTEST_ORIGINS - 1) * step)
    if end >= workspace.today():
        raise InputError(f"A backtest replays the past, so it must end before today, not on {end}.")
    if start > end:
        raise InputError(f"The backtest would start on {start}, after its end on {end}. Choose an earlier --start.")
    origins = sorted(set(exact)) or [start + count * step for count in range((end - start) // step + 1)]
    if not (vantages := _earlier_vantages(workspace, newest, origins)):
        raise InputError(f"No origin from {start} to {end} has any earlier data. Choose another --start and --end.")
    return vantages


def _published_up_to(workspace: Workspace) -> dt.date | None:
    with open_store(workspace) as db:
        return furthest_origin(db)


def _newest_observations(workspace: Workspace, vantage: Vantage) -> list[tuple[str, dt.date]]:
    catalog = load_catalog(workspace.config)
    with open_store(workspace) as db:
        rows = newest_dates(db, catalog.sources, vantage)
    return [
        (period, date)
        for source, signal, period, date in rows
        if signal in catalog.sources[source].signals and catalog.signals[signal].forecast
    ]


def _is_fresh(newest: list[tuple[str, dt.date]], day: dt.date) -> bool:
    return any((day - date).days <= OLD_AFTER_DAYS[period] for period, date in newest)


@dataclass(frozen=True)
class Late:
    """`is_old` marks a source that has been silent too long to be worth waiting for."""

    source: str
    newest: dt.date
    age_days: int
    allowed_days: int
    is_old: bool

    @property
    def reason(self) -> str:
        return (
            f"Source '{self.source}' is late: its newest value is for {self.newest}, "
            f"which is {self.age_days:,} days ago against an expected {self.allowed_days} at most."
        )


def late_sources(workspace: Workspace) -> list[str]:
    """One sentence for each source that is late today. Any at all make the output stale."""
    return [late.reason for late in find_late(workspace)]


def find_late(workspace: Workspace) -> list[Late]:
    catalog, today, delays = load_catalog(workspace.config), workspace.today(), workspace.config.late_data.delay_days
    with open_store(workspace) as db:
        arrived = {name: read_arrivals(db, name, signals, today) for name, signals in _watched(catalog).items()}
    found = []
    for name, arrivals in arrived.items():
        if arrivals:
            newest, period = max((date, period) for _, date, period in arrivals)
            age, old = (today - newest).days, OLD_AFTER_DAYS[period]
            # The age of monthly data has no weekly rhythm to learn.
            usual = old if period == "month" else _usual_age(arrivals, today, old)
            allowed = delays[name] + PERIOD_DAYS[period] - 1 if name in delays else usual
            if age > allowed:
                found.append(Late(name, newest, age, allowed, is_old=age > old))
    return found


def _watched(catalog: Catalog) -> dict[str, list[str]]:
    """The forecast signals by source. Optional sources count only where no required one gives such a signal."""
    giving = {
        name: signals
        for name, source in catalog.sources.items()
        if (signals := [signal for signal in source.signals if catalog.signals[signal].forecast])
    }
    return {name: signals for name, signals in giving.items() if not catalog.sources[name].optional} or giving


def _usual_age(arrivals: list[tuple[dt.date, dt.date, str]], today: dt.date, longest: int) -> int:
    """The age that the data had on this weekday in recent weeks, which allows for weekends and weekly releases.

    It is at least a day, because no forecast uses today's value. Without a week of history it is `longest`.
    """
    days = [today - dt.timedelta(weeks=back) for back in range(1, USUAL_WEEKS + 1)]
    ages = [
        (day - max(date for as_of, date, _ in arrivals if as_of <= day)).days for day in days if day >= arrivals[0][0]
    ]
    return min(max(median_low(ages), 1), longest) if ages else longest
