import os
import subprocess
import sys
from functools import partial
from pathlib import Path

import numpy as np
import pytest
from threadpoolctl import threadpool_info

from epitide.models.contract import Failure, map_in_turn
from epitide.models.execution.workers import BATCHES_PER_WORKER, FEWEST_JOBS_TO_SHARE, FEWEST_ROWS_TO_SHARE, Workers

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
    assert set(Workers(workers)(process_id, jobs)) == {os.getpid()}


def test_much_work_goes_to_other_processes():
    ids = set(Workers(2)(process_id, MANY))
    assert os.getpid() not in ids
    assert all(isinstance(pid, int) for pid in ids)


def test_no_jobs_give_no_outcomes():
    assert Workers(2)(process_id, []) == []


@pytest.mark.parametrize("workers", [1, 2])
def test_jobs_run_on_one_thread(workers):
    assert set(Workers(workers)(most_threads, MANY)) == {1}


def test_outcomes_and_failures_are_the_same_in_and_out_of_process():
    shared = Workers(2)(gram_matrix, MANY)
    assert shared == Workers(1)(gram_matrix, MANY)
    assert [outcome for outcome in shared if isinstance(outcome, Failure)] == [shared[7]]
    assert shared[7:8] == map_in_turn(gram_matrix, [7]) == [Failure("ValueError: unlucky")]


def test_a_dead_worker_costs_only_its_batch():
    outcomes = Workers(2)(exit_on_last, MANY)
    lost = sum(isinstance(outcome, Failure) for outcome in outcomes)
    assert 1 <= lost <= len(MANY) / BATCHES_PER_WORKER
    assert outcomes[:-lost] == list(MANY[:-lost])
    assert "died" in outcomes[-1].reason


def test_workers_end_quietly_with_their_parent():
    script = (
        "import os; from epitide.models.execution.workers import Workers;"
        f"print(*set(Workers(2)(lambda _: os.getpid(), {MANY})))"
    )
    root = Path(__file__).parents[2]
    done = subprocess.run([sys.executable, "-c", script], cwd=root, capture_output=True, text=True, check=True)
    assert done.stderr == ""
    assert done.stdout.split()
    for pid in done.stdout.split():
        with pytest.raises(ProcessLookupError):
            os.kill(int(pid), 0)


def rows_and_process(rows):
    return rows, os.getpid()


def exit_unless_in(parent, rows):
    if rows.start == 0 and os.getpid() != parent:
        os._exit(1)
    return rows_and_process(rows)


@pytest.mark.parametrize(("rows", "expected"), [(5, [[0, 1], [2, 3], [4]]), (0, [[]])])
def test_few_rows_are_partitioned_in_this_process(rows, expected):
    outcomes = Workers(2).map_partitions(rows_and_process, list(range(rows)).__getitem__, rows, size=2)
    assert list(outcomes) == [(part, os.getpid()) for part in expected]


def test_only_a_few_partitions_are_taken_ahead_of_their_outcomes():
    taken = []
    outcomes = Workers(2).map_partitions(process_id, taken.append, FEWEST_ROWS_TO_SHARE, size=400)
    assert next(outcomes) != os.getpid()
    assert len(taken) == 4
    assert len(list(outcomes)) == len(taken) - 1 == 19


@pytest.mark.slow
def test_a_partition_that_kills_its_workers_runs_here_and_no_other_does():
    rows = range(FEWEST_ROWS_TO_SHARE)
    outcomes = list(Workers(2).map_partitions(partial(exit_unless_in, os.getpid()), rows.__getitem__, len(rows)))
    assert [row for part, _ in outcomes for row in part] == list(rows)
    assert [part.start for part, process in outcomes if process == os.getpid()] == [0]
