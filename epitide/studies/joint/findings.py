"""What the scores say, in sentences."""

from typing import Final

import pandas as pd

from epitide.studies.joint.experiment import MIN_MAX_MAIN, MIN_MAX_PRIVATE
from epitide.studies.joint.published import COUNTS, MAIN, PLAIN, PRIVATE
from epitide.studies.joint.scoring import paired_tests
from epitide.studies.joint.service import DEFAULT_ENSEMBLE
from epitide.studies.joint.steps import ANCHOR, DRIFT, LAST_VALUE

_ALPHA: Final = 0.05


def findings(regions: pd.DataFrame, targets: pd.DataFrame) -> list[str]:
    """Both are [case, model]."""
    medians = regions.groupby("count").median().loc[list(COUNTS)]

    def scores(*models: str) -> str:
        return ", ".join(f"{score:.2f}" for score in medians[list(models)].min(axis="columns"))

    found = [
        f"Does sharing help? Against the same network trained on each region alone, Main {verdict(regions, PRIVATE)}.",
        f"On the paper's own targets, against that same network, it {verdict(targets, PRIVATE)}.",
        f"Against a plain LSTM, in every region, it {verdict(regions, PLAIN)}.",
        f"Against the anchor with no network, it {verdict(regions, ANCHOR)}.",
    ]
    if MIN_MAX_MAIN in regions:
        shared = verdict(regions, MIN_MAX_PRIVATE, MIN_MAX_MAIN)
        found.append(f"With the paper's scale and loss, and against training alone, Main {shared}.")
    return [
        *found,
        f"The median region's RMSSE for active, recovered and dead is {scores(MAIN)} for Main, "
        f"{scores(LAST_VALUE, DRIFT)} for the better of last value and drift, and {scores(DEFAULT_ENSEMBLE)} for the "
        "default ensemble.",
    ]


def verdict(losses: pd.DataFrame, other: str, control: str = MAIN) -> str:
    """The p-value is for this one comparison."""
    test = paired_tests(losses[[control, other]], control).iloc[0]
    outcome = "is not clearly different" if test["p"] >= _ALPHA else "is better" if test["ratio"] < 1 else "is worse"
    return (
        f"{outcome}: its RMSSE is {test['ratio']:.3f} times as large, and lower in {test['wins']:.0f} of "
        f"{test['pairs']:.0f} (p = {test['p']:.2g})"
    )
