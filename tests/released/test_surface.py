"""A program written against a release keeps working."""

import json
from pathlib import Path

import pytest

from tests.released.surface import public_surface


@pytest.mark.parametrize("release", sorted(Path(__file__).parent.glob("*.json")), ids=lambda path: path.stem)
def test_every_released_command_flag_key_parameter_and_import_is_still_there(release):
    now = public_surface()
    lost = {part: sorted(set(names) - set(now[part])) for part, names in json.loads(release.read_text()).items()}
    assert lost == {part: [] for part in now}
