"""Checks of a series against something else: tests against cases, and a level against the population."""

from collections.abc import Sequence
from typing import Final

import numpy as np
import pandas as pd

from epitide.panel import known_median
from epitide.problems import ProblemKind
from epitide.quality.cleaning.draft import Draft, gather
from epitide.quality.cleaning.redating import past_weights
from epitide.quality.reported import Reported

DIP_SHARE: Final = 0.25
CATCH_UP_RATIO: Final = 1.5


def drop_too_few_tests(tests: Draft, blocks: Sequence[Reported]) -> None:
    """Make a lone dip to no more tests than cases unknown, unless the next report makes up for it."""
    own = tests.reported
    for cases in blocks:
        if (cases.signal, cases.period, cases.dates[-1]) != ("cases", own.period, own.dates[-1]):
            continue
        of_cases = pd.Index(cases.regions).get_indexer(pd.Index(own.regions))
        length = min(len(own.dates), len(cases.dates))
        positives = np.full(own.values.shape, np.nan)
        positives[of_cases >= 0, -length:] = cases.values[of_cases[of_cases >= 0], -length:]
        rows, positions = np.nonzero((tests.values >= 0) & (tests.values <= positives) & (positives > 0))
        before, after = tests.before(rows, positions), gather(tests.values, rows, positions, np.array([1]))[:, 0]
        usual = known_median(before)
        low = DIP_SHARE * usual
        lone = (tests.values[rows, positions] < low) & (before[:, -1] > low) & (tests.covers[rows, positions] == 1)
        lone &= ~((after < low) | (after > CATCH_UP_RATIO * usual))
        for row, position in zip(rows[lone], positions[lone], strict=True):
            earlier, count = tests.values[row, :position], tests.values[row, position]
            weights = past_weights(earlier, tests.period_days)
            if not weights.any():
                continue
            earlier += weights * (count / weights.sum())
            tests.values[row, position] = np.nan
            detail = (
                f"{count:,.0f} tests cannot have found {positives[row, position]:,.0f} cases. They are moved to "
                "earlier dates, and this date's tests and positivity count as unknown."
            )
            tests.record(ProblemKind.TOO_FEW_TESTS, detail, row, position)


def warn_above_population(draft: Draft, regions: pd.DataFrame) -> None:
    population = regions.set_index("region")["population"].reindex(list(draft.reported.regions)).to_numpy(dtype=float)
    above = (draft.values > population[:, None]) & (population[:, None] > 0)
    for row in np.flatnonzero(above.any(axis=1)).tolist():
        detail = (
            f"The level reaches {np.nanmax(draft.values[row]):,.0f}, above the population of {population[row]:,.0f}. "
            "It is kept, since visitors or an old census can explain that."
        )
        draft.record(ProblemKind.ABOVE_POPULATION, detail, row, int(above[row].argmax()))
