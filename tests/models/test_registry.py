from importlib.metadata import EntryPoint

import pytest

from epitide.config.schema import Config
from epitide.errors import EpitideError, InputError
from epitide.models import registry
from epitide.models.forecasting import Setup


def names(only=(), **config):
    setup = Setup.of(Config(**config), only)
    return [model.name for model in [*setup.members, setup.ensemble]]


@pytest.mark.parametrize(
    ("only", "configured", "members"),
    [
        ([], None, ["autoregression", "boosted", "pooled"]),
        ([], [], []),
        ([], ["ensemble", "pooled", "baseline", "pooled"], ["pooled"]),
        (["arima"], ["pooled"], ["arima"]),
        (["ensemble"], ["pooled"], ["pooled"]),
        (["baseline"], None, []),
    ],
)
def test_members_run_between_the_baseline_and_the_ensemble(only, configured, members):
    assert names(only, forecast={"models": configured}) == ["baseline", *members, "ensemble"]


def test_settings_come_from_the_config():
    config = Config(models={"ensemble": {"weights": {"arima": 2}}})
    assert registry.load_ensemble(config).weights == {"arima": 2}


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"only": ["arma"]}, "no model named 'arma'. Did you mean 'arima'"),
        ({"forecast": {"models": ["poled"]}}, "Did you mean 'pooled'"),
        ({"models": {"ensembel": {}}}, "Did you mean 'ensemble'"),
        ({"models": {"ensemble": {"weight": {}}}}, r"\[models.ensemble\].*Did you mean 'weights'"),
        ({"models": {"ensemble": {"weights": {"arma": 1}}}}, "Did you mean 'arima'"),
        ({"models": {"ensemble": {"weights": {"arima": 0}}}}, "greater than 0"),
    ],
)
def test_a_mistake_is_named(arguments, message):
    with pytest.raises(InputError, match=message):
        names(**arguments)


def test_another_package_adds_a_model_by_entry_point(tmp_path, monkeypatch):
    (tmp_path / "plugged.py").write_text(
        "from epitide.models.forecasters.baseline import Baseline\nclass Mine(Baseline):\n    name = 'mine'\n"
    )
    monkeypatch.syspath_prepend(tmp_path)
    declared = {"mine": "plugged:Mine", "misnamed": "plugged:Mine", "broken": "plugged:Gone"}
    points = [EntryPoint(name, value, registry.ENTRY_POINT_GROUP) for name, value in declared.items()]
    monkeypatch.setattr(registry, "entry_points", lambda group: points)

    assert names(["mine"]) == ["baseline", "mine", "ensemble"]
    with pytest.raises(EpitideError, match="whose `name` is 'misnamed'"):
        names(["misnamed"])
    with pytest.raises(EpitideError, match="could not be loaded from plugged:Gone"):
        names(["broken"])
