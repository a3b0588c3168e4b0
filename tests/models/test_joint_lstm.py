"""`joint_lstm` in the service, on simulated counts."""

import datetime as dt
from dataclasses import replace

import numpy as np
import pytest

from epitide.config.schema import ForecastSettings
from epitide.models.contract import Context, Targets
from epitide.models.execution.fitting import from_bytes, to_bytes
from epitide.models.forecasters.papers.joint import forecaster as joint_lstm
from epitide.models.forecasters.papers.joint.forecaster import JointLstm
from epitide.models.forecasters.papers.sird.clusters import Clustering
from epitide.panel import Panel

QUICK = {"networks": 1, "past_days": 7, "most_epochs": 1, "steps_per_epoch": 1}


def panel_of(regions=4, days=100):
    feast = np.tile(np.arange(days + 60) % 5 == 0, (regions, 1)).astype(float)
    cases = np.random.default_rng(0).poisson(100 + 100 * feast[:, :days]).astype(float)
    panel = Panel.from_counts({"cases": cases, "deaths": cases // 50}, dt.date(2024, 3, 6), population=[1e6] * regions)
    return replace(panel, events={"feast": feast})


def context_of(panel, days=14):
    return Context(Targets.of(panel, ForecastSettings(days=days, weeks=2)))


def test_outliers_and_regions_too_short_to_train_are_forecast_too(monkeypatch):
    found = Clustering(((0, 1),), (2,), 2, {2: 0.4})
    monkeypatch.setattr(joint_lstm, "cluster_regions", lambda *_: found)
    panel, forecaster = panel_of(), JointLstm(targets="shortest", **QUICK)
    panel.signals["cases"].values[3, :-20] = np.nan
    model = from_bytes(to_bytes(forecaster.fit(panel, context_of(panel))))
    assert (model.values["clustering"]["clusters"], model.values["clustering"]["outliers"]) == ([["R2", "R1"]], ["R3"])
    assert [(team["targets"], team["sources"]) for team in model.values["teams"]] == [(["R2"], ["R1"]), (["R3"], [])]

    cases = forecaster.predict(model, panel, context_of(panel))["cases"]
    np.testing.assert_allclose(cases.values[:, -14:].mean(axis=1), 120, rtol=0.4)
    assert [region for region, note in cases.notes.items() if "no trained network" in note] == ["R4"]


def test_nine_months_stay_possible_even_when_an_event_has_gone():
    panel, forecaster = panel_of(), JointLstm(**QUICK)
    model = forecaster.fit(panel, context_of(panel))
    assert model.values["events"] == ["feast"]
    cases = forecaster.predict(model, replace(panel, events={}), context_of(panel, 274))["cases"].values[:, -274:]
    assert (cases >= 0).all()
    assert (cases.sum(axis=1) < 1e6).all()


def test_attributions_name_each_input_and_block():
    panel = panel_of()
    found = JointLstm(attributions=True, **QUICK).fit(panel, context_of(panel)).values["attributions"]
    assert list(found["inputs"]) == ["beta", "gamma", "delta", "feast", "feast (ahead)"]
    assert len(found["blocks"]) == 7
    assert min(*found["inputs"].values(), *found["blocks"].values()) > 0


@pytest.mark.parametrize("variant", ["plain_lstm", "no_clustering"])
def test_a_variant_without_clusters_says_so(variant):
    panel = panel_of(regions=11)
    values = JointLstm(variant=variant, **QUICK).fit(panel, context_of(panel)).values
    assert values["clustering"]["skipped"] == "this variant does not cluster"
    assert len(values["teams"]) == (11 if variant == "plain_lstm" else 1)
