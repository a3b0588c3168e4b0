import datetime as dt

import pytest

from epitide.errors import InputError
from epitide.flows import starting
from epitide.flows.stages import retrain
from epitide.flows.tune import tune


@pytest.mark.parametrize("flow", [retrain, tune])
def test_heavy_work_that_was_missed_gives_way_to_the_daily_run(flow, tmp_path, monkeypatch):
    now = dt.datetime.now(dt.UTC)
    monkeypatch.setattr(starting, "due_time", lambda: now - dt.timedelta(hours=2))
    assert flow.fn(str(tmp_path)).name == "Skipped"
    monkeypatch.setattr(starting, "due_time", lambda: now)
    with pytest.raises(InputError, match="is not a workspace"):
        flow.fn(str(tmp_path))
