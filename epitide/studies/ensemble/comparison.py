"""One series' forecasts side by side: weighted from earlier outcomes alone, and scored by one function."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Final, NamedTuple

import numpy as np
import pandas as pd
from numpy.lib.stride_tricks import sliding_window_view

from epitide.models.ensemble.weights import Weighting, search_rate
from epitide.panel import Floats, Ints
from epitide.studies.ensemble.data import DAYS, HORIZON, KNOWN_DAYS, TEST_DAYS, TRAINING_DAYS

ARIMA, LSTM, WEIGHTED = PAPER_MODELS = ("ARIMA", "Stacked LSTM", "Weighted pair")
NAIVE, SERVICE, SERVICE_LSTM = ADDED_MODELS = ("Seasonal naive", "Default ensemble", "Default stacked_lstm")
MODELS: Final = (*PAPER_MODELS, *ADDED_MODELS)
# Origins whose 15 days do not overlap, counted from the first test day. The last is the final origin.
ROUNDS: Final = np.arange(TEST_DAYS % HORIZON, TEST_DAYS + 1, HORIZON)


class Scores(NamedTuple):
    """`bias` is the mean of forecast minus observed. `mape_pct` leaves out days without a positive count."""

    rmse: float
    mape_pct: float
    bias: float


@dataclass(frozen=True)
class Comparison:
    """Tables by date, with `observed` and each model. `fifteen_days` joins the forecasts from each of `ROUNDS`.

    The weightings are those that were learned by the final origin.
    """

    one_day: pd.DataFrame
    fifteen_days: pd.DataFrame
    one_day_weighting: Weighting
    fifteen_day_weighting: Weighting

    @property
    def final(self) -> pd.DataFrame:
        return self.fifteen_days.iloc[-HORIZON:]


def compare(counts: Floats, forecasts: Mapping[str, Floats]) -> Comparison:
    """`forecasts` is [origin, day ahead] by model."""
    observed = sliding_window_view(counts[TRAINING_DAYS:], HORIZON)
    span = float(np.ptp(counts[:TRAINING_DAYS]))

    def side_by_side(origins: Ints | slice, ahead: int, first_day: int) -> tuple[pd.DataFrame, Weighting]:
        columns = {name: values[origins, :ahead] for name, values in {"observed": observed, **forecasts}.items()}
        pair = np.stack([columns[ARIMA], columns[LSTM]], axis=-1)
        weightings = [search_rate(pair[:done] / span, columns["observed"][:done] / span) for done in range(len(pair))]
        columns[WEIGHTED] = np.array([one @ found.weights for one, found in zip(pair, weightings, strict=True)])
        table = pd.DataFrame({name: values.ravel() for name, values in columns.items()})
        return table.set_axis(DAYS[first_day : first_day + len(table)]), weightings[-1]

    one_day, daily = side_by_side(slice(None), 1, TRAINING_DAYS)
    fifteen_days, by_round = side_by_side(ROUNDS, HORIZON, TRAINING_DAYS + int(ROUNDS[0]))
    return Comparison(one_day[one_day.index < DAYS[KNOWN_DAYS]], fifteen_days, daily, by_round)


def score(days: pd.DataFrame, model: str) -> Scores:
    """NaN unless the model forecast every day."""
    observed = days["observed"].to_numpy()
    errors, positive = days[model].to_numpy() - observed, observed > 0
    shares = np.abs(errors[positive]) / observed[positive]
    return Scores(float(np.sqrt(np.mean(errors**2))), float(100 * shares.mean()), float(errors.mean()))
