import datetime as dt
from dataclasses import asdict, replace

import numpy as np
import pandas as pd
import pytest

from epitide import tables
from epitide.config.operating import Threshold
from epitide.models.ensemble import paths as drawing
from epitide.models.ensemble.correlations import Correlations, learn_correlations
from epitide.models.ensemble.families import families_of
from epitide.models.ensemble.paths import sample_paths
from epitide.models.ensemble.probabilities import threshold_crossings
from epitide.models.history import LEVELS, NORMAL_QUANTILES
from epitide.panel import Panel
from epitide.pipeline.paths import with_chance_by_then
from epitide.strata import key_of
from epitide.vocabulary import QUANTILE_COLUMNS
from tests.helpers import TinyWorkspace, day

SUNDAY = dt.date(2024, 3, 3)
ASSUMED = Correlations()


def panel_of(regions, period="week", signals=("cases",)):
    counts = dict.fromkeys(signals, np.full((len(regions), 21), 100.0))
    return replace(Panel.from_counts(counts, SUNDAY, period), regions=tuple(regions))


def normal_forecasts(panel, horizons=(1, 2, 3, 4), period="week", mean=100, sd=10):
    keys = [panel.regions, panel.signals, horizons]
    rows = pd.MultiIndex.from_product(keys, names=["region", "signal", "horizon"]).to_frame(index=False)
    ends = pd.Timestamp(SUNDAY) + pd.to_timedelta(rows["horizon"] * (7 if period == "week" else 1) - 1, unit="D")
    quantiles = dict(zip(QUANTILE_COLUMNS, mean + sd * NORMAL_QUANTILES, strict=True))
    rows = rows.assign(model="ensemble", origin_date=pd.Timestamp(SUNDAY), target_date=ends, period=period, **quantiles)
    return tables.conform(rows, tables.FORECASTS)


def weeks_of(panel, correlations=ASSUMED, signal="cases", seed=0):
    return sample_paths(normal_forecasts(panel), panel, signal, correlations, seed)["week"].values


def correlation(one, other):
    return np.corrcoef(one.ravel(), other.ravel())[0, 1]


def test_the_share_of_paths_below_each_quantile_is_its_level():
    panel = panel_of("AB")
    forecasts = normal_forecasts(panel, (0, 1, 2))
    quantiles = np.random.default_rng(0).exponential(size=(6, 23)).cumsum(axis=1).astype(np.float32)
    forecasts[QUANTILE_COLUMNS] = quantiles
    paths = sample_paths(forecasts, panel, "cases", ASSUMED)["week"].values
    by_target = paths.transpose(0, 2, 1).reshape(6, -1, 1)
    assert ((by_target < quantiles[:, None]).mean(axis=1)[:, 1:] == LEVELS[1:]).all()
    np.testing.assert_array_equal(by_target.min(axis=1), quantiles[:, :1])


def test_a_series_paths_depend_on_the_seed_but_not_on_the_other_series():
    alone, both = weeks_of(panel_of("B"))[0], panel_of("AB")
    behind = pd.concat([normal_forecasts(panel_of("A"), (-1, 0)), normal_forecasts(both)])
    beside = sample_paths(behind, both, "cases", ASSUMED)["week"].values[1]
    assert np.isnan(beside[:, :2]).all()
    np.testing.assert_array_equal(beside[:, 2:], alone)
    assert abs(correlation(weeks_of(panel_of("B"), seed=1), alone)) < 0.2


def test_paths_do_not_depend_on_how_many_regions_are_drawn_at_once(monkeypatch):
    panel = replace(panel_of("ABCD", "day"), parent=dict.fromkeys("ABD", "C"))
    panel.signals["cases"].reported[2] *= 3
    assert families_of(panel, panel.signals["cases"])
    forecasts = pd.concat([normal_forecasts(panel, (1, 2)), normal_forecasts(panel, range(1, 18), "day")])
    whole = sample_paths(forecasts, panel, "cases", ASSUMED)
    monkeypatch.setattr(drawing, "_REGIONS_AT_ONCE", 1)
    for period, paths in sample_paths(forecasts, panel, "cases", ASSUMED).items():
        np.testing.assert_array_equal(paths.values, whole[period].values)


def test_the_correlations_that_paths_are_drawn_with_are_learned_back_from_them():
    keys = [key_of(region, stratum) for region in "ABC" for stratum in ("young", "old")]
    panel, planted = panel_of(keys, signals=("cases", "deaths")), Correlations(0.5, 0.2, 0.8, 0.6)
    parts = []
    for signal in panel.signals:
        rows, paths = normal_forecasts(panel_of(keys, signals=[signal])), weeks_of(panel, planted, signal)
        origins = np.repeat(pd.date_range("2000-01-01", periods=paths.shape[1]), len(rows))
        outcomes = paths.transpose(1, 0, 2).ravel()
        parts.append(rows.iloc[np.tile(rows.index, paths.shape[1])].assign(origin_date=origins, observed=outcomes))
    record = pd.concat(parts, ignore_index=True)
    assert asdict(learn_correlations(record, panel)["cases"]) == pytest.approx(asdict(planted), abs=0.07)
    assert learn_correlations(record[:0], panel)["cases"] == ASSUMED
    assert learn_correlations(record, replace(panel, unrelated=frozenset(panel.signals)))["cases"].signals == 0


def test_a_parents_paths_rise_with_the_sum_of_its_childrens():
    counts = np.array([[100.0], [100.0], [200.0]]).repeat(12, axis=1)
    panel = replace(Panel.from_counts({"cases": counts}, SUNDAY, "week"), parent={"R1": "R3", "R2": "R3"})
    first, second, parent = weeks_of(panel)
    assert correlation(first + second, parent) > 0.98


def test_a_paths_days_add_up_to_about_its_week():
    panel = panel_of("A", "day")
    weeks, days = normal_forecasts(panel, (1, 2), "week", 700, 40), normal_forecasts(panel, range(1, 18), "day")
    paths = sample_paths(pd.concat([weeks, days]), panel, "cases", ASSUMED)
    sums = paths["day"].values[0, :, :14].reshape(-1, 2, 7).sum(axis=2)
    assert np.abs(sums - paths["week"].values[0]).mean() < 6
    assert np.isfinite(paths["day"].values).all()
    np.testing.assert_array_equal(sample_paths(weeks, panel, "cases", ASSUMED)["week"].values, paths["week"].values)


@pytest.mark.parametrize(("periods", "expected"), [(0, [0.5, 0.75, 0.875, 0.9375]), (1, [0.5] * 4)])
def test_the_chance_of_crossing_in_any_week_leaves_out_those_that_have_ended(periods, expected):
    panel = panel_of("A")
    forecasts = normal_forecasts(panel, range(5))
    crossings = threshold_crossings(forecasts, [Threshold(signal="cases", above=100)], tables.empty(tables.REGIONS))
    recipe = {"correlations": {panel.calendar: {"cases": {"periods": periods}}}}
    found = with_chance_by_then(crossings, forecasts, [panel], recipe)["probability_by_then"]
    assert found.tolist() == pytest.approx([np.nan, *expected], abs=0.05, nan_ok=True)


@pytest.mark.slow
def test_exported_paths_have_the_published_quantiles(tmp_path):
    space = TinyWorkspace(tmp_path)
    space.deliver([(region, number, 50 + number * 7 % 11) for region in "AB" for number in range(19)])
    folder = space.run().page.parent
    paths, key = space.export("paths"), ["region", "period", "target_date"]
    assert list(paths) == ["region", "signal", "origin_date", "target_date", "period", "path", "value", "stratum"]
    assert paths["target_date"].min() == pd.Timestamp(day(19))
    published = tables.with_plain_types(space.export("forecasts")).query("model == 'ensemble' and quantile == 0.75")
    found, expected = paths.groupby(key)["value"].quantile(0.75), published.set_index(key)["value"].sort_index()
    assert found.to_dict() == pytest.approx(expected.to_dict(), rel=0.005)
    assert not list(folder.glob("paths*"))
