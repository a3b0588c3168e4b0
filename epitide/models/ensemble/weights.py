"""The weights that members earn: exponential weighting of their recent out-of-sample WIS."""

import numpy as np

from epitide.models.ensemble.combination import weighted_mean
from epitide.models.ensemble.exponential_weighting import exponential_weights
from epitide.models.ensemble.record import Record
from epitide.models.evaluation.scores import weighted_interval_score
from epitide.panel import Floats

RATES = (0, 1, 2, 4)
# With this many weeks of outcomes, a member's record is believed by half. The rest pulls the weights towards equal.
EVEN_TRUST_WEEKS = 6


def earned_weights(record: Record, weeks: int) -> Floats:
    """[member, horizon], with a mean of 1 over the members, at the rate that would have combined the record best."""
    scores = np.stack([weighted_interval_score(quantiles, record.observed) for quantiles in record.quantiles])
    losses = _relative_losses(record, scores, weeks)
    candidates = [exponential_weights(losses.T, rate).T * len(record.members) for rate in RATES]
    column = record.horizon.clip(max=weeks) - 1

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
