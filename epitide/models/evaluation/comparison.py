"""Whether models differ over many cases: the Friedman, Iman-Davenport and Bonferroni-Dunn tests (Demšar, 2006)."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import pandas as pd
from scipy import special


@dataclass(frozen=True)
class Comparison:
    """`mean_ranks` has the best model first. `f` and `p` are Iman and Davenport's, for "all models are alike"."""

    mean_ranks: dict[str, float]
    cases: int
    chi_squared: float
    f: float
    p: float
    critical_difference: float
    alpha: float

    @property
    def significant(self) -> bool:
        return self.p < self.alpha

    def differing_from(self, control: str) -> list[str]:
        """The models that rank clearly better or worse than `control`. None do unless the overall test is passed."""
        gaps = {model: abs(rank - self.mean_ranks[control]) for model, rank in self.mean_ranks.items()}
        return [model for model, gap in gaps.items() if self.significant and gap >= self.critical_difference]


def compare(losses: pd.DataFrame, alpha: float = 0.05) -> Comparison | None:
    """Rank the columns (models) in each row (case): 1 is the lowest loss, and ties share their mean rank.

    A case that lacks any model's loss is left out. With fewer than two cases or two models there is no comparison.
    """
    complete = losses.dropna()
    cases, models = complete.shape
    if cases < 2 or models < 2:
        return None
    ranks = complete.rank(axis="columns").mean().sort_values(kind="stable")
    mean_ranks = {str(model): float(rank) for model, rank in ranks.items()}
    chi_squared = friedman(list(mean_ranks.values()), cases)
    f, p = iman_davenport(chi_squared, cases, models)
    return Comparison(mean_ranks, cases, chi_squared, f, p, critical_difference(cases, models, alpha), alpha)


def friedman(mean_ranks: Sequence[float], cases: int) -> float:
    """Friedman's chi-squared. It has no correction for ties, so many ties make the test cautious."""
    models = len(mean_ranks)
    return 12 * cases / (models * (models + 1)) * sum((rank - (models + 1) / 2) ** 2 for rank in mean_ranks)


def iman_davenport(chi_squared: float, cases: int, models: int) -> tuple[float, float]:
    """F and its p-value.

    When all cases give the same order, F is infinite however few they are, so p is the exact chance of that.
    """
    greatest = cases * (models - 1)
    if math.isclose(chi_squared, greatest):
        return math.inf, math.exp(-(cases - 1) * math.lgamma(models + 1))
    f = (cases - 1) * chi_squared / (greatest - chi_squared)
    return f, float(special.fdtrc(models - 1, (models - 1) * (cases - 1), f))


def critical_difference(cases: int, models: int, alpha: float = 0.05) -> float:
    """The least gap in mean rank from one control model that the two-sided Bonferroni-Dunn test calls real."""
    q = float(special.ndtri(1 - alpha / 2 / (models - 1)))
    return q * math.sqrt(models * (models + 1) / (6 * cases))
