import datetime as dt
import threading
import time
from functools import partial

import numpy as np
import pytest

from epitide.config.schema import ForecastSettings
from epitide.models.contract import Context, Failure, Targets
from epitide.models.execution.workers import FEWEST_JOBS_TO_SHARE, Workers
from epitide.models.forecasters.papers.stacked_lstm.forecaster import StackedLstm
from epitide.models.limits import TimeLimitError, check_deadline, within
from epitide.panel import Panel


def test_work_in_time_returns_or_raises_as_it_would_anyway():
    assert within(60, lambda: 3, "limit") == 3
    with pytest.raises(ZeroDivisionError):
        within(60, lambda: 1 / 0, "limit")


def test_a_loop_that_checks_its_deadline_is_ended_even_if_it_catches_exceptions():
    threads = []

    def spin():
        threads.append(threading.current_thread())
        while True:
            try:
                check_deadline()
            except Exception:
                continue

    with pytest.raises(TimeLimitError, match=r"stopped after 0\.2 s, the limit set by training\.limit"):
        within(0.2, spin, "limit")
    threads[0].join(60)
    assert not threads[0].is_alive()


def test_a_blocked_job_costs_only_itself():
    release = threading.Event()
    outcomes = Workers(1, 1)(lambda job: release.wait() if job == 1 else job, range(3))
    release.set()
    late = Failure("TimeLimitError: stopped after 1 s, the limit set by training.series_limit_seconds")
    assert outcomes == [0, late, 2]


def ended_by_limit(work):
    """Whether work that outlasts its limit then ends."""
    threads = []
    with pytest.raises(TimeLimitError, match=r"training\.outer"):
        within(0.5, lambda: (threads.append(threading.current_thread()), work()), "outer")
    threads[0].join(60)
    return not threads[0].is_alive()


@pytest.mark.parametrize("job_limit", [None, 600])
def test_a_mapper_starts_no_job_after_an_enclosing_limit(job_limit):
    started = []

    def job(number):
        started.append(number)
        time.sleep(1)

    assert ended_by_limit(partial(Workers(1, job_limit), job, range(100)))
    assert started in ([], [0])


def test_busy_workers_are_ended_by_an_enclosing_limit():
    mapper = Workers(2)
    assert ended_by_limit(partial(mapper, time.sleep, [600] * FEWEST_JOBS_TO_SHARE))
    assert mapper(abs, range(FEWEST_JOBS_TO_SHARE)) == list(range(FEWEST_JOBS_TO_SHARE))


def test_training_ends_at_its_limit():
    counts = np.random.default_rng(0).poisson(100, (30, 60))
    panel = Panel.from_counts({"cases": counts}, dt.date(2024, 3, 3), "week")
    context = Context(Targets.of(panel, ForecastSettings()))
    assert ended_by_limit(partial(StackedLstm(epochs=10**9).fit, panel, context))
