import threading

import pytest

from epitide.models.contract import Failure
from epitide.models.execution.limits import TimeLimitError, within
from epitide.models.execution.workers import process_mapper


def test_work_in_time_returns_or_raises_as_it_would_anyway():
    assert within(60, lambda: 3, "limit") == 3
    with pytest.raises(ZeroDivisionError):
        within(60, lambda: 1 / 0, "limit")


def test_an_endless_loop_is_ended_even_if_it_catches_exceptions():
    threads = []

    def spin():
        threads.append(threading.current_thread())
        while True:
            try:
                sum(range(100))
            except Exception:
                continue

    with pytest.raises(TimeLimitError, match=r"stopped after 0\.2 s, the limit set by training\.limit"):
        within(0.2, spin, "limit")
    threads[0].join(60)
    assert not threads[0].is_alive()


def test_a_blocked_job_costs_only_itself():
    release = threading.Event()
    outcomes = process_mapper(1, 1)(lambda job: release.wait() if job == 1 else job, range(3))
    release.set()
    late = Failure("TimeLimitError: stopped after 1 s, the limit set by training.series_limit_seconds")
    assert outcomes == [0, late, 2]
