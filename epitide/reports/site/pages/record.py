"""How accurate the forecasts of each region have been, for its page."""

from collections import defaultdict
from typing import Any

from epitide.reports.site.drawing import by_row
from epitide.reports.site.views import SignalView
from epitide.reports.site.wording import basis
from epitide.vocabulary import ENSEMBLE


def record_notes(view: SignalView) -> defaultdict[int, list[dict[str, Any]]]:
    found: defaultdict[int, list[dict[str, Any]]] = defaultdict(list)
    for board in view.content.leaderboards:
        if board.signal == view.name:
            regions = board.by["region"].assign(signal=view.name, basis=basis(board.mode, board.revised))
            rows = view.rows_of(regions[regions["model"] == ENSEMBLE])
            for row, records in by_row(rows, ["basis", "forecasts", "relative_wis", "coverage_95"]).items():
                found[row] += records
    return found
