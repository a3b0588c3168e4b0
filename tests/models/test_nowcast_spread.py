import datetime as dt
from dataclasses import replace

import numpy as np
import pytest

from epitide.models.contract import Quantiles
from epitide.models.execution.conversion import widen_by_nowcast
from epitide.models.history import NORMAL_QUANTILES
from epitide.panel import Panel


def test_variances_add_on_the_log_scale_and_a_complete_series_is_untouched():
    panel = Panel.from_counts({"cases": np.full((2, 3), 100)}, dt.date(2024, 1, 7), "week")
    signal = replace(panel.signals["cases"], nowcast_sd=np.array([[0, 0, 0.4], [0, 0, 0]]))
    weeks = np.tile(np.expm1(5 + 0.3 * NORMAL_QUANTILES), (2, 1, 1))
    widened = widen_by_nowcast(Quantiles(weeks[:, :0], weeks), panel, signal).weeks
    assert np.log1p(widened[0, 0]) == pytest.approx(5 + 0.5 * NORMAL_QUANTILES)
    assert (widened[1] == weeks[1]).all()
