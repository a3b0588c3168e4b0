from typing import ClassVar

import numpy as np
import pytest

from epitide.errors import EpitideError
from epitide.models.contract import FittedModel, Forecaster, Points
from epitide.pipeline.known_data import KnownData
from epitide.pipeline.score import score
from epitide.storage import fits
from epitide.storage.fits import model_file
from epitide.vocabulary import Vantage
from tests.helpers import day, flat, trained


class Diary(Forecaster):
    """Its state lists the origins that it has been through."""

    name: ClassVar[str] = "diary"

    def fit(self, panel, context, previous=None):
        return self.update(previous or FittedModel({"origins": []}), panel, context)

    def update(self, model, panel, context):
        return FittedModel({"origins": [*model.values["origins"], (panel.origin - day(0)).days]})

    def predict(self, model, panel, context):
        return {"cases": Points(np.ones((len(panel.regions), len(context.targets.steps))))}


class Broken(Diary):
    name: ClassVar[str] = "broken"

    def fit(self, panel, context, previous=None):
        raise OSError("a library is missing")


def train_diary(space, origin, known_on=None):
    data = KnownData(space, Vantage(day(origin), day(known_on or origin)))
    one = trained(data, Diary())
    space.saved = one.saved
    return one.action, one.fit.model.values["origins"]


def errors(space, target):
    """The ensemble's error on one day, by mode."""
    rows = space.export("scores").query("model == 'ensemble' and period == 'day'")
    rows = rows[rows["target_date"].dt.date == day(target)]
    return sorted(zip(rows["mode"], rows["error"], strict=True))


def test_a_replay_never_loads_later_state(space):
    space.deliver(flat(5, range(21)))
    assert train_diary(space, 10) == ("fitted", [10])
    assert train_diary(space, 20) == ("fitted", [10, 20])
    assert train_diary(space, 12) == ("updated", [10, 12])
    assert train_diary(space, 12) == ("reused", [10, 12])


def test_state_made_with_hindsight_stays_out_of_a_strict_replay(space):
    space.deliver(flat(5, range(21)))
    train_diary(space, 10, known_on=21)
    assert train_diary(space, 12, known_on=21) == ("updated", [10, 12])
    assert train_diary(space, 12) == ("fitted", [12])


def test_a_damaged_model_is_fitted_again(space):
    space.deliver(flat(5, range(21)))
    for origin in (10, 10, 11):
        assert train_diary(space, origin) == ("fitted", [origin])
        model_file(space, "diary", space.saved.version).write_bytes(b"damaged")


def test_a_failing_model_is_named_and_stops_nothing(space):
    space.deliver(flat(5, range(21)))
    space.forecast(members=[Broken(), Diary()])
    assert set(space.export("forecasts", 21)["model"]) == {"baseline", "diary", "ensemble"}
    [detail] = space.export("problems").query("kind == 'model_failed'")["detail"]
    assert detail == "Model 'broken' could not be fitted. OSError: a library is missing"


def test_a_failing_store_is_not_blamed_on_the_model(space, monkeypatch):
    def refuse(*_):
        raise EpitideError("The store is busy.")

    space.deliver(flat(5, range(21)))
    monkeypatch.setattr(fits, "record_model", refuse)
    with pytest.raises(EpitideError, match="busy"):
        train_diary(space, 21)


def test_the_first_live_forecast_is_scored_apart_from_replays_and_follows_revisions(space):
    for value in (10, 20):
        space.deliver(flat(value, range(21)))
        space.run()
    assert space.export("forecasts", 21).query("period == 'day' and quantile == 0.5")["value"].unique() == [20]
    space.now = 22
    space.deliver(flat(13, [21]))
    assert (score(space), score(space)) == (2, 0)
    assert errors(space, 21) == [("live", -3)]

    space.deliver(flat(30, range(21)), as_of=21)
    space.forecast(21)
    score(space)
    assert errors(space, 21) == [("live", -3), ("replay", 17)]

    space.now = 23
    space.deliver(flat(15, [21]))
    assert score(space) == 4
    assert errors(space, 21) == [("live", -5), ("replay", 15)]
    assert set(space.export("scores")["truth_as_of"].dt.date) == {day(23)}

    space.deliver([("A", 20, 30), ("A", 21, "")])
    score(space)
    assert errors(space, 21) == []


def test_a_replay_before_the_first_delivery_is_labelled_revised(space):
    space.deliver(flat(5, range(21)))
    space.forecast(14)
    score(space)
    weeks = space.export("scores").query("period == 'week' and model == 'ensemble'")
    assert weeks[["mode", "revised", "observed"]].to_numpy().tolist() == [["replay", True, 35]]
