"""How accurate the forecasts of each series have been, for its page."""

from collections import defaultdict
from typing import Any, Final

import numpy as np

from epitide.reports.site.views import SignalView
from epitide.reports.site.wording import basis
from epitide.vocabulary import ENSEMBLE

# With fewer scored forecasts than this, one miss would decide the figures.
FEWEST_IN_A_REGION: Final = 10

_FIGURES: Final = ["relative_wis", "coverage_50", "coverage_95"]


def record_notes(view: SignalView) -> defaultdict[int, list[list[Any]]]:
    """By row: the basis, the number of forecasts and, if those are enough, `_FIGURES` in percent."""
    found: defaultdict[int, list[list[Any]]] = defaultdict(list)
    for board in view.content.leaderboards:
        if board.signal == view.name:
            regions, title = board.by["region"], basis(board.mode, board.revised)
            rows = view.rows_of(regions[regions["model"] == ENSEMBLE].assign(signal=view.name))
            figures = np.round(100 * rows[_FIGURES].to_numpy(float)).tolist()
            for row, count, own in zip(rows["row"].tolist(), rows["forecasts"].tolist(), figures, strict=True):
                found[row].append([title, count, *(own if count >= FEWEST_IN_A_REGION else [])])
    return found
