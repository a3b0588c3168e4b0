"""The members' earlier forecasts of one signal, side by side with what then happened."""

from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd

from epitide.models.ensemble.combination import to_scale
from epitide.panel import Flags, Floats, Ints, Panel
from epitide.vocabulary import BASELINE, ENSEMBLE, PERIOD_DAYS, QUANTILE_COLUMNS, Period

HALF_LIFE_WEEKS = 8
# A horizon has few outcomes of its own, so it borrows from its neighbours: each week apart counts this much less.
NEIGHBOUR_SHARE = 0.5


@dataclass(frozen=True)
class Record:
    """`quantiles` is [member, task, level], NaN where a member made no forecast; the other arrays are [task].

    Values are on the ensemble's scale. `age_weeks` is the time since the target.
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
            & track_record["region"].isin(panel.regions)
            & ~track_record["model"].isin([BASELINE, ENSEMBLE])
        ]
        kind = panel.signals[signal].kind
        member, members = pd.factorize(rows["model"], sort=True)
        task = rows.groupby(["origin_date", "region", "target_date"]).ngroup().to_numpy()
        tasks = rows.iloc[np.unique(task, return_index=True)[1]]
        quantiles = np.full((len(members), len(tasks), len(QUANTILE_COLUMNS)), np.nan)
        quantiles[member, task] = to_scale(rows[QUANTILE_COLUMNS].to_numpy(float), kind)
        return cls(
            period=period,
            members=list(members),
            quantiles=quantiles,
            observed=to_scale(tasks["observed"].to_numpy(float), kind),
            horizon=tasks["horizon"].to_numpy(int),
            age_weeks=(pd.Timestamp(panel.origin) - tasks["target_date"]).dt.days.to_numpy() / 7,
        )

    @property
    def recency(self) -> Floats:
        return np.asarray(0.5 ** (self.age_weeks / HALF_LIFE_WEEKS))

    def nearness(self, horizons: Ints) -> Floats:
        """[task, horizon]: how much each outcome says about a forecast at that horizon, whatever its age."""
        weeks_apart = np.abs(self.horizon[:, None] - horizons) * PERIOD_DAYS[self.period] / 7
        return np.asarray(NEIGHBOUR_SHARE**weeks_apart)

    def weeks_of_outcomes(self, tasks: Flags) -> int:
        return len(np.unique(self.age_weeks[tasks].round()))
