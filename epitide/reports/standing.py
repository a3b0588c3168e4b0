"""Where each region of a view stands: the figures that the overview, the headlines and the briefing share."""

from dataclasses import dataclass
from typing import Final

import numpy as np
import pandas as pd

from epitide.panel import Dates, Floats, Ints, last_observed
from epitide.reports.series import SignalView, dates_of, region_names
from epitide.reports.weeks import by_week
from epitide.vocabulary import ENSEMBLE, PERIOD_DAYS

SPARKLINE_WEEKS: Final = 12
DIRECTIONS: Final = ("rising", "likely rising", "flat", "likely falling", "falling", "not estimable")
UPWARD: Final = DIRECTIONS[:2]
DOWNWARD: Final = DIRECTIONS[3:5]
# Levels and rates have no trend estimate, so a change of this much in a week gives their direction.
CLEAR_CHANGE_PCT: Final = 10
_CURRENT_DAYS: Final = 7
_TREND_COLUMNS: Final = ["verdict", "reason", "doubling_days", "halving_days", "rt", "rt_low", "rt_high"]


@dataclass(frozen=True)
class Standing:
    """`weeks` is [region, week], up to each series' own last observation. `forecast` is [region, target, (median, low,
    high)] for two weeks, which stay apart because the sum of their quantiles is not a range for the fortnight.

    `table` has a row for each region. A `part` is one that holds no others, and a `current` one has lately reported.
    """

    view: SignalView
    weeks: Floats
    targets: Dates
    forecast: Floats
    table: pd.DataFrame

    @property
    def parts(self) -> pd.DataFrame:
        return self.table[self.table["part"]] if self.table["part"].any() else self.table


def standing_of(view: SignalView) -> Standing:
    last = last_observed(view.signal.values)
    weeks = _weeks_up_to(view, last)
    ensemble = view.forecasts[(view.forecasts["model"] == ENSEMBLE) & (view.forecasts["period"] == "week")]
    targets = dates_of(ensemble["target_date"])
    targets = targets[targets >= np.datetime64(view.content.origin)][:2]
    latest, previous = np.where(view.is_hidden(weeks[:, -2:]), np.nan, weeks[:, -2:]).T[::-1]
    population, names = view.panel.population[view.kept], region_names(view.content)
    faults = view.problems[view.problems["fault"] & view.problems["recent"]]
    parents = view.content.regions.loc[view.content.regions["region"].isin(view.regions), "parent"]
    table = pd.DataFrame(
        {
            "region": view.regions,
            "name": [names.get(region, region) for region in view.regions],
            "population": population,
            "aggregate": view.panel.aggregate[view.kept],
            "part": ~view.panel.aggregate[view.kept] & ~pd.Index(view.regions).isin(parents.dropna()),
            "current": (last >= 0) & (view.dates[-1] - view.dates[last] <= np.timedelta64(_CURRENT_DAYS, "D")),
            "latest_date": np.where(last >= 0, view.dates[last].astype(str), ""),
            "latest": weeks[:, -1],
            "previous": weeks[:, -2],
            "change_pct": 100 * share(latest - previous, previous),
            "per_100k": 1e5 * share(latest, population * (view.kind != "rate")),
            "wave": view.waves.drop_duplicates("row", keep="last").set_index("row")["status"],
            "warnings": np.bincount(faults["row"], minlength=len(last)),
            "fallback": np.isin(np.arange(len(last)), view.problems["row"][view.problems["kind"] == "fallback"]),
        },
        index=range(len(last)),
    ).join(view.rows_of(view.content.trends).drop_duplicates("row").set_index("row")[_TREND_COLUMNS])
    forecast = view.grid(ensemble, targets, ["q500", "q025", "q975"])
    return Standing(view, weeks, targets, forecast, table.assign(direction=_directions(view, table)))


def share(part: Floats, whole: Floats) -> Floats:
    return part / np.where(whole > 0, whole, np.nan)


def _weeks_up_to(view: SignalView, last: Ints) -> Floats:
    steps = SPARKLINE_WEEKS * 7 // PERIOD_DAYS[view.period]
    positions = last[:, None] + np.arange(1 - steps, 1)
    window = np.where(positions >= 0, np.take_along_axis(view.signal.values, positions.clip(0), axis=1), np.nan)
    return by_week(window, view.kind) if view.period == "day" else window


def _directions(view: SignalView, table: pd.DataFrame) -> list[str]:
    if view.kind == "count":
        return table["verdict"].fillna(DIRECTIONS[-1]).tolist()
    change = table["change_pct"].where(table["current"])
    cases = [change >= CLEAR_CHANGE_PCT, change <= -CLEAR_CHANGE_PCT, change.notna()]
    return [str(word) for word in np.select(cases, ["rising", "falling", "flat"], DIRECTIONS[-1])]
