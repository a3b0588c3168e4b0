import datetime as dt
import json
from importlib.util import find_spec

import numpy as np
import pytest

from epitide.config.schema import Config, ForecastSettings
from epitide.errors import InputError
from epitide.models.contract import Context, Targets
from epitide.models.execution.fitting import from_bytes, to_bytes
from epitide.models.execution.prediction import predict
from epitide.models.forecasters import chronos
from epitide.models.forecasters.baseline import Baseline
from epitide.models.forecasters.chronos import Chronos
from epitide.models.registry import caveats_of, load_members
from epitide.panel import Panel
from epitide.pipeline import publish as publishing
from epitide.vocabulary import MEDIAN
from tests.helpers import TinyWorkspace, flat

ORIGIN = dt.date(2024, 3, 3)


@pytest.fixture(scope="module")
def folder():
    """The model in the hub client's cache. Tests download nothing."""
    if find_spec("chronos") is None:
        pytest.skip("the chronos extra is not installed: pip install '.[chronos]'")
    from huggingface_hub import try_to_load_from_cache

    weights = try_to_load_from_cache("amazon/chronos-2", "model.safetensors")
    if not isinstance(weights, str):
        pytest.skip("the model has not been downloaded: hf download amazon/chronos-2")
    return weights.removesuffix("model.safetensors")


def forecast(folder, counts, period):
    panel, forecaster = Panel.from_counts({"cases": counts}, ORIGIN, period), Chronos(folder=folder)
    context = Context(Targets.of(panel, ForecastSettings(days=14, weeks=2)))
    model = from_bytes(to_bytes(forecaster.fit(panel, context)))
    return predict(forecaster, model, panel, context)["cases"].quantiles


def test_without_the_extra_only_choosing_it_is_an_error(monkeypatch):
    monkeypatch.setattr(chronos, "find_spec", lambda name: None)
    assert "chronos" not in [forecaster.name for forecaster in load_members(Config())]
    with pytest.raises(InputError, match=r"pip install '\.\[chronos\]'"):
        load_members(Config(forecast={"models": ["chronos"]}))


def test_a_wrong_folder_is_named(tmp_path):
    with pytest.raises(ValueError, match="full path"):
        Chronos(folder="models/chronos")
    with pytest.raises(InputError, match=r"has no config\.json"):
        forecast(tmp_path, np.ones((1, 9)), "week")


def test_only_chronos_has_a_caveat():
    [(name, caveat)] = caveats_of(["baseline", "chronos", "uninstalled"]).items()
    assert name == "chronos"
    assert "training data may include the period" in caveat


def test_a_caveat_of_a_model_in_use_reaches_the_manifest_and_the_pages(tmp_path, monkeypatch):
    shown = []
    monkeypatch.setattr(Baseline, "caveat", "It has seen the answers.")
    monkeypatch.setattr(publishing, "write_site", lambda content, folder: shown.append(content.caveats))
    space = TinyWorkspace(tmp_path)
    space.deliver(flat(5, range(21)))
    space.run()
    listed = json.loads((space.latest / "manifest.json").read_text())["caveats"]
    assert [listed] == shown == [{"baseline": "It has seen the answers."}]


@pytest.mark.parametrize(("period", "days"), [("day", 1), ("week", 7)])
def test_steady_growth_goes_on_across_gaps_and_a_late_report(folder, period, days):
    time = days * np.arange(-280 // days, 14 // days)
    expected = days * np.outer([1000, 3000, 500], np.exp(0.01 * time))
    counts = np.random.default_rng(0).poisson(expected[:, time < 0]).astype(float)
    counts[1, [-20, -9]] = counts[2, -7 // days :] = np.nan
    made = forecast(folder, counts, period)
    errors = np.abs(made.weeks[..., MEDIAN] / expected[:, time >= 0].reshape(3, 2, -1).sum(axis=2) - 1)
    # A forecast that is a week out of step would be 7% wrong. Missing weeks cost the model some accuracy.
    np.testing.assert_array_less(errors.max(axis=1), [0.06, 0.1, 0.06])
    assert (np.diff(made.weeks) >= 0).all()
    assert (made.weeks[..., -1] > made.weeks[..., 0]).all()
    if period == "day":
        np.testing.assert_allclose(made.days[..., MEDIAN], expected[:, time >= 0], rtol=0.12)
    np.testing.assert_array_equal(forecast(folder, counts, period).weeks, made.weeks)


def test_flat_series_stay_flat_and_short_ones_are_declined(folder):
    counts = np.repeat([[6.0], [0.0], [50.0]], 30, axis=1)
    counts[2, :-2] = np.nan
    made = forecast(folder, counts, "week")
    np.testing.assert_allclose(made.weeks[:2, :, MEDIAN], [[6, 6], [0, 0]], atol=1)
    assert list(made.declined) == ["R3"]
