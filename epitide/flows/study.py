"""Rebuilding a paper's results."""

from collections.abc import Callable
from pathlib import Path
from typing import Annotated

from prefect import flow, get_run_logger, task
from prefect.cache_policies import NO_CACHE
from pydantic import Field

from epitide.studies.options import STUDIES, StudyOptions
from epitide.studies.run import run_study
from epitide.tasks.history import note_start
from epitide.workspace import default_root


@task(name="study steps", task_run_name="{label}", cache_policy=NO_CACHE, on_running=[note_start])
def _run_steps(label: str, work: Callable[[], int]) -> None:
    get_run_logger().info("Steps that had no checkpoint, and were run: %d.", work())


@flow(name="epitide-study", flow_run_name="study {name}", persist_result=False)
def study(
    name: Annotated[str, Field(description=f"One of: {', '.join(STUDIES)}.")],
    data: Annotated[str, Field(description="A folder that holds the study's data files, at any depth.")],
    out: Annotated[str | None, Field(description="The output folder. Left empty: studies/NAME.")] = None,
    quick: Annotated[bool, Field(description="Run a small form of the study.")] = False,
    published: Annotated[bool, Field(description="Use the paper's own settings, however long they take.")] = False,
    seeds: Annotated[list[int] | None, Field(description="Random seeds. Left empty: the study's own.")] = None,
    workers: Annotated[int | None, Field(ge=1, description="Worker processes. Left empty: one a core.")] = None,
) -> Path:
    """Run a study and return its page. A second run, or one after a crash, skips the steps that are done."""
    folder = Path(out) if out else Path(default_root()) / "studies" / name
    options = StudyOptions(Path(data), folder, quick, published, tuple(seeds or ()), workers)
    return run_study(name, options, _run_steps)
