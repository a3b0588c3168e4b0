"""The members' weighted mean, level by level, and their weights: normalised exponential weighting of past losses.

The service's members earn theirs by their recent out-of-sample WIS. The learning rate is Maaliw and others' lambda.
"""

from dataclasses import dataclass
from typing import Final, Self

import numpy as np
import numpy.typing as npt
import pandas as pd

from epitide.models.evaluation.scores import weighted_interval_score
from epitide.models.history import units_of
from epitide.panel import Flags, Floats, Ints, Panel
from epitide.periods import MEAN_MONTH_DAYS
from epitide.vocabulary import BASELINE, ENSEMBLE, PERIOD_DAYS, QUANTILE_COLUMNS, Period

HALF_LIFE_WEEKS = 8
# A horizon has few outcomes of its own, so it borrows from its neighbours: each week apart counts this much less.
NEIGHBOUR_SHARE = 0.5

RATES = (0, 1, 2, 4)
# With this many weeks of outcomes, a member's record is believed by half. The rest pulls the weights towards equal.
EVEN_TRUST_WEEKS = 6

SEARCHED_RATES: Final = tuple(tenths / 10 for tenths in range(11))


def to_scale(values: Floats, units: Floats) -> Floats:
    """Forecasts are combined as log(1 + x), so that one runaway member cannot dominate. A rate's x is in its units."""
    return np.log1p(values / units)


def from_scale(values: Floats, units: Floats) -> Floats:
    return np.asarray(units * np.expm1(values))


def weighted_mean(quantiles: Floats, weights: Floats) -> Floats:
    """Combine [member, ..., level] by [member, ...] weights, shared out among the members present. NaN without any."""
    present = weights * np.isfinite(quantiles[..., 0])
    total = present.sum(axis=0)
    summed = np.einsum("m...,m...l->...l", present, np.nan_to_num(quantiles))
    return np.asarray(summed / np.where(total > 0, total, np.nan)[..., None])


@dataclass(frozen=True)
class Record:
    """`quantiles` is [member, task, level], NaN where a member made no forecast; the other arrays are [task].

    Values are on the ensemble's scale. `age_weeks` is the time since the target. In a monthly record, a month counts
    as a week.
    """

    period: Period
    members: list[str]
    quantiles: Floats
    observed: Floats
    horizon: Ints
    age_weeks: Floats

    @classmethod
    def of(cls, track_record: pd.DataFrame, panel: Panel, signal: str, period: Period) -> Self:
        rows = track_record[
            (track_record["signal"] == signal)
            & (track_record["period"] == period)
            & (track_record["observed"] >= 0)
            & ~track_record["model"].isin([BASELINE, ENSEMBLE])
        ]
        positions = panel.rows_of(rows["region"].tolist())
        rows, units = rows[positions >= 0], units_of(panel.signals[signal])[positions[positions >= 0]]
        member, members = pd.factorize(rows["model"], sort=True)
        task = rows.groupby(["origin_date", "region", "target_date"]).ngroup().to_numpy()
        firsts = np.unique(task, return_index=True)[1]
        tasks = rows.iloc[firsts]
        quantiles = np.full((len(members), len(tasks), len(QUANTILE_COLUMNS)), np.nan)
        quantiles[member, task] = to_scale(rows[QUANTILE_COLUMNS].to_numpy(float), units[:, None])
        return cls(
            period=period,
            members=list(members),
            quantiles=quantiles,
            observed=to_scale(tasks["observed"].to_numpy(float), units[firsts]),
            horizon=tasks["horizon"].to_numpy(int),
            age_weeks=(pd.Timestamp(panel.origin) - tasks["target_date"]).dt.days.to_numpy() / _week_days(period),
        )

    @property
    def recency(self) -> Floats:
        return np.asarray(0.5 ** (self.age_weeks / HALF_LIFE_WEEKS))

    def nearness(self, horizons: Ints) -> Floats:
        """[task, horizon]: how much each outcome says about a forecast at that horizon, whatever its age."""
        weeks_apart = np.abs(self.horizon[:, None] - horizons) * min(PERIOD_DAYS[self.period], 7) / 7
        return np.asarray(NEIGHBOUR_SHARE**weeks_apart)

    def weeks_of_outcomes(self, tasks: Flags) -> int:
        return len(np.unique(self.age_weeks[tasks].round()))


def _week_days(period: Period) -> float:
    return MEAN_MONTH_DAYS if period == "month" else 7


def earned_weights(record: Record, weeks: int) -> Floats:
    """[member, horizon], with a mean of 1 over the members, at the rate that would have combined the record best."""
    scores = np.stack([weighted_interval_score(quantiles, record.observed) for quantiles in record.quantiles])
    losses = _relative_losses(record, scores, weeks)
    candidates = [exponential_weights(losses.T, rate).T * len(record.members) for rate in RATES]
    column = record.horizon.clip(1, weeks) - 1

    def loss_of(weights: Floats) -> float:
        combined = weighted_mean(record.quantiles, weights[:, column])
        return float(np.nansum(record.recency * weighted_interval_score(combined, record.observed)))

    return min(candidates, key=loss_of)


def _relative_losses(record: Record, scores: Floats, weeks: int) -> Floats:
    """[member, horizon]: the log of a member's WIS over the typical member's, on the tasks that it forecast."""
    made = np.isfinite(scores)
    relevance = record.recency[:, None] * record.nearness(np.arange(1, weeks + 1))
    own, typical = np.nan_to_num(scores) @ relevance, (made * np.nanmedian(scores, axis=0)) @ relevance
    tiny = np.finfo(float).eps
    outcome_weeks = np.array([record.weeks_of_outcomes(tasks) for tasks in made])
    trust = outcome_weeks / (outcome_weeks + EVEN_TRUST_WEEKS)
    return np.asarray(trust[:, None] * np.log((own + tiny) / (typical + tiny)).clip(-3, 3))


@dataclass(frozen=True)
class Weighting:
    """`weights` is [member], after the last round. `rmse` is the error that `rate` gave in the search."""

    rate: float
    weights: Floats
    rmse: float


def exponential_weights(summed_losses: npt.ArrayLike, rate: float) -> Floats:
    """softmax(-rate * loss) over the last axis.

    A member whose loss is NaN or infinite gets no weight. Where that is true of every member, all weights are 0.
    """
    if not 0 <= rate < np.inf:
        raise ValueError(f"The learning rate must be 0 or more, not {rate}.")
    losses = np.asarray(summed_losses, dtype=float)
    present = np.isfinite(losses)
    least = np.min(losses, axis=-1, keepdims=True, where=present, initial=np.inf)
    shares = np.exp(-rate * np.subtract(losses, least, where=present, out=np.zeros_like(losses))) * present
    # The best member's share is 1, so the floor only acts where there is no member.
    return np.asarray(shares / shares.sum(axis=-1, keepdims=True).clip(min=1))


def search_rate(forecasts: Floats, observed: Floats) -> Weighting:
    """The rate whose weighted mean has the least RMSE, for [round, target, member] forecasts of [round, target].

    Rounds are in time order. Each is combined with weights from the rounds before it: judged on its own losses, the
    highest rate would nearly always win. A target that lacks its outcome or any forecast is left out, and a tie goes to
    the lower rate.

    The loss is the squared error, so scale the values to about [0, 1]: raw counts give one member all the weight.
    """
    errors = forecasts - observed[..., None]
    complete = np.isfinite(errors).all(axis=-1, keepdims=True)
    errors = np.where(complete, errors, 0)
    losses = np.square(errors).sum(axis=1)
    known_losses = np.pad(losses.cumsum(axis=0), ((1, 0), (0, 0)))[: len(losses)]

    def rmse(rate: float) -> float:
        combined = (errors * exponential_weights(known_losses, rate)[:, None]).sum(axis=-1)
        return float(np.sqrt(np.square(combined).sum() / max(int(complete.sum()), 1)))

    best = min(SEARCHED_RATES, key=rmse)
    return Weighting(best, exponential_weights(losses.sum(axis=0), best), rmse(best))
