import json
from typing import ClassVar

import numpy as np
import pytest
import tomlkit

from epitide.errors import InputError
from epitide.models.forecasters.baseline import Baseline
from epitide.pipeline.jobs import check_names
from epitide.pipeline.known_data import KnownData
from epitide.vocabulary import Vantage
from tests.helpers import day, flat


def override(space, action, **keys):
    entry = tomlkit.dumps({"overrides": [{"action": action, "reason": "Checked by phone.", **keys}]})
    space.config_file.write_text(f"{space.config_file.read_text()}\n{entry}")
    space.__dict__.pop("config", None)


def known(space, origin=21):
    check_names(space.config)
    return KnownData(space, Vantage(day(origin), day(origin)))


def details(data):
    return [problem.detail for problem in data.problems if problem.kind == "override"]


def test_excluded_and_replaced_points_change_only_what_models_see(space):
    space.deliver([("A", n, {18: 9000, 19: 9000, 20: 5000}.get(n, 50)) for n in range(21)])
    before = space.export("observations")
    override(space, "exclude", region="A", start=day(18), end=day(19))
    override(space, "replace", region="A", signal="cases", date=day(20), value=52)
    override(space, "hold", region="A", date=day(3))
    data = known(space)
    cases = data.panels[0].signals["cases"]
    assert cases.values[0, -4:] == pytest.approx([50, np.nan, np.nan, 52], nan_ok=True)
    assert cases.reported[0, -4:].tolist() == [50, 9000, 9000, 5000]
    assert space.export("observations").equals(before)
    assert details(data) == [
        "2 reports from 2024-01-25 to 2024-01-26 are kept from the models. Reason: Checked by phone.",
        "The report of 5,000 on 2024-01-27 is replaced by 52 for the models. Reason: Checked by phone.",
    ]
    space.run()
    listed = json.loads((space.latest / "manifest.json").read_text())["overrides"]
    assert [(entry["action"], entry["reason"]) for entry in listed] == [
        ("exclude", "Checked by phone."),
        ("replace", "Checked by phone."),
    ]
    assert (space.latest / "problems.csv").read_text().count("Checked by phone.") == 2


def test_a_replay_ignores_a_later_decision_and_a_miss_is_reported(space):
    space.deliver(flat(50, range(21), ["North"]))
    override(space, "exclude", region="North", date=day(3), known_from=day(15))
    override(space, "exclude", region="Nort", date=day(16))
    override(space, "exclude", region="North", date=day(-9), known_from=day(15))
    early, late = known(space, 14), known(space)
    assert (early.panels[0].signals["cases"].values[0, 3], details(early)) == (50, [])
    assert "Did you mean 'North'?" in details(late)[1]
    assert "has no effect" in details(late)[2]


def test_an_old_and_a_new_name_give_one_history_and_old_forecasts_are_still_scored(space):
    space.declare_source("main", cumulative=True)
    old = [("Eastland", n, 1000 + 10 * n) for n in range(14)]
    space.now = 14
    space.deliver(old)
    space.run()
    space.now = 21
    # Wide files fill the days on which a name was not in use with zeros.
    new = [("Republic", n, 1000 + 10 * n if n >= 14 else 0) for n in range(21)]
    space.deliver(old + flat(0, range(14, 21), ["Eastland"]) + new)
    stored = space.export("versions")
    override(space, "alias", region="Eastland", to="Republic", date=day(14))
    [panel] = known(space).panels
    assert (panel.regions, panel.signals["cases"].values[0, 1:].tolist()) == (("Republic",), [10] * 20)
    assert space.export("versions").equals(stored)
    space.run()
    assert set(space.export("scores").query("period == 'week'")["observed"]) == {70}


def test_a_held_region_has_a_reason_instead_of_a_forecast(space):
    space.deliver(flat(50, range(21), "AB"))
    override(space, "hold", region="A", start=day(20))
    assert space.run().series_without_forecast == 1
    assert set(space.export("forecasts")["region"]) == {"B"}
    assert "Held by an override: Checked by phone." in (space.latest / "index.html").read_text()
    assert known(space, 19).panels[0].signals["cases"].forecast.all()


def test_a_dropped_model_leaves_the_forecast_while_the_override_lasts(space):
    class Member(Baseline):
        name: ClassVar[str] = "arima"

    space.deliver(flat(50, range(21)))
    override(space, "drop_model", model="arima", start=day(21))
    for origin, models in [(20, {"arima", "baseline", "ensemble"}), (21, {"baseline", "ensemble"})]:
        space.run(origin, members=[Member()])
        assert set(space.export("forecasts")["model"]) == models


@pytest.mark.parametrize(
    ("action", "keys", "message"),
    [
        ("replace", {"region": "A", "date": day(1)}, "needs `signal` and `value`"),
        ("hold", {"region": "A"}, "set either `date`"),
        ("hold", {"region": "A", "date": day(1), "reason": " "}, "reason"),
        ("hold", {"region": "A", "start": day(2), "end": day(1)}, "is before `start`"),
        ("hold", {"region": "A", "date": day(21), "signal": "case"}, "Did you mean 'cases'"),
        ("drop_model", {"model": "arima", "region": "A", "date": day(1)}, "takes no `region`"),
        ("drop_model", {"model": "baseline", "date": day(1)}, "cannot be dropped"),
        ("drop_model", {"model": "arma", "date": day(21)}, "Did you mean 'arima'"),
        ("alias", {"region": "A", "to": "A", "date": day(1)}, "in a circle"),
    ],
)
def test_a_mistaken_override_is_refused(space, action, keys, message):
    space.declare_source("main")
    override(space, action, **keys)
    with pytest.raises(InputError, match=message):
        known(space)
