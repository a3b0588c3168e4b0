"""The one score that every model gets, and the test of whether two models differ."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd
from scipy import stats

from epitide.models.forecasters.papers.joint.windows import HISTORY_DAYS, HORIZON
from epitide.models.forecasters.papers.sird.rates import Compartments, naive_error
from epitide.panel import Floats, Ints
from epitide.studies.joint.design import Trial
from epitide.studies.joint.published import COUNTS

CASE = ["group", "region", "count"]
# A forecast can be exact, and a ratio of scores needs them above zero.
_SMALLEST_SCORE = 0.01


def rmsse(counts: Floats, compartments: Compartments, ends: Ints) -> Floats:
    """[..., region, window, 3] for [..., region, window, day, 3] forecasts of the days after `ends`.

    It is NaN after a flat history, which gives no scale.
    """
    scale = naive_error(compartments.windows(ends, HISTORY_DAYS).counts)
    errors = counts - compartments.windows(ends + HORIZON, HORIZON).counts
    return np.asarray(np.sqrt((errors**2).mean(axis=-2) / np.where(scale > 0, scale, np.nan)))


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
