"""Messages and progress, on standard error. Results go to standard output."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager

from rich.console import Console
from rich.progress import BarColumn, Progress, SpinnerColumn, TaskID, TextColumn, TimeElapsedColumn

from epitide import progress

# Without markup, a region or file name with brackets in it stays as it is.
messages = Console(stderr=True, markup=False, emoji=False, highlight=False, soft_wrap=True)
results = Console(markup=False, emoji=False, highlight=False, soft_wrap=True)


def warn(text: str) -> None:
    messages.print(f"Warning: {text}", style="yellow")


class _MessageHandler(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        messages.print(record.getMessage(), style="yellow")


def show_warnings() -> None:
    logging.getLogger("epitide").addHandler(_MessageHandler(logging.WARNING))


@contextmanager
def progress_bars() -> Iterator[None]:
    """A bar for each piece of work under way; in a log file, a line as each outermost one starts."""
    label_column = TextColumn("{task.description}", markup=False)
    columns = SpinnerColumn(), label_column, BarColumn(), TimeElapsedColumn()
    bars = Progress(*columns, console=messages, transient=True, disable=not messages.is_terminal)
    under_way: dict[str, TaskID] = {}

    def show(label: str, done: int, total: int) -> None:
        if label not in under_way:
            if total and not under_way and not messages.is_terminal:
                messages.print(f"{label}...")
            under_way[label] = bars.add_task(label, total=total if total > 1 else None)
        bars.update(under_way[label], completed=done)
        if done >= total:
            bars.remove_task(under_way.pop(label))

    with bars, progress.listening(show):
        yield
