"""Commands that put a workspace into service."""

import signal
from contextlib import suppress
from pathlib import Path
from typing import Annotated

import typer

from epitide.cli.options import WorkspaceOption, open_workspace
from epitide.cli.running import load_models, open_unattended
from epitide.cli.terminal import messages, results


def serve(
    workspace: WorkspaceOption = Path(),
    host: Annotated[
        str, typer.Option(metavar="ADDRESS", help="Any address but loopback needs a password in EPITIDE_PASSWORD.")
    ] = "127.0.0.1",
    port: Annotated[int, typer.Option(min=0, max=65535, metavar="N", help="Prefect's port; 0 for any.")] = 4200,
    site_port: Annotated[int, typer.Option(min=0, max=65535, metavar="N", help="The site's port; 0 for any.")] = 4201,
) -> None:
    """Run the schedules, with Prefect's UI and the published site, until stopped."""
    from epitide.service import serving

    space = open_unattended(workspace)
    load_models(space)  # A mistake in their settings must show now, not tomorrow morning.

    def announce(ui_url: str, site_url: str) -> None:
        results.print(f"Prefect: {ui_url}\nSite: {site_url}")
        schedules = "; ".join(f"{name} {cron}" for name, cron in space.config.schedule if cron)
        messages.print(f"Schedules in {space.config.timezone}: {schedules or 'none'}. Ctrl-C stops the service.")

    signal.signal(signal.SIGTERM, signal.default_int_handler)
    messages.print("Starting Prefect...")
    with suppress(KeyboardInterrupt):
        serving.serve(space, host, port, site_port, announce)
    messages.print("Stopped.")


def deployments(
    workspace: WorkspaceOption = Path(),
    pool: Annotated[str | None, typer.Option(metavar="NAME", help="The work pool.", show_default="epitide")] = None,
    out: Annotated[Path | None, typer.Option(metavar="PATH", help="Default: standard output.", dir_okay=False)] = None,
) -> None:
    """Write a prefect.yaml with this workspace's schedules, for `prefect deploy --all` on your own server."""
    from epitide.service.deployments import deployments_file

    text = deployments_file(open_workspace(workspace), pool)
    if out is None:
        print(text, end="")
    else:
        out.write_text(text, encoding="utf-8")
        messages.print(f"Wrote {out}.")
