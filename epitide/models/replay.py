"""Origin after origin in memory: what the store carries between runs, for callers that have no store."""

import datetime as dt
from collections.abc import Sequence

import pandas as pd

from epitide import tables, track_record
from epitide.models.forecasting import Fits, Forecasts, ForecastStep, Predictions, Setup
from epitide.panel import Panel


class Replay:
    """Give it the origins in their order. It detects no waves, so none makes a full fit due."""

    def __init__(self, setup: Setup) -> None:
        self.setup = setup
        self.fits: Fits = {}
        self._recorded: dict[dt.date, pd.DataFrame] = {}

    def forecast(
        self, panels: Sequence[Panel], truths: pd.DataFrame, predicted: Predictions | None = None
    ) -> Forecasts:
        """`truths` are the outcomes that were known at the panels' origin. `predicted` is as in the step."""
        origin, has_months = panels[0].origin, any(panel.period == "month" for panel in panels)
        past = [self._recorded[day] for day in track_record.recorded_origins(self._recorded, origin, has_months)]
        recorded = pd.concat([tables.empty(tables.FORECASTS), *past], ignore_index=True)
        record = track_record.with_truths(track_record.by_own_period(recorded, origin), truths)
        made = ForecastStep(panels, self.setup, record).run(self.fits, predicted, keeps_predictions=True)
        self.fits = {**self.fits, **made.fits}
        since = track_record.first_day(origin, has_months)
        self._recorded = {day: rows for day, rows in self._recorded.items() if day >= since}
        self._recorded[origin] = made.table[track_record.is_recorded(made.table)]
        return made
