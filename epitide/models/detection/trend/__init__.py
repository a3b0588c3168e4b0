"""Where each count is heading: its growth rate, Rt and a verdict. docs/methods/trend.md gives the method."""

import math
from dataclasses import dataclass, replace
from typing import Final

import numpy as np
import numpy.typing as npt
import pandas as pd

from epitide import tables
from epitide.config.estimates import TrendSettings
from epitide.models.detection.holidays import holiday_dips
from epitide.models.detection.trend import growth, months
from epitide.models.detection.trend.comparison import shifted
from epitide.panel import Dates, Floats, Panel, last_observed

NOT_ESTIMABLE: Final = "not estimable"
VERDICTS: Final = ("rising", "likely rising", "flat", "likely falling", "falling", NOT_ESTIMABLE)

_SURE: Final = 0.95
_LIKELY: Final = 0.75
_DOUBLING_IN_A_WEEK: Final = math.log(2) / 7
_DIP_TELLS_WEEKS: Final = 4
_TOO_NOISY: Final = "is too noisy: it could be doubling or halving each week"
_ON_HOLIDAY: Final = "dipped over the holidays, which hides its course"
_INCOMPLETE: Final = "ends in counts that are probably incomplete"
_SUPPRESSED: Final = "ends in suppressed counts, which are small but show no course"
_REGIONS_AT_ONCE: Final = 1000


def estimate_trends(panel: Panel, settings: TrendSettings) -> pd.DataFrame:
    """One row of `tables.TRENDS` for each count series that is forecast."""
    counts = [name for name in panel.forecast_signals if panel.signals[name].kind == "count"]
    pieces = _pieces(panel)
    parts = [_without_unknowable(_signal_trends(one, name, settings), one, name) for name in counts for one in pieces]
    return pd.concat([tables.empty(tables.TRENDS), *parts], ignore_index=True)


def _pieces(panel: Panel) -> list[Panel]:
    """An estimate takes ten times the memory of its counts, and needs no other region's."""
    starts = range(0, max(len(panel.regions), 1), _REGIONS_AT_ONCE)
    return [panel.take(slice(start, start + _REGIONS_AT_ONCE)) for start in starts]


def _without_unknowable(trends: pd.DataFrame, panel: Panel, name: str) -> pd.DataFrame:
    """The earlier periods would give a verdict, but the newest may hold a true fall that overturns it."""
    signal = panel.signals[name]
    suppressed = None if signal.ceiling is None else np.isfinite(signal.ceiling)
    for flags, reason in ((signal.incomplete, _INCOMPLETE), (suppressed, _SUPPRESSED)):
        if flags is not None:
            withheld = trends["region"].isin(np.array(panel.regions)[flags])
            refusals = trends.loc[withheld, ["region", "signal"]].assign(verdict=NOT_ESTIMABLE, reason=reason)
            trends = tables.conform(pd.concat([trends[~withheld], refusals]).sort_index(), tables.TRENDS)
    return trends


def _signal_trends(panel: Panel, name: str, settings: TrendSettings) -> pd.DataFrame:
    if panel.period == "month":
        return _monthly_trends(panel, name)
    signal = panel.signals[name]
    own_interval = settings.interval_for(signal.disease)
    # Growth needs an interval only to choose how many weeks it compares.
    interval = own_interval or settings.generation_interval
    dips, _ = holiday_dips(panel, signal.values)
    last_reported, signal = last_observed(signal.values), replace(signal, values=np.where(dips, np.nan, signal.values))
    fitted, reasons = growth.latest_growth(panel, signal, interval)
    # A trend from before a week of holidays is out of date.
    fitted.rate[last_reported - last_observed(signal.values) >= panel.main_steps] = np.nan
    dipped = dips[:, -_DIP_TELLS_WEEKS * panel.main_steps :].any(axis=1)
    reasons |= dict.fromkeys(np.flatnonzero(dipped & np.isnan(fitted.rate)).tolist(), _ON_HOLIDAY)
    rate, (low, high), probability = fitted.rate, fitted.interval(), fitted.probability()
    too_noisy = (low < -_DOUBLING_IN_A_WEEK) & (high > _DOUBLING_IN_A_WEEK)
    reasons |= dict.fromkeys(np.flatnonzero(too_noisy).tolist(), _TOO_NOISY)

    rates = {"": rate, "_low": low, "_high": high}
    last_date = panel.dates[last_observed(signal.values)]
    figures = pd.DataFrame(
        {
            "date": last_date - fitted.span_days.astype("timedelta64[D]"),
            "rt_date": last_date - growth.rt_age_days(fitted.span_days, interval).astype("timedelta64[D]"),
            "span_days": fitted.span_days,
            "growth_probability": probability,
            **{f"growth_rate{bound}": values for bound, values in rates.items()},
            **{f"rt{bound}": growth.reproduction_number(values, interval) for bound, values in rates.items()},
            **_times("doubling_days", rate, fastest=high, slowest=low),
            **_times("halving_days", -rate, fastest=-low, slowest=-high),
        }
    )
    if own_interval is None:
        figures = figures.assign(rt=np.nan, rt_low=np.nan, rt_high=np.nan, rt_date=None)
    refused = np.isnan(rate) | too_noisy
    table = figures[~refused].reindex(figures.index)
    table = table.assign(
        region=panel.regions,
        signal=name,
        verdict=np.where(refused, NOT_ESTIMABLE, _verdicts(probability)),
        reason=pd.Series(reasons, dtype="str"),
    )
    return tables.conform(table[signal.forecast], tables.TRENDS)


def _monthly_trends(panel: Panel, name: str) -> pd.DataFrame:
    """Only a verdict. A month spans several generations of infection, so it gives no Rt or doubling time."""
    signal = panel.signals[name]
    probability, reasons = months.growth_probability(signal.values)
    table = pd.DataFrame({"region": panel.regions, "signal": name, "growth_probability": probability}).assign(
        date=panel.dates[last_observed(signal.values) - 1],
        verdict=np.where(np.isnan(probability), NOT_ESTIMABLE, _verdicts(probability)),
        reason=pd.Series(reasons, dtype="str"),
    )
    return tables.conform(table[signal.forecast], tables.TRENDS)


def _verdicts(probability: Floats) -> npt.NDArray[np.str_]:
    bands = [probability >= _SURE, probability >= _LIKELY, probability > 1 - _LIKELY, probability > 1 - _SURE]
    return np.select(bands, VERDICTS[:4], VERDICTS[4])


def _times(column: str, rate: Floats, fastest: Floats, slowest: Floats) -> dict[str, Floats]:
    """Days to change by a factor of two, where the rate is positive."""
    return {
        f"{column}{bound}": math.log(2) / np.where((rate > 0) & (values > 0), values, np.nan)
        for bound, values in {"": rate, "_low": fastest, "_high": slowest}.items()
    }


@dataclass(frozen=True)
class RtHistory:
    """[region, date] in the order of the panel's regions: Rt and its 90% interval, or NaN."""

    dates: Dates
    low: Floats
    mid: Floats
    high: Floats


def rt_history(panel: Panel, signal: str, settings: TrendSettings, periods: int) -> RtHistory:
    """Rt of a count over the panel's last `periods`. Each value stands in the period that it refers to.

    An estimate needs data from after its date, so the last few days are NaN. Without an interval it has no dates.
    """
    parts = [_rt_history(piece, signal, settings, periods) for piece in _pieces(panel)]
    low, mid, high = (np.concatenate([getattr(part, name) for part in parts]) for name in ("low", "mid", "high"))
    return RtHistory(parts[0].dates, low, mid, high)


def _rt_history(panel: Panel, signal: str, settings: TrendSettings, periods: int) -> RtHistory:
    counts = panel.signals[signal]
    if (interval := settings.interval_for(counts.disease)) is None:
        unknown = np.empty((len(panel.regions), 0))
        return RtHistory(panel.dates[:0], unknown, unknown, unknown)
    read = np.s_[:, -(periods + growth.periods_read(panel, interval)) :]
    values = np.where(holiday_dips(panel, counts.values)[0], np.nan, counts.values)[read].astype(float)
    nowcast_sd = None if counts.nowcast_sd is None else counts.nowcast_sd[read]
    dates = panel.dates[max(len(panel.dates) - periods, 0) :]

    def at_rt_dates(series: Floats, fitted: growth.Growth) -> Floats:
        """As in the table, a span must end with an observation."""
        age = int(growth.rt_age_days(fitted.span_days[:1, :1], interval).max(initial=0)) // panel.period_days
        return shifted(np.where(np.isnan(values), np.nan, series)[:, values.shape[1] - len(dates) :], -age)

    short, long = growth.growth_by_span(values, nowcast_sd, panel.period_days, interval)
    use_short = at_rt_dates(growth.short_span_serves(short.total, long.total).astype(float), short) == 1
    low, high, mid = (
        growth.reproduction_number(
            np.where(use_short, at_rt_dates(by_short, short), at_rt_dates(by_long, long)), interval
        )
        for by_short, by_long in zip((*short.interval(), short.rate), (*long.interval(), long.rate), strict=True)
    )
    return RtHistory(dates, low, mid, high)
