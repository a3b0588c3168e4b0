"""Rt through time, for charts."""

from dataclasses import dataclass

import numpy as np

from epitide.config.estimates import TrendSettings
from epitide.models.detection.trend.comparison import shifted
from epitide.models.detection.trend.growth import Growth, growth_by_span, periods_read, short_span_serves
from epitide.models.detection.trend.reproduction import reproduction_number, rt_age_days
from epitide.panel import Dates, Floats, Panel


@dataclass(frozen=True)
class RtHistory:
    """[region, date] in the order of the panel's regions: Rt and its 90% interval, or NaN."""

    dates: Dates
    low: Floats
    mid: Floats
    high: Floats


def rt_history(panel: Panel, signal: str, settings: TrendSettings, periods: int) -> RtHistory:
    """Rt of a count over the panel's last `periods`. Each value stands in the period that it refers to.

    An estimate needs data from after its date, so the last few days are NaN.
    """
    interval, counts = settings.generation_interval, panel.signals[signal]
    read = np.s_[:, -(periods + periods_read(panel, interval)) :]
    values = counts.values[read].astype(float)
    nowcast_sd = None if counts.nowcast_sd is None else counts.nowcast_sd[read]
    dates = panel.dates[max(len(panel.dates) - periods, 0) :]

    def at_rt_dates(series: Floats, growth: Growth) -> Floats:
        """As in the table, a span must end with an observation."""
        age = int(rt_age_days(growth.span_days[:1, :1], interval).max(initial=0)) // panel.period_days
        return shifted(np.where(np.isnan(values), np.nan, series)[:, values.shape[1] - len(dates) :], -age)

    short, long = growth_by_span(values, nowcast_sd, panel.period_days, interval)
    use_short = at_rt_dates(short_span_serves(short.total, long.total).astype(float), short) == 1
    low, high, mid = (
        reproduction_number(np.where(use_short, at_rt_dates(by_short, short), at_rt_dates(by_long, long)), interval)
        for by_short, by_long in zip((*short.interval(), short.rate), (*long.interval(), long.rate), strict=True)
    )
    return RtHistory(dates, low, mid, high)
