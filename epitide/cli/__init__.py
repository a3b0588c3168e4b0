"""The `epitide` command. Each command imports what it needs when it runs, so that `--help` is quick."""

import atexit
import gc
import io
import sys
from collections.abc import Callable
from typing import Annotated

import typer

from epitide import __version__
from epitide.cli import maintaining, projecting, reading, researching, running, serving, setting_up
from epitide.cli.dialogue import NoRepeats
from epitide.cli.terminal import messages, show_warnings
from epitide.errors import EpitideError
from epitide.heap import use_one_heap

app = typer.Typer(
    name="epitide",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"]},
)

_COMMANDS: dict[str, list[Callable[..., None]]] = {
    "Set up": [setting_up.demo, setting_up.init, setting_up.add, setting_up.presets],
    "Run": [running.run, running.backtest, projecting.scenario, researching.tune],
    "Deploy": [serving.serve, serving.deployments],
    "Run one stage": [running.ingest, running.waves, running.retrain, running.forecast, running.score, running.publish],
    "Read": [reading.status, reading.export],
    "Maintain": [
        maintaining.withdraw,
        maintaining.reproduce,
        maintaining.rollback,
        maintaining.backup,
        maintaining.prune,
    ],
    "Research": [researching.diagnose, researching.study],
}
for panel, commands in _COMMANDS.items():
    for command in commands:
        app.command(rich_help_panel=panel, cls=NoRepeats if command is setting_up.add else None)(command)


def _print_version(wanted: bool) -> None:
    if wanted:
        print(f"epitide {__version__}")
        raise typer.Exit


@app.callback()
def _root(
    version: Annotated[bool, typer.Option("--version", callback=_print_version, help="Print the version.")] = False,
) -> None:
    """Epidemic forecasts from surveillance data, every morning. Try `epitide demo` first."""


def main() -> None:
    atexit.register(gc.freeze)  # Otherwise Python searches the libraries' objects for garbage before it exits.
    use_one_heap()
    show_warnings()
    if isinstance(sys.stdout, io.TextIOWrapper) and sys.stdout.encoding.lower() != "utf-8":
        sys.stdout.reconfigure(errors="backslashreplace")  # A scheduler's locale may lack a region's letters.
    try:
        app()
    except EpitideError as error:
        messages.print(f"Error: {error}", style="red")
        sys.exit(error.exit_code)
    except OSError as error:
        cause = f"{error.filename}: {error.strerror}." if error.filename and error.strerror else error
        messages.print(f"Error: {cause}", style="red")
        sys.exit(1)
