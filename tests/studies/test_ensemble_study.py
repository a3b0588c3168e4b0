import numpy as np
import pandas as pd
import pytest

from epitide.config.schema import Config, ForecastSettings
from epitide.errors import InputError
from epitide.models.evaluation.diagnostics import adf_p
from epitide.models.forecasters.baseline import Baseline
from epitide.models.forecasters.papers.arima.process import Order, Process
from epitide.models.forecasters.papers.arima.published import Bounds, Selected
from epitide.models.forecasters.papers.stacked_lstm.recipe import Recipe
from epitide.models.registry import load_members
from epitide.reports.study import Table
from epitide.studies.ensemble import members, steps, study
from epitide.studies.ensemble.comparison import ARIMA, LSTM, NAIVE, WEIGHTED, compare, score
from epitide.studies.ensemble.data import COUNTRIES, DAYS, FILES, KNOWN_DAYS, TRAINING_DAYS, read_counts
from epitide.studies.ensemble.steps import Plan
from epitide.studies.options import StudyOptions
from epitide.studies.run import Run

COUNTS = np.random.default_rng(0).poisson(np.arange(1, 5)[:, None] * 100, (4, len(DAYS))).astype(float)
TINY = Recipe(preset="published", units=(2, 2, 2), batch=512, epochs=1, validation_share=0.15)
BASELINE_ONLY = load_members(Config(forecast=ForecastSettings(models=[])))


def write_totals(path, counts=COUNTS):
    days = [f"{day.month}/{day.day}/{day:%y}" for day in pd.date_range("2020-03-08", periods=counts.shape[1] + 1)]
    totals = pd.DataFrame(np.pad(counts, ((0, 0), (1, 0))).cumsum(axis=1), columns=days)
    path.parent.mkdir(exist_ok=True)
    totals.assign(**{"Country/Region": COUNTRIES}).to_csv(path, index=False)
    return path


def test_totals_become_daily_counts_and_a_short_file_is_refused(tmp_path):
    np.testing.assert_array_equal(read_counts(write_totals(tmp_path / "whole.csv")), COUNTS)
    with pytest.raises(InputError, match="no total for Philippines on 7/3/21"):
        read_counts(write_totals(tmp_path / "short.csv", COUNTS[:, :-1]))


def test_scores_follow_the_standard_forms():
    days = pd.DataFrame({"observed": [10.0, 20, 0], "model": [13.0, 16, 4]})
    assert score(days, "model") == pytest.approx((np.sqrt(41 / 3), 25, 1))


def test_weights_use_only_earlier_outcomes():
    forecasts = {ARIMA: np.full((95, 15), 100.0), LSTM: np.full((95, 15), 130.0)}
    changed = np.concatenate([COUNTS[0, :-30], np.full(30, 130)])
    before, after = (compare(counts, forecasts) for counts in (COUNTS[0], changed))
    assert before.one_day[WEIGHTED].iloc[0] == 115
    assert before.final[WEIGHTED].iloc[0] < 101
    for table, last_same in (("one_day", DAYS[-30]), ("fifteen_days", DAYS[-16])):
        differs = getattr(before, table)[WEIGHTED] != getattr(after, table)[WEIGHTED]
        assert differs.idxmax() == last_same + pd.Timedelta(days=1)


def test_the_lstm_sees_no_day_from_its_origin_on():
    known = COUNTS[0, :KNOWN_DAYS]
    changed = np.where(np.arange(KNOWN_DAYS) >= TRAINING_DAYS + 10, 900, known)
    before, after = (members.lstm(values, "cases", TINY, 0)["forecasts"] for values in (known, changed))
    assert np.flatnonzero((before != after).any(axis=1))[0] == 11


def test_the_service_is_replayed_with_only_the_outcomes_known_by_then(monkeypatch):
    records, predict = [], Baseline.predict

    def spy(self, model, panel, context):
        records.append(context.track_record)
        return predict(self, model, panel, context)

    monkeypatch.setattr(Baseline, "predict", spy)
    monkeypatch.setattr(members, "TRAINING_DAYS", KNOWN_DAYS - 7)
    medians = members.replay({"cases": COUNTS[:, :KNOWN_DAYS]}, BASELINE_ONLY, 0, test_span=True)["cases"]
    np.testing.assert_allclose(medians[1, :8], members.seasonal_naive(COUNTS[1, :KNOWN_DAYS])[-8:])
    observed = records[-1].query("model == 'baseline' and region == 'US'").groupby("period")["observed"].agg(list)
    assert observed["day"] == COUNTS[1, KNOWN_DAYS - np.array([7, 6, 5, 1])].tolist()
    assert observed["week"] == [COUNTS[1, KNOWN_DAYS - 13 : KNOWN_DAYS - 6].sum()]


def test_the_page_holds_every_table(tmp_path, monkeypatch):
    for file in FILES.values():
        write_totals(tmp_path / file)
    last_week = Selected(Process(Order(0, 0, 0, 0, 1, 0), ()), 0.0, 0.0, converged=True)
    monkeypatch.setattr(members, "select", lambda *_, **__: last_week)
    monkeypatch.setattr(members, "refit", lambda *_: last_week)
    monkeypatch.setattr(steps, "plan_for", lambda _: Plan(Bounds(), TINY, 1, replays_service=False))
    monkeypatch.setattr(steps, "load_members", lambda _: BASELINE_ONLY)
    page = study(Run(StudyOptions(tmp_path, tmp_path / "out", workers=1)))
    tables = {block.name: block.rows for part in page.sections for block in part.blocks if isinstance(block, Table)}
    assert set(tables) >= {f"table-{number}" for number in (1, 2, 4, 5, 6, 7, 8, 9)}
    brazil = tables["table-9"].set_index(["Country", "Measure"]).loc["Brazil"].loc["MBE"]
    bias = np.resize(COUNTS[3, -22:-15], 15).mean() - COUNTS[3, -15:].mean()
    assert brazil[["ARIMA: ours", NAIVE, "Default ensemble"]].tolist() == pytest.approx([bias] * 3)
    assert brazil["ARIMA: published"] == 64.324


def test_the_real_archive_gives_the_known_figures(real_data):
    options = StudyOptions(real_data, real_data / "unused")
    counts = np.vstack([read_counts(options.find(file)) for file in FILES.values()])
    p_values = [adf_p(series[:KNOWN_DAYS]) for series in counts]
    np.testing.assert_allclose(p_values, [0.330, 0.497, 0.014, 0.646, 0.041, 0.157, 0.173, 0.507], atol=0.001)
    errors = [members.seasonal_naive(series[:KNOWN_DAYS])[-1] - series[KNOWN_DAYS:] for series in counts]
    rmse = np.sqrt(np.mean(np.square(errors), axis=1))
    np.testing.assert_allclose(rmse, [1150, 3114, 20498, 19869, 44, 84, 1675, 442], atol=0.5)
