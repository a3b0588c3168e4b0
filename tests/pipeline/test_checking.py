import pytest

from epitide.errors import InputError
from epitide.pipeline.jobs import check_names
from tests.helpers import TinyWorkspace


@pytest.mark.parametrize(
    ("settings", "meant"),
    [('[[thresholds]]\nsignal = "case"\nabove = 1\n', "cases"), ("[late_data]\ndelay_days.mian = 2\n", "main")],
)
def test_a_mistyped_signal_or_source_is_refused(tmp_path, settings, meant):
    workspace = TinyWorkspace(tmp_path, settings)
    workspace.declare_source("main")
    with pytest.raises(InputError, match=f"Did you mean '{meant}'"):
        check_names(workspace.config)
