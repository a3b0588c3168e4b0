import dataclasses
import datetime as dt

import numpy as np
import pytest

from epitide.models.forecasters.autoregression import Autoregression
from epitide.models.forecasters.baseline import Baseline
from epitide.models.forecasters.leading import Leading
from epitide.models.forecasting import ForecastStep, Setup
from epitide.panel import Panel
from epitide.reports.site.drawing import read_script
from epitide.reports.site.small_counts import SmallCounts
from epitide.reports.site.writing import write_site
from tests.reports.sites import content_of

ORIGIN = dt.date(2024, 3, 1)


def simulated(period):
    """Cases follow the rain of the period before, which has just been high in R1 and low in R2. Wind is noise."""
    rain, wind = np.random.default_rng(0).normal(0, 0.3, (2, 8, 121))
    rain[:2, -1] = 0.7, -0.7
    logs = {"cases": rain[:, :-1], "rain": rain[:, 1:], "wind": wind[:, 1:]}
    panel = Panel.from_counts({name: (1000 * np.exp(values)).round() for name, values in logs.items()}, ORIGIN, period)
    signals = {
        name: dataclasses.replace(one, forecast=one.forecast & (name == "cases")) for name, one in panel.signals.items()
    }
    return dataclasses.replace(panel, signals=signals)


def explained(panel, *members):
    return ForecastStep([panel], Setup([Baseline(), *members])).run({}, explains=True)


@pytest.mark.parametrize("period", ["week", "month"])
def test_a_driver_moves_the_forecast_its_own_way_and_noise_hardly_does(period):
    made = explained(simulated(period), Autoregression())
    rows = made.table.query("model == 'ensemble' and horizon == 1").merge(made.effects, on=["region", "target_date"])
    ratios = rows.assign(ratio=rows["q500"] / rows["without"]).pivot(
        index="region", columns="covariate", values="ratio"
    )
    assert ratios.loc["R1", "rain"] > 1.2 > 1 / 1.2 > ratios.loc["R2", "rain"]
    assert ratios["wind"].between(0.9, 1.1).all()
    assert set(rows["models"]) == {"autoregression"}


def test_a_member_that_does_not_say_what_it_used_is_named_and_no_effect_is_made_up():
    effects = explained(simulated("week"), Leading()).effects
    assert effects["without"].isna().all()
    assert (set(effects["models"]), set(effects["unmeasured"])) == ({""}, {"leading"})


@pytest.mark.slow
def test_the_page_gets_the_two_medians_unless_they_are_hidden(tmp_path):
    panel = simulated("week")
    made = explained(panel, Autoregression())
    content = dataclasses.replace(content_of(panel), origin=ORIGIN, forecasts=made.table, effects=made.effects)
    write_site(content, tmp_path)
    rain = next(
        one for one in read_script(tmp_path / "data", "0-0")["notes"][0]["covariates"] if one["covariate"] == "Rain"
    )
    own = f"region == 'R1' and '{rain['target_date']}' <= target_date <= '{rain['target_date']}'"
    assert rain["median"] == pytest.approx(made.table.query(f"{own} and model == 'ensemble'")["q500"].item())
    assert rain["without"] == pytest.approx(made.effects.query(f"{own} and covariate == 'rain'")["without"].item())
    write_site(dataclasses.replace(content, small_counts=SmallCounts(below=10_000)), tmp_path)
    assert read_script(tmp_path / "data", "0-0")["notes"][0]["covariates"] == []
