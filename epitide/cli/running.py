"""Commands that run a flow."""

from __future__ import annotations

import datetime as dt
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, cast

import typer

from epitide.cli.options import ModelsOption, OriginOption, RegionsOption, WorkspaceOption, date_option, open_workspace
from epitide.cli.terminal import messages, progress_bars, results, warn
from epitide.errors import EpitideError, InputError
from epitide.wording import counted

if TYPE_CHECKING:
    from epitide.flows.daily import DailyOutcome
    from epitide.pipeline.ingest import IngestOutcome
    from epitide.pipeline.publish import Published
    from epitide.workspace import Workspace


def run(
    workspace: WorkspaceOption = Path(),
    origin: OriginOption = None,
    regions: RegionsOption = None,
    models: ModelsOption = None,
    wait: Annotated[bool, typer.Option("--wait", help="Poll for late data first, as the scheduled run does.")] = False,
) -> None:
    """Run the daily job: ingest, detect waves, retrain when due, forecast, score and publish."""
    from epitide.operations.health.repeats import RunRequest
    from epitide.pipeline.origins import late_sources
    from epitide.storage.room import check_workspace_room
    from epitide.storage.runs import daily_flow

    space, flow = open_unattended(workspace), daily_flow(is_routine=not (origin or regions))
    with _telling_of_a_failed_start(space, flow):
        check_workspace_room(space)
    polled = _poll(space) if wait else []
    request = RunRequest(space, origin, regions or (), models or ())
    if request.settle_if_repeat():
        for reason in late_sources(space):
            warn(reason)
        messages.print("Nothing has changed since this was published:")
        results.print(str(space.latest / "index.html"))
        return
    with ExitStack() as stack:
        with _telling_of_a_failed_start(space, flow):
            root = stack.enter_context(_connected(workspace, origin, models))
        from epitide.flows.daily import daily

        outcome = cast("DailyOutcome", daily(root, origin, regions, models))  # Only a scheduled run is ever skipped.
    _warn_of_failures(outcome.ingested)
    if outcome.published.is_latest:
        request.remember()
        for reason in late_sources(space):
            warn(reason)
    added = sum(source.added for source in [*polled, *outcome.ingested])
    messages.print(f"Stored {counted(added, 'new or revised observation')}. {outcome.waves}")
    messages.print(f"Scored {counted(outcome.scored, 'earlier forecast')}.")
    show_publication(outcome.published)


def ingest(
    workspace: WorkspaceOption = Path(),
    as_of: Annotated[dt.date | None, date_option("--as-of", "The day the files became known. Default: today.")] = None,
    sources: Annotated[
        list[str] | None, typer.Option("--source", metavar="NAME", help="Fetch only this source. Repeatable.")
    ] = None,
    accept: Annotated[
        bool, typer.Option("--accept", help="Take a file that was withdrawn, or that is held in quarantine.")
    ] = False,
) -> None:
    """Fetch the sources, and store what is new or revised."""
    outcomes = _run_stage("ingest", workspace, as_of=as_of, sources=sources, accept=accept)
    _warn_of_failures(outcomes)
    for outcome in outcomes:
        results.print(outcome.summary)


def waves(workspace: WorkspaceOption = Path(), origin: OriginOption = None) -> None:
    """Detect waves in the stored data. `epitide export waves` lists them."""
    results.print(_run_stage("waves", workspace, origin=origin))


def retrain(
    workspace: WorkspaceOption = Path(),
    origin: OriginOption = None,
    models: ModelsOption = None,
    from_scratch: Annotated[
        bool, typer.Option("--from-scratch", help="Ignore the earlier fits, as the weekly retrain does.")
    ] = False,
) -> None:
    """Fit the models in full now, whether or not it is due."""
    trained = _run_stage("retrain", workspace, origin=origin, models=models, from_scratch=from_scratch)
    for one in trained:
        results.print(one.summary)
    if any(one.failure for one in trained):
        raise typer.Exit(1)


def forecast(
    workspace: WorkspaceOption = Path(),
    origin: OriginOption = None,
    regions: RegionsOption = None,
    models: ModelsOption = None,
) -> None:
    """Forecast from the stored data, without publishing."""
    used = _run_stage("forecast", workspace, origin=origin, regions=regions, models=models)
    results.print(f"Stored the forecasts from {used}.")


def score(workspace: WorkspaceOption = Path()) -> None:
    """Score the stored forecasts against the newest data."""
    scored = _run_stage("score", workspace)
    results.print(f"Scored {counted(scored, 'forecast')}.")


def publish(workspace: WorkspaceOption = Path(), origin: OriginOption = None) -> None:
    """Publish the stored forecasts, waves and scores."""
    show_publication(_run_stage("publish", workspace, origin=origin))


def backtest(
    workspace: WorkspaceOption = Path(),
    start: Annotated[dt.date | None, date_option("--start", "The first origin. Default: 12 origins in all.")] = None,
    end: Annotated[
        dt.date | None, date_option("--end", "The last origin. Default: one step before the newest.")
    ] = None,
    every_days: Annotated[
        int, typer.Option("--every", min=1, metavar="DAYS", help="Days between origins. Whole months for monthly data.")
    ] = 7,
    models: ModelsOption = None,
) -> None:
    """Replay past origins with the data as it was known then, and score them."""
    with _connected(workspace, end, models) as root:
        from epitide.flows.backtest import backtest
        from epitide.models.registry import member_names
        from epitide.pipeline.score import replay_accuracy

        origins = backtest(root, start, end, every_days, models=models)
        space = open_workspace(workspace)
        accuracy = replay_accuracy(space, origins, member_names(space.config, models or ()))
    messages.print(f"Replayed {counted(len(origins), 'origin')}, {origins[0]} to {origins[-1]}. Their scores:")
    shown = ["signal", "mode", "model", "forecasts", "wis", "relative_wis", "coverage_50", "coverage_95", "mae"]
    if len(accuracy):
        results.print(accuracy[shown].to_string(index=False, float_format="{:.2f}".format))


def _run_stage(name: str, workspace: Path, **parameters: Any) -> Any:
    with _connected(workspace, parameters.get("origin") or parameters.get("as_of"), parameters.get("models")) as root:
        from epitide.flows import stages

        return getattr(stages, name)(root, **parameters)


@contextmanager
def _connected(root: Path, day: dt.date | None = None, models: Sequence[str] | None = None) -> Iterator[str]:
    """`day` and `models` are checked first, so that a mistake in them does not wait for a server."""
    from epitide.pipeline.origins import day_or_today
    from epitide.storage.room import naming_a_full_disk

    workspace = open_unattended(root)
    day_or_today(workspace, day)
    with naming_a_full_disk(workspace.root), progress_bars():
        from epitide.service.connection import prefect_server

        with prefect_server(workspace, meanwhile=lambda: load_models(workspace, models)):
            yield str(workspace.root)


@contextmanager
def _telling_of_a_failed_start(workspace: Workspace, flow: str) -> Iterator[None]:
    """A flow tells of its own failure. Without a Prefect server there is no flow, and under cron nobody is watching."""
    try:
        yield
    except InputError:
        raise
    except (EpitideError, OSError) as error:
        from epitide.operations.notifications.notices import failure_notice
        from epitide.operations.notifications.sending import raise_notices, send_pending
        from epitide.storage.locks import run_in_progress
        from epitide.storage.runs import recorded_run

        raise_notices(workspace, [failure_notice(workspace, "daily", error)])
        send_pending(workspace)
        with suppress(Exception):  # On a full disk even this can fail.
            if not run_in_progress(workspace):
                with recorded_run(workspace, flow):
                    raise
        raise


def _poll(workspace: Workspace) -> list[IngestOutcome]:
    """Before any server starts, because other commands would have to wait for it to stop."""
    from epitide.operations.health.waiting import poll_sources

    return poll_sources(workspace, 60 * workspace.config.late_data.wait_minutes)


def open_unattended(root: Path) -> Workspace:
    """For the commands that a scheduler starts, where nobody would see that the config is broken."""
    from epitide.operations.notifications.broken_config import check_config
    from epitide.workspace import Workspace

    workspace = Workspace(root)
    check_config(workspace)
    return workspace


def load_models(workspace: Workspace, models: Sequence[str] | None = None) -> None:
    from epitide.models.forecasting import Setup
    from epitide.pipeline.jobs import check_names

    check_names(workspace.config)
    Setup.of(workspace.config, models or ())


def _warn_of_failures(outcomes: Sequence[IngestOutcome]) -> None:
    for outcome in outcomes:
        if outcome.error:
            warn(f"{outcome.error} The source is optional.")


def show_publication(published: Published) -> None:
    for failure in published.failed_models:
        warn(f"{failure} The forecasts were made without it.")
    for failure in published.failed_analyses:
        warn(failure)
    messages.print(
        f"The publication forecasts {counted(published.regions_forecast, 'region')} from {published.origin}."
    )
    if published.series_on_fallback or published.series_without_forecast:
        messages.print(
            f"Series on a fallback: {published.series_on_fallback:,}. Without a forecast: "
            f"{published.series_without_forecast:,}. `epitide export problems` gives the reasons."
        )
    if not (published.is_latest or published.is_rolled_back):
        messages.print("A later origin is already published, and stays the latest.")
    messages.print("Published:" if published.is_new else "Nothing has changed since this was published:")
    results.print(str(published.page))
