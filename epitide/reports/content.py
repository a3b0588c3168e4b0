"""Everything that one publication shows."""

import datetime as dt
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import pandas as pd

from epitide.panel import Panel
from epitide.vocabulary import Mode


@dataclass(frozen=True)
class Content:
    """The tables have the columns given in `epitide.tables`, and any of them can be empty.

    `revised` says that the data reached the workspace after the origin, so is not what was known then.
    `forecasts` can hold an earlier origin for the regions that a partial run carried forward.
    `accuracy` is `summarise_scores` by signal, period, mode and revised, over the last `accuracy_days` days.
    `downloads` maps a table's name to its files, which sit beside the pages.
    `stale` holds a sentence for each source whose data had not come in time.
    `caveats` holds, by model, a sentence that must be shown wherever that model's or the ensemble's scores are.
    """

    title: str
    origin: dt.date
    mode: Mode
    revised: bool
    simulated: bool
    published_at: dt.datetime
    newest_observation: dt.date
    credits: Sequence[str]
    panels: Sequence[Panel]
    regions: pd.DataFrame
    forecasts: pd.DataFrame
    waves: pd.DataFrame
    accuracy: pd.DataFrame
    accuracy_days: int
    problems: pd.DataFrame
    downloads: Mapping[str, Sequence[str]]
    stale: Sequence[str] = ()
    caveats: Mapping[str, str] = field(default_factory=dict)
