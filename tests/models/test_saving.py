import numpy as np
import pytest

from epitide.errors import EpitideError
from epitide.models.contract import FittedModel
from epitide.models.execution.fitting import from_bytes, to_bytes


def test_a_model_survives_saving():
    arrays = {"cases/São Paulo.npy": np.eye(2, dtype=np.float32), "scalar": np.array(3), "none": np.empty((0, 2))}
    model = from_bytes(to_bytes(FittedModel({"order": [1, 0, 1], "scale": 0.1}, arrays)))
    assert model.values == {"order": [1, 0, 1], "scale": 0.1}
    assert model.arrays.keys() == arrays.keys()
    for name, array in arrays.items():
        np.testing.assert_array_equal(model.arrays[name], array, strict=True)


def test_equal_content_gives_equal_bytes(monkeypatch):
    grid = np.arange(6).reshape(2, 3)
    saved = to_bytes(FittedModel({"a": 1, "b": 2}, {"x": grid, "y": grid}))
    monkeypatch.setattr("time.time", lambda: 2e9)
    assert to_bytes(FittedModel({"b": 2, "a": 1}, {"y": np.asfortranarray(grid), "x": grid})) == saved


def test_objects_are_refused():
    with pytest.raises(ValueError, match="pickle"):
        to_bytes(FittedModel(arrays={"x": np.array([object()])}))


def test_a_damaged_model_names_the_next_step():
    with pytest.raises(EpitideError, match="epitide retrain"):
        from_bytes(to_bytes(FittedModel())[:-10])
