"""The `epitide` command, which also logs each change of its outermost stage: `staged_run.py LOG ARGUMENT...`."""

import json
import sys
import time
from contextlib import suppress
from pathlib import Path

import psutil

from epitide import progress
from epitide.cli import main


def cpu_seconds() -> float:
    """Of this process and all that it has started, whether they have ended or not."""
    total, own = 0.0, psutil.Process()
    for process in [own, *own.children(recursive=True)]:
        with suppress(psutil.Error):
            total += sum(process.cpu_times()[:4])
    return total


if __name__ == "__main__":
    with Path(sys.argv.pop(1)).open("w", buffering=1) as log:
        under_way: list[str] = []

        def mark(label: str, done: int, total: int) -> None:
            if not under_way and done < total:
                under_way.append(label)
                print(json.dumps([label, time.time(), cpu_seconds()]), file=log)
            elif under_way == [label] and done >= total:
                under_way.clear()
                print(json.dumps(["", time.time(), cpu_seconds()]), file=log)

        with progress.listening(mark):
            main()
