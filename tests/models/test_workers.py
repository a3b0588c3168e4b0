import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from threadpoolctl import threadpool_info

from epitide.models.contract import Failure, map_in_turn
from epitide.models.execution.workers import BATCHES_PER_WORKER, FEWEST_JOBS_TO_SHARE, process_mapper

MANY = range(FEWEST_JOBS_TO_SHARE)


def process_id(_):
    return os.getpid()


def most_threads(_):
    return max(pool["num_threads"] for pool in threadpool_info())


def gram_matrix(seed):
    if seed == 7:
        raise ValueError("unlucky")
    matrix = np.random.default_rng(seed).normal(size=(300, 20))
    return (matrix.T @ matrix).tobytes()


def exit_on_last(job):
    if job == MANY[-1]:
        os._exit(1)
    return job


@pytest.mark.parametrize(("workers", "jobs"), [(1, MANY), (2, MANY[:-1]), (None, MANY[:3])])
def test_one_worker_or_little_work_stays_in_this_process(workers, jobs):
    assert set(process_mapper(workers)(process_id, jobs)) == {os.getpid()}


def test_much_work_goes_to_other_processes():
    ids = set(process_mapper(2)(process_id, MANY))
    assert os.getpid() not in ids
    assert all(isinstance(pid, int) for pid in ids)


def test_no_jobs_give_no_outcomes():
    assert process_mapper(2)(process_id, []) == []


@pytest.mark.parametrize("workers", [1, 2])
def test_jobs_run_on_one_thread(workers):
    assert set(process_mapper(workers)(most_threads, MANY)) == {1}


def test_outcomes_and_failures_are_the_same_in_and_out_of_process():
    shared = process_mapper(2)(gram_matrix, MANY)
    assert shared == process_mapper(1)(gram_matrix, MANY)
    assert [outcome for outcome in shared if isinstance(outcome, Failure)] == [shared[7]]
    assert shared[7:8] == map_in_turn(gram_matrix, [7]) == [Failure("ValueError: unlucky")]


def test_a_dead_worker_costs_only_its_batch():
    outcomes = process_mapper(2)(exit_on_last, MANY)
    lost = sum(isinstance(outcome, Failure) for outcome in outcomes)
    assert 1 <= lost <= len(MANY) / BATCHES_PER_WORKER
    assert outcomes[:-lost] == list(MANY[:-lost])
    assert "died" in outcomes[-1].reason


def test_workers_end_quietly_with_their_parent():
    script = (
        "import os; from epitide.models.execution.workers import process_mapper;"
        f"print(*set(process_mapper(2)(lambda _: os.getpid(), {MANY})))"
    )
    root = Path(__file__).parents[2]
    done = subprocess.run([sys.executable, "-c", script], cwd=root, capture_output=True, text=True, check=True)
    assert done.stderr == ""
    assert done.stdout.split()
    for pid in done.stdout.split():
        with pytest.raises(ProcessLookupError):
            os.kill(int(pid), 0)
