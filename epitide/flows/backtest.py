"""Replaying past origins."""

import datetime as dt
from typing import Annotated

from prefect import flow
from pydantic import Field

from epitide.flows.parameters import Models, WorkspacePath
from epitide.flows.watching import run_name, running_in
from epitide.models.registry import load_forecasters
from epitide.pipeline.origins import backtest_vantages
from epitide.tasks import origin as tasks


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

    Nothing is published. A second run, or one after a crash, skips the origins that are done.
    """
    with running_in(workspace, "backtest") as space:
        forecasters = load_forecasters(space.config, models or ())
        vantages = backtest_vantages(space, start, end, every_days, origins or ())
        tasks.replay(space, vantages, forecasters)
        tasks.score(space)
        return [vantage.origin for vantage in vantages]
