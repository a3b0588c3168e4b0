"""Which regions are scored on which days, what each model may see, the one score that all get, and its test."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Final, Self

import numpy as np
import pandas as pd
from scipy import stats

from epitide.models.forecasters.papers.joint.settings import HORIZON
from epitide.models.forecasters.papers.joint.windows import Split
from epitide.models.forecasters.papers.sird.covariates import Covariates
from epitide.models.forecasters.papers.sird.rates import HISTORY_DAYS, Compartments, rmsse
from epitide.models.history import thinned
from epitide.panel import Floats, Ints, last_observed
from epitide.studies.joint.data import COUNTS, FIRST_DAY, WHOLE_YEAR, EastJava, Group

EVERY_REGION: Final = "Every region"

CASE = ["group", "region", "count"]
# A forecast can be exact, and a ratio of scores needs them above zero.
_SMALLEST_SCORE = 0.01


@dataclass(frozen=True)
class Trial:
    """One split, which every model is given. `ends` are the last known days of the test forecasts of `targets`."""

    group: str
    name: str
    compartments: Compartments
    covariates: Covariates
    targets: tuple[int, ...]
    split: Split
    ends: Ints

    @classmethod
    def of(cls, data: EastJava, group: Group, name: str, targets: tuple[int, ...], most_origins: int) -> Self:
        """The dates are those of the targets, and the other regions are split on them too."""
        compartments = group_days(data.compartments, group)
        days = np.flatnonzero(np.isfinite(compartments.active[list(targets)]).any(axis=0))
        split = split_days(int(days[0]), int(days[-1]))
        ends = thinned(np.arange(split.known_days - 1, days[-1] - HORIZON + 1), most_origins)
        return cls(group.name, name, compartments, _varying(data.covariates, split), targets, split, ends)

    @property
    def label(self) -> str:
        return f"{self.group}, {self.name}"


def target_trials(data: EastJava, group: Group, most_origins: int) -> list[Trial]:
    """Targets whose days end together share a trial."""
    active = group_days(data.compartments, group).active
    by_last_day: dict[int, list[int]] = {}
    for row in sorted(map(data.regions.index, group.targets)):
        by_last_day.setdefault(int(last_observed(active[row])), []).append(row)
    return [
        Trial.of(data, group, " and ".join(data.regions[row] for row in rows), tuple(rows), most_origins)
        for rows in by_last_day.values()
    ]


def every_region_trial(data: EastJava, most_origins: int) -> Trial:
    return Trial.of(data, WHOLE_YEAR, EVERY_REGION, tuple(range(len(data.regions))), most_origins)


def group_days(compartments: Compartments, group: Group) -> Compartments:
    """NaN outside each region's days in the group."""
    so_far = np.isfinite(compartments.active).cumsum(axis=1)
    inside = (so_far <= group.days) & (np.arange(so_far.shape[1]) <= (group.last_day - FIRST_DAY).days)
    return compartments.map(lambda array: np.where(inside, array, np.nan), compartments.population)


def split_days(first: int, last: int) -> Split:
    """Half of the windows train, a quarter validate and a quarter test, and no day is forecast in two of those."""
    start = first + HISTORY_DAYS + 1
    windows = last + 1 - start - 3 * (HORIZON - 1)
    training_days = start + windows // 2 + HORIZON - 1
    return Split(training_days, training_days + windows // 4 + HORIZON - 1)


def _varying(covariates: Covariates, split: Split) -> Covariates:
    """The rest would be hidden from every network, and only cost time."""
    days = split.training_days
    values = np.concatenate([covariates.past[:, :days], covariates.events[:, :days]], axis=-1)
    varies = np.ptp(values, axis=1).any(axis=0)
    return covariates.only([name for name, varying in zip(covariates.names, varies, strict=True) if varying])


def score(trial: Trial, counts: Mapping[str, Floats], regions: Sequence[str]) -> pd.DataFrame:
    """A row for each model, seed, target and count: its mean RMSSE, and how many windows have none."""
    parts = []
    for model, values in counts.items():
        scores = rmsse(values, trial.compartments[np.array(trial.targets)], trial.ends).swapaxes(-1, -2)
        levels = [range(len(scores)), [regions[target] for target in trial.targets], COUNTS]
        index = pd.MultiIndex.from_product(levels, names=["seed", "region", "count"])
        windows = pd.DataFrame(scores.reshape(len(index), -1), index)
        summary = pd.DataFrame({"rmsse": windows.mean(axis="columns"), "undefined": windows.isna().sum(axis="columns")})
        parts.append(summary.reset_index().assign(model=model, group=trial.group, windows=len(trial.ends)))
    return pd.concat(parts, ignore_index=True)


def by_case(scores: pd.DataFrame) -> pd.DataFrame:
    """[case, model]: the mean over seeds. A case with no score at all is left out."""
    return scores.pivot_table(values="rmsse", index=CASE, columns="model", sort=False).dropna()


def paired_tests(losses: pd.DataFrame, control: str) -> pd.DataFrame:
    """By model: Wilcoxon's signed-rank test of the log of the control's RMSSE over the model's.

    A region's three counts move together, so they are averaged into one pair. `holm` allows for the number of models.
    """
    logs = losses.clip(lower=_SMALLEST_SCORE).apply(np.log).groupby(["group", "region"]).mean()
    gaps = logs.drop(columns=control).rsub(logs[control], axis="index")
    p = pd.Series({model: stats.wilcoxon(gap).pvalue if gap.any() else 1.0 for model, gap in gaps.items()})
    holm = (p.sort_values() * np.arange(len(p), 0, -1)).cummax().clip(upper=1)
    columns = {"ratio": gaps.mean().apply(np.exp), "wins": (gaps < 0).sum(), "pairs": len(gaps), "p": p, "holm": holm}
    return pd.DataFrame(columns).loc[gaps.columns]
