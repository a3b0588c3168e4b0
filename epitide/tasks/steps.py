"""Running each step of a job as a Prefect task, under the step's own name."""

from collections.abc import Callable

from prefect import Task
from prefect.cache_policies import NO_CACHE

from epitide.pipeline.jobs import Outcome


def as_task(name: str, label: str, work: Callable[[], Outcome]) -> Outcome:
    """The task takes no parameter: Prefect would walk through each, and show it."""

    def step() -> Outcome:
        return work()

    return Task(step, name=name, task_run_name=lambda: label, cache_policy=NO_CACHE)()
