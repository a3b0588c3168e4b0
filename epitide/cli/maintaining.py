"""Commands that look after a workspace. None of them needs a Prefect server."""

from pathlib import Path
from typing import Annotated

import typer

from epitide import __version__
from epitide.cli.options import WorkspaceOption, open_workspace
from epitide.cli.running import show_publication
from epitide.cli.terminal import messages, progress_bars, results, warn
from epitide.wording import counted

_NAMED = "Its folder's name in published/, or its origin date."


def withdraw(
    delivery: Annotated[int, typer.Argument(help="Its number in `epitide export deliveries`.", show_default=False)],
    reason: Annotated[
        str, typer.Option(metavar="TEXT", help="What was wrong. The publications that used it show this.")
    ],
    workspace: WorkspaceOption = Path(),
) -> None:
    """Take back a wrong delivery, repeat the runs since as if it had never come, and publish the result."""
    from epitide.operations.maintenance import withdrawal

    with progress_bars():
        done = withdrawal.withdraw(open_workspace(workspace), delivery, reason)
    repeats = f", and its unchanged repeats {', '.join(map(str, done.deliveries[1:]))}" if done.deliveries[1:] else ""
    messages.print(f"Withdrew delivery {delivery}{repeats}." if done.deliveries else "It was already withdrawn.")
    if done.twin:
        warn(f"Delivery {done.twin} is the same file, and still stands. If that is wrong too, withdraw it.")
    messages.print(
        f"Repeated {counted(done.redone.runs, 'run')}, marked {counted(len(done.voided), 'publication')} as resting on "
        f"it, and retracted {counted(done.redone.retracted, 'alert')}."
    )
    if done.published:
        show_publication(done.published)


def reproduce(
    publication: Annotated[str | None, typer.Argument(help=f"{_NAMED} Default: the latest.")] = None,
    workspace: WorkspaceOption = Path(),
) -> None:
    """Make a publication's forecasts again from its manifest. Exits with 1 when they differ."""
    from epitide.operations.maintenance import reproduction

    found = reproduction.reproduce(open_workspace(workspace), publication)
    verdict = "does not match" if found.differing else "matches"
    results.print(
        f"{found.publication} {verdict}: {counted(found.quantiles, 'quantile')} compared, "
        f"largest difference {found.largest_difference:g}."
    )
    for model, count in found.differing.items():
        results.print(f"  {model}: {count:,} changed, missing or extra")
    if found.differing:
        if found.package_version != __version__:
            messages.print(f"It was made by Epitide {found.package_version}, and this is {__version__}.")
        raise typer.Exit(1)


def rollback(
    publication: Annotated[str | None, typer.Argument(help=f"{_NAMED} Default: the one before the latest.")] = None,
    workspace: WorkspaceOption = Path(),
) -> None:
    """Show an earlier publication as the latest, until there are other forecasts to publish."""
    from epitide.operations.maintenance.retention import roll_back

    shown, hidden = roll_back(open_workspace(workspace), publication)
    if hidden:
        messages.print(f"Rolled back {', '.join(hidden)}. To undo this, run `epitide rollback {hidden[-1]}`.")
    results.print(f"The latest publication is {shown}.")


def backup(
    path: Annotated[Path, typer.Argument(help="A new or empty folder outside the workspace.", show_default=False)],
    workspace: WorkspaceOption = Path(),
) -> None:
    """Copy the workspace, even during a run. The copy is a workspace: to restore it, move it into place."""
    from epitide.operations.maintenance.backup import back_up

    results.print(str(back_up(open_workspace(workspace), path).root))


def prune(
    workspace: WorkspaceOption = Path(),
    lost_packs: Annotated[
        bool, typer.Option("--lost-packs", help="Also give up the store's files that are missing or damaged.")
    ] = False,
) -> None:
    """Remove old deliveries, models and publications. Observations, forecasts and scores stay."""
    from epitide.operations.maintenance import retention

    if lost_packs:
        from epitide.storage.packs.compaction import give_up_lost_packs

        results.print(f"Gave up: {', '.join(give_up_lost_packs(open_workspace(workspace))) or 'none'}.")
    results.print(retention.prune(open_workspace(workspace)).summary)
