"""Outbreak alarms, trends and Rt. They follow from an origin's data alone, so they are not stored.

No forecast needs them, so a daily run has another process find them meanwhile.
"""

import logging
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import TYPE_CHECKING, Final
from weakref import WeakKeyDictionary

import pandas as pd

from epitide import tables
from epitide.config.estimates import OutbreakSettings, TrendSettings
from epitide.models.detection.outbreaks import detect_outbreaks
from epitide.models.detection.trend import RtHistory, estimate_trends, rt_history
from epitide.models.execution.pools import on_spare_process
from epitide.models.execution.workers import FEWEST_ROWS_TO_SHARE, Workers
from epitide.panel import Panel
from epitide.quality.reported import Reported

if TYPE_CHECKING:
    from epitide.quality.prepare import Prepared

logger = logging.getLogger(__name__)

RT_WEEKS: Final = 16
# Fewer take less time than another process takes to start.
FEWEST_COUNTS_TO_SHARE = 100_000

_indicators: Final[WeakKeyDictionary["Prepared", "Indicators"]] = WeakKeyDictionary()
_under_way: Final[WeakKeyDictionary["Prepared", Callable[[], "Indicators"]]] = WeakKeyDictionary()


@dataclass
class Indicators:
    """Each is found when it is first asked for. `counts` are as reported, and `regions` are those to publish."""

    panels: Sequence[Panel]
    counts: Sequence[Reported]
    regions: pd.Series
    outbreak_settings: OutbreakSettings
    trend_settings: TrendSettings
    workers: Workers

    @cached_property
    def outbreaks(self) -> pd.DataFrame:
        """Cleaning would take a true spike for a backlog, and move it to earlier dates."""
        settings = self.outbreak_settings
        found = (
            detect_outbreaks(
                block.values, block.regions, block.dates, block.period, settings, block.span, workers=self.workers
            ).assign(signal=block.signal)
            for block in self.counts
        )
        every = (tables.coded(tables.conform(one, tables.OUTBREAKS)) for one in found)
        return tables.stacked([one[one["region"].isin(self.regions)] for one in every], tables.OUTBREAKS)

    @cached_property
    def trends(self) -> pd.DataFrame:
        found = [estimate_trends(panel, self.trend_settings) for panel in self.panels]
        return pd.concat([tables.empty(tables.TRENDS), *found], ignore_index=True)

    @cached_property
    def rt(self) -> dict[tuple[int, str], RtHistory]:
        """By a panel's position and a count that is forecast."""
        return {
            (at, name): rt_history(panel, name, self.trend_settings, 7 * RT_WEEKS // panel.period_days)
            for at, panel in enumerate(self.panels)
            for name in panel.forecast_signals
            if panel.period != "month" and panel.signals[name].kind == "count"
        }


def indicators_of(data: "Prepared") -> Indicators:
    if data not in _indicators:
        config, regions = data.config, data.regions["region"]
        counts = [cleaned.reported for cleaned in data.blocks if cleaned.reported.kind == "count"]
        _indicators[data] = Indicators(
            data.panels, counts, regions, config.outbreaks, config.trend, Workers.of(config.training)
        )
    if outcome := _under_way.pop(data, None):
        try:
            _indicators[data] = outcome()
        except Exception as error:  # They are then found here, where a failure is reported.
            logger.debug("The other process did not find the indicators.", exc_info=error)
    return _indicators[data]


def start_finding_indicators(data: "Prepared") -> None:
    """Unless there is no spare core, or so many series that their partitions fill every core."""
    indicators = indicators_of(data)
    is_worth_it = sum(block.values.size for block in indicators.counts) >= FEWEST_COUNTS_TO_SHARE
    is_large = sum(len(block.regions) for block in indicators.counts) >= FEWEST_ROWS_TO_SHARE
    if is_worth_it and not is_large and indicators.workers.threads > 1:
        _under_way[data] = on_spare_process(partial(_all_found, replace(indicators, workers=Workers())))


def _all_found(indicators: Indicators) -> Indicators:
    """Without the series, which need not travel back."""
    _ = indicators.outbreaks, indicators.trends, indicators.rt
    indicators.panels = indicators.counts = ()
    return indicators
