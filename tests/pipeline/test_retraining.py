from typing import ClassVar

import numpy as np
import pytest

from epitide.models.contract import FittedModel, Forecaster, Paths
from epitide.pipeline.detect import detect_waves
from epitide.pipeline.known_data import KnownData
from epitide.storage.publications import read_manifest
from epitide.vocabulary import Vantage
from tests import helpers
from tests.helpers import SETTINGS, TinyWorkspace, day, flat


class Level(Forecaster):
    """Learns the last count, and multiplies it by `slip` on the day `slips_on`."""

    name: ClassVar[str] = "level"

    slips_on: int = 0
    slip: str = "1"

    def fit(self, panel, context, previous=None):
        factor = float(self.slip) if panel.origin == day(self.slips_on) else 1
        fits = previous.values["fits"] + 1 if previous else 1
        values = {"fits": fits, "budget": getattr(self, "budget_seconds", None)}
        return FittedModel(values, {"level": factor * panel.signals["cases"].values[:, -1]})

    def predict(self, model, panel, context):
        return {"cases": Paths(model.arrays["level"][:, None, None] * np.ones((20, len(context.targets.steps))))}


class Budgeted(Level):
    budget_seconds: float = 2


def known(space, origin):
    return KnownData(space, Vantage(day(origin), day(origin)))


def trained(data, forecaster=None, days=7, **options):
    return helpers.trained(data, forecaster or Level(), days, **options)


def test_a_revision_triggers_a_fit_once_it_is_known_and_the_cool_down_is_over(space):
    space.now = 80
    space.deliver([(*row, 70) for row in flat(100, range(70))] + [(*row, 74) for row in flat(200, range(74))])
    outcomes = [trained(known(space, origin)) for origin in (70, 73, 74, 77)]
    assert [(one.action, one.saved.cause) for one in outcomes] == [
        ("fitted", "first"),
        ("updated", "first"),
        ("fitted", "revision"),
        ("updated", "revision"),
    ]
    assert outcomes[2].saved.reason == "1 of 1 series had a revision of over 20%"


def test_a_new_wave_triggers_a_fit_after_the_cool_down_but_not_in_a_quick_replay(space):
    space.now = 90
    space.deliver(flat(20, range(70)) + [("A", 70 + n, round(20 * 1.15**n)) for n in range(20)], as_of=70)
    views = {origin: known(space, origin) for origin in (70, 82, 84, 85)}
    detect_waves(views[70])
    trained(views[82])
    assert len(detect_waves(views[84])) == 1
    assert trained(views[84]).action == "updated"
    trained(views[82], Level(slips_on=1))
    assert trained(views[85], Level(slips_on=1), days=56).action == "updated"
    assert trained(views[85]).saved.reason == "1 of 1 series had a new wave"


@pytest.mark.parametrize(
    ("slip", "fault"),
    [
        ("nan", "refused. It gives a sound forecast for 2 fewer of the 2 series"),
        ("50", "refused. It gives a sound forecast for 2 fewer"),
        ("0", "refused. It gives a sound forecast for 2 fewer"),
        ("no number", "ValueError: could not convert"),
    ],
)
def test_a_bad_fit_never_replaces_the_current_one(space, slip, fault):
    space.deliver(flat(100, range(21), "AB"))
    forecaster = Level(slips_on=20, slip=slip)
    first, kept = (trained(known(space, origin), forecaster) for origin in (13, 20))
    assert (kept.action, kept.saved.version, kept.saved.trained_on) == ("kept", first.saved.version, day(13))
    assert fault in kept.failure


def test_a_refused_fit_is_published_as_a_problem_and_tried_again_next_day(space):
    space.deliver(flat(100, range(21)))
    forecaster = Level(slips_on=20, slip="50")
    trained(known(space, 13), forecaster)
    assert [space.run(20, members=[forecaster]).is_new for _ in range(2)] == [True, False]
    [detail] = space.export("problems", 20).query("kind == 'model_kept'")["detail"]
    assert detail.startswith(f"Model 'level' keeps its fit of {day(13)}. The new fit was refused.")
    fit = read_manifest(space.latest)["models"][0]["fits"][-2]
    assert (fit["model"], fit["trained_on"], fit["cause"]) == ("level", str(day(13)), "first")
    assert trained(known(space, 21), forecaster).saved.reason == "the last full fit was 8 days old"


def test_a_fit_from_scratch_is_made_once_and_outlives_the_mornings_data(space):
    space.deliver(flat(100, range(20)))
    data = known(space, 21)
    for forecaster, learned in [(Level(), {"fits": 1, "budget": None}), (Budgeted(), {"fits": 2, "budget": 20})]:
        trained(data, forecaster)
        outcomes = [trained(data, forecaster, from_scratch=True) for _ in range(2)]
        assert [one.action for one in outcomes] == ["fitted", "reused"]
        assert outcomes[0].fit.model.values == learned
    space.deliver(flat(100, range(21)))
    assert trained(known(space, 21), Budgeted()).saved.version == outcomes[0].saved.version


def test_a_dropped_model_is_not_even_fitted(tmp_path):
    class Dropped(Level):
        name: ClassVar[str] = "arima"

    override = f'[[overrides]]\naction = "drop_model"\nmodel = "arima"\ndate = {day(21)}\nreason = "Under review."\n'
    space = TinyWorkspace(tmp_path, SETTINGS + override)
    space.deliver(flat(5, range(21)))
    space.forecast(members=[Dropped()])
    assert sorted(folder.name for folder in space.models.iterdir()) == ["baseline", "ensemble"]
