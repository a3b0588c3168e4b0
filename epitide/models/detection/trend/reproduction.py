"""The renewal equation, I(t) = Rt Σ w(s) I(t - s), where w is the generation interval."""

import math

import numpy as np

from epitide.config.estimates import GenerationInterval
from epitide.panel import Floats


def reproduction_number(rate: Floats, interval: GenerationInterval) -> Floats:
    """The equation's solution for counts that grow at `rate` per day: 1 / Σ w(s) exp(-rate s), for a gamma w.

    It is 0 for a fall as fast as the tail of w, or faster.
    """
    mean, sd = interval
    return np.asarray(np.maximum(1 + rate * sd**2 / mean, 0) ** (mean / sd) ** 2)


def rt_age_days(span_days: Floats, interval: GenerationInterval) -> Floats:
    """Whole days from the date that Rt refers to until the last day of the later span.

    The growth rate belongs where the spans meet. Rt on a day reflects growth over the generation before it, on average
    E[s²] / 2E[s] days earlier, so its date is that much later.
    """
    mean, sd = interval
    return np.asarray(np.round(span_days - 0.5 - (mean**2 + sd**2) / (2 * mean)).clip(min=0))


def generation_weights(interval: GenerationInterval) -> Floats:
    """w for 1, 2, 3... days."""
    mean, sd = interval
    days = np.arange(1.0, math.ceil(mean + 4 * sd) + 1)
    log_density = ((mean / sd) ** 2 - 1) * np.log(days) - days * mean / sd**2
    weights = np.exp(log_density - log_density.max())
    return np.asarray(weights / weights.sum())
