"""Replaying past origins."""

import datetime as dt
from typing import Annotated

from prefect import flow
from pydantic import Field

from epitide.flows.starting import Models, WorkspacePath
from epitide.flows.watching import doing, run_name
from epitide.pipeline.jobs import Request


@flow(name="epitide-backtest", flow_run_name=run_name, persist_result=False)
def backtest(
    workspace: WorkspacePath = None,
    start: Annotated[
        dt.date | None, Field(description="The first origin. Left empty: 12 steps before the last.")
    ] = None,
    end: Annotated[dt.date | None, Field(description="The last origin. Left empty: a step before the newest.")] = None,
    every_days: Annotated[int, Field(ge=1, description="Days from one origin to the next.")] = 7,
    origins: Annotated[list[dt.date] | None, Field(description="Exact origins, instead of a range.")] = None,
    models: Models = None,
) -> list[dt.date]:
    """Forecast from past origins with the data as it was known then, score them, and return the origins.

    Nothing is published. A second run, or one after a crash, skips the origins that are done. With other
    members than the config's it is a trial, which changes no other forecast or score.
    """
    request = Request(job="backtest", start=start, end=end, every_days=every_days, origins=origins, models=models)
    with doing(workspace, request) as job:
        replayed = job.backtest()
        job.score()
        return replayed
