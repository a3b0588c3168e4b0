"""The members' earlier forecasts of one signal, side by side with what then happened."""

from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd

from epitide.models.forecasters.ensemble.combination import to_scale
from epitide.panel import Floats, Ints, Panel
from epitide.vocabulary import BASELINE, ENSEMBLE, QUANTILE_COLUMNS


@dataclass(frozen=True)
class Record:
    """`quantiles` is [member, task, level], NaN where a member made no forecast; the other arrays are [task].

    Values are on the ensemble's scale. `age_weeks` is the time since the target.
    """

    members: list[str]
    quantiles: Floats
    observed: Floats
    horizon: Ints
    age_weeks: Floats

    @classmethod
    def of_weeks(cls, track_record: pd.DataFrame, panel: Panel, signal: str) -> Self:
        rows = track_record[
            (track_record["signal"] == signal)
            & (track_record["period"] == "week")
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
            members=list(members),
            quantiles=quantiles,
            observed=to_scale(tasks["observed"].to_numpy(float), kind),
            horizon=tasks["horizon"].to_numpy(int),
            age_weeks=(np.datetime64(panel.origin) - tasks["target_date"].to_numpy()) / np.timedelta64(7, "D"),
        )
