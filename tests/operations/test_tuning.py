import itertools
import math
import os
import traceback
from concurrent.futures import ThreadPoolExecutor
from types import SimpleNamespace

import optuna
import pandas as pd
import pytest

from epitide.errors import EpitideError, InputError
from epitide.models.forecasters.baseline import Baseline
from epitide.models.forecasting import Setup
from epitide.models.registry import BUILT_IN, forecaster_class
from epitide.models.tunable import Between, search_space
from epitide.operations.tuning import run, search
from epitide.operations.tuning.search import TrialStore
from epitide.operations.tuning.validation import Folds, Validation
from epitide.pipeline.forecast import as_tuned, with_settings
from epitide.storage.database.connection import open_store
from epitide.storage.fits import Tuning, record_tuning
from epitide.storage.locks import run_in_progress
from epitide.vocabulary import Vantage
from epitide.workspace import TUNING_STORAGE_VARIABLE
from tests.helpers import SETTINGS, day, flat
from tests.tunable_model import Scaled, ScaledBaseline

# Today is day 42. The search's origins are a week apart up to day 28, and the check's is day 35.
TUNING = "[tuning]\nsearch_origins = {}\ncheck_origins = 1\nevery_weeks = 1\n"
STEADY = flat(100, range(42))


@pytest.fixture(autouse=True)
def _no_database_of_the_user(monkeypatch):
    monkeypatch.delenv(TUNING_STORAGE_VARIABLE, raising=False)


def folds_of(space, rows=STEADY, settings=SETTINGS, origins=1):
    space.config_file.write_text(settings + TUNING.format(origins))
    space.now = 42
    space.deliver(rows)
    return Folds(space)


def tune(folds, model, **limits):
    return run.tune(folds, model, run.choose_limits(folds.workspace.config, **limits))


def trials_of(space):
    with run.trial_store(space).open("scaled") as storage:
        return optuna.load_study(study_name=optuna.get_all_study_names(storage)[-1], storage=storage).trials


def accept(space, known_on, newest_observation, **settings):
    with open_store(space) as db:
        record_tuning(db, Tuning("scaled", day(known_on), day(newest_observation), 1, {}, settings, 2, 1, True))


def median_day(space, **options):
    space.forecast(**options)
    with open_store(space) as db:
        return db.value(
            "SELECT q500 FROM forecasts WHERE model = 'scaled' AND period = 'day' AND batch = $batch",
            batch=space.batch.batch,
        )


def test_better_settings_are_accepted_and_used_from_then_on(space):
    outcome = tune(folds_of(space, origins=3), Scaled(), trials=5)
    factor = outcome.tuning.settings_after["factor"]
    assert outcome.tuning.accepted
    # The engine adds counting noise to the point forecast, which moves its score a little from the log error.
    assert outcome.tuning.wis_log_before == pytest.approx(math.log(4), abs=0.03)
    assert outcome.tuning.wis_log_after == pytest.approx(abs(math.log(factor)), abs=0.03)
    assert outcome.found.pruned > 0
    assert "before 1.3708 with factor = 4, depth = 2, flavour = plain" in outcome.summary
    assert median_day(space, members=[Scaled()]) == pytest.approx(100 * factor)
    assert median_day(space, members=[Scaled()], origin=35) == 400


def test_settings_that_lose_on_later_origins_are_recorded_and_not_used(space):
    rows = flat(100, range(35)) + flat(400, range(35, 42))
    folds = folds_of(space, rows, SETTINGS.replace("weeks = 1", "weeks = 2"), origins=2)
    assert max(fold.truths["target_date"].max() for fold in folds.search) == pd.Timestamp(day(34))
    assert [fold.vantage.origin for fold in [*folds.search, *folds.check]] == [day(21), day(28), day(35)]
    assert "Not accepted" in tune(folds, Scaled(), trials=3).summary
    with open_store(space) as db:
        assert db.rows("SELECT accepted, wis_log_before < wis_log_after FROM tunings") == [(False, True)]
    assert as_tuned(Scaled(), space, folds.vantage).factor == 4


@pytest.mark.parametrize(
    ("origin", "known_on", "factor"), [(29, 29, 4), (30, 30, 2), (20, 50, 4), (21, 50, 2), (50, 50, 3)]
)
def test_a_vantage_gets_only_the_settings_that_it_could_have_known(space, origin, known_on, factor):
    accept(space, 30, 20, factor=2)
    accept(space, 40, 39, factor=3)
    assert as_tuned(Scaled(), space, Vantage(day(origin), day(known_on))).factor == factor


def test_keys_in_the_config_win_and_are_not_searched(space):
    folds = folds_of(space)
    accept(space, 0, 0, factor=2, depth=5, retired=1)
    tuned = as_tuned(Scaled(factor=4), space, folds.vantage)
    assert (tuned.factor, tuned.depth) == (4, 5)
    outcome = tune(folds, Scaled(factor=4), trials=2)
    assert outcome.tuning.settings_after == {"depth": 5, "flavour": "plain"}
    assert "Unchanged" in outcome.summary
    assert "sets all its tunable keys" in run.nothing_to_tune(Scaled(factor=1, depth=1, flavour="plain")).summary
    assert "declares no tunable settings" in run.nothing_to_tune(Baseline()).summary


def test_stored_settings_that_no_longer_fit_do_not_stop_a_run(space, caplog):
    accept(space, 0, 0, depth="deep")
    assert as_tuned(Scaled(), space, Vantage(day(9), day(9))) == Scaled()
    assert "no longer fit" in caplog.text


@pytest.mark.parametrize("database", [False, True])
def test_workers_share_a_search_and_resume_it(space, tmp_path, monkeypatch, database):
    if database:
        monkeypatch.setenv(TUNING_STORAGE_VARIABLE, f"sqlite:///{tmp_path}/trials.db")
    folds, diary = folds_of(space), tmp_path / "diary"
    model = Scaled(diary=str(diary))
    tune(folds, model, trials=2)
    found = tune(folds, model, trials=6, workers=2).found
    assert (found.trials, found.resumed) == (6, 2)
    assert len({trial.params["factor"] for trial in trials_of(space)}) >= 5
    assert set(diary.read_text().split()) - {str(os.getpid())}
    assert (space.root / "tuning" / "scaled.journal").exists() != database


def test_a_trial_cut_short_by_the_clock_is_run_again(space, monkeypatch):
    folds = folds_of(space, origins=2)
    with monkeypatch.context() as patch:
        patch.setattr(search, "time", SimpleNamespace(time=itertools.count(step=40).__next__))
        outcome = tune(folds, Scaled(), minutes=1)
    assert (outcome.failed, outcome.found.trials) == (True, 0)
    assert "more --minutes" in outcome.summary
    tune(folds, Scaled(), trials=1)
    assert [(trial.state.name, trial.params["factor"]) for trial in trials_of(space)] == [("FAIL", 4), ("COMPLETE", 4)]


def test_a_search_survives_a_new_day_and_restarts_from_its_best_after_a_revision(space):
    tune(folds_of(space), Scaled(), trials=3)
    earlier = {trial.params["factor"] for trial in trials_of(space)}
    space.now = 43
    space.deliver(flat(100, range(43)))
    assert tune(Folds(space), Scaled(), trials=3).found.resumed == 3
    space.deliver(flat(101, range(43)))
    assert tune(Folds(space), Scaled(), trials=2).found.resumed == 0
    assert len({trial.params["factor"] for trial in trials_of(space) if trial.params} & earlier) == 2


def test_failing_trials_are_counted_and_the_run_lock_is_free_meanwhile(space, monkeypatch):
    folds, locked, fit = folds_of(space), [], Scaled.fit

    def watched_fit(*arguments):
        with ThreadPoolExecutor(1) as other:
            locked.append(other.submit(run_in_progress, space).result())
        return fit(*arguments)

    monkeypatch.setattr(Scaled, "fit", watched_fit)
    outcome = tune(folds, Scaled(breaks_above=0), trials=2)
    assert (outcome.failed, outcome.tuning, locked) == (True, None, [False, False])
    assert "2 failed" in outcome.summary
    assert "ValueError: too large" in outcome.summary


def test_a_declined_series_takes_the_baseline_score_and_a_combiner_gets_its_members(space):
    folds = folds_of(space, flat(100, range(42), "AB"))
    validation = Validation(folds.check, Scaled(), Setup.of(space.config), 1)
    expected = (validation.score(Scaled()) + validation.baseline_score()) / 2
    assert validation.score(Scaled(declines="B")) == pytest.approx(expected)
    assert tune(folds, ScaledBaseline(), trials=3).tuning.accepted


def test_settings_that_come_up_again_are_not_run_again(space, tmp_path):
    diary = tmp_path / "diary"
    assert tune(folds_of(space), Scaled(factor=1, depth=1, diary=str(diary)), trials=8).found.trials == 8
    assert len(diary.read_text().split()) == 3  # Two flavours, and the check.


def test_too_little_history_is_refused(space):
    with pytest.raises(InputError, match=f"needs data from before {day(28)}"):
        folds_of(space, flat(100, range(30, 42)))


@pytest.mark.parametrize(
    "url",
    [
        "nosuch://me:hunter2@127.0.0.1/trials",
        "nosuch://me:p@hunter2@127.0.0.1/trials",
        "nosuch://me:hunter2/trials",
        "sqlite://me:hunter2@127.0.0.1/trials",
        "me:hunter2",
    ],
)
def test_a_bad_database_is_reported_without_its_password(tmp_path, url):
    with pytest.raises(EpitideError, match="database") as raised, TrialStore(tmp_path, url).open("scaled"):
        pass
    assert "hunter2" not in "".join(traceback.format_exception(raised.value))


def test_a_damaged_journal_is_named(tmp_path):
    (tmp_path / "scaled.journal").write_text("{torn\n{}\n")
    with pytest.raises(EpitideError, match=r"scaled\.journal is damaged"), TrialStore(tmp_path).open("scaled"):
        pass


@pytest.mark.parametrize("name", BUILT_IN)
def test_built_in_ranges_are_valid_at_both_ends(name):
    model = forecaster_class(name)()
    for key, marker in search_space(type(model)).items():
        for value in (marker.low, marker.high) if isinstance(marker, Between) else marker.choices:
            assert getattr(with_settings(model, {key: value}), key) == value
