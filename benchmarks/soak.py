"""Run a simulated year of bad deliveries and kills beside an undisturbed twin, and check that nothing is lost.

    python benchmarks/soak.py [--mornings 365] [--kills 200] [--seed 0]

Both workspaces get the same files. Each kill picks a stage at random, and a moment within the time that the stage took
in the twin. The killed command is then run again. The seed decides the files, but not what a kill interrupts.
"""

import argparse
import datetime as dt
import random
import tempfile
import traceback
from collections import Counter
from contextlib import ExitStack
from pathlib import Path

from soaking import checks
from soaking.deliveries import TROUBLES, Morning, plan_mornings
from soaking.service import Command, Service, SimulatedWorkspace

MEMORY = Path("/dev/shm")
FEWEST_MORNINGS = len(TROUBLES) + 2


class Soak:
    def __init__(self, folder: Path, draw: random.Random) -> None:
        self.file, self.draw = folder / "cases.csv", draw
        self.disturbed, self.twin = Service(folder / "disturbed", self.file), Service(folder / "twin", self.file)
        self.kills_owed = 0
        self.kills = Counter[str]()
        self.crashes = 0
        self.failures = 0

    def workspaces(self, day: dt.date) -> tuple[SimulatedWorkspace, SimulatedWorkspace]:
        return SimulatedWorkspace(self.disturbed.root, day), SimulatedWorkspace(self.twin.root, day)

    def live_through(self, morning: Morning, has_pages: bool, is_last: bool) -> None:
        workspace, twin = self.workspaces(morning.day)
        self.file.unlink(missing_ok=True)
        if text := morning.file:
            self.file.write_text(text)
        for day in morning.withdraws:
            self._run(Command(morning.day, has_pages, checks.delivery_of(twin, day)))
        daily = Command(morning.day, has_pages)
        self.failures += self._run(daily) is not None
        while is_last and self.kills_owed:
            self._run(daily)
        checks.check_morning(workspace, twin, morning)

    def _run(self, command: Command) -> str | None:
        """In the twin, and then in the other until it ends. A kill that comes too late stays owed."""
        undisturbed = self.twin.attempt(command)
        had_published = (self.disturbed.root / "published" / "latest").exists()
        while True:
            stage = self.draw.choice(list(undisturbed.seconds)) if self.kills_owed else None
            attempt = self.disturbed.attempt(command, stage, self.draw.random() * undisturbed.seconds.get(stage, 0))
            if not attempt.killed_in:
                assert attempt.error == undisturbed.error, f"{attempt.error} In the twin: {undisturbed.error}"
                assert not (command.withdrawn and attempt.error), attempt.error
                return attempt.error
            self.kills_owed -= 1
            self.kills[attempt.killed_in] += 1
            self.crashes += checks.check_after_kill(*self.workspaces(command.day), had_published)


def soak(folder: Path, count: int, kills: int, pages_every: int, seed: int) -> None:
    draw = random.Random(seed)
    mornings = plan_mornings(count, draw)
    # Withdrawals are rare, and have the most to undo, so their mornings get more than their share.
    weights = [3 if morning.withdraws else 1 for morning in mornings]
    kills_due = Counter(draw.choices(range(count), weights, k=kills))
    run, wrong = Soak(folder, draw), []
    try:
        for number, morning in enumerate(mornings):
            left = count - 1 - number
            run.kills_owed += kills_due[number]
            try:
                run.live_through(morning, has_pages=left % pages_every == 0, is_last=not left)
            except AssertionError:  # A year takes too long to find only one fault.
                traceback.print_exc()
                wrong.append(str(morning.day))
            print(f"{morning.day}: {morning.trouble or 'on time'}, {run.kills.total()} kills so far", flush=True)
    finally:
        run.disturbed.stop()
        run.twin.stop()
    workspace, twin = run.workspaces(mornings[-1].day)
    versions = checks.check_nothing_is_lost(workspace, mornings)
    checks.check_same_end(workspace, twin)
    assert not wrong, f"The end state is right, but not these mornings: {', '.join(wrong)}."
    print(f"Published all {count} mornings. {run.failures} runs failed for a missing or refused file, and said so.")
    print(f"Deliveries: {_listed(Counter(morning.trouble or 'on time' for morning in mornings))}.")
    print(f"{run.kills.total()} kills, {run.crashes} of them inside a recorded run: {_listed(run.kills)}.")
    print(f"All {versions:,} right versions are stored, and no other. The end state equals the twin's.")


def _listed(counts: Counter[str]) -> str:
    return ", ".join(f"{name} {count}" for name, count in counts.most_common())


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--mornings", type=int, default=365)
    parser.add_argument("--kills", type=int, default=200)
    parser.add_argument("--pages-every", type=int, default=30, help="mornings from one with pages to the next")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--keep", type=Path, metavar="DIR", help="a new folder in which the workspaces stay")
    options = parser.parse_args()
    if options.mornings < FEWEST_MORNINGS or options.kills < 0 or options.pages_every < 1:
        parser.error(f"give at least {FEWEST_MORNINGS} mornings, 0 kills, and 1 for --pages-every")
    with ExitStack() as stack:
        if folder := options.keep:
            folder.mkdir()
        else:
            folder = Path(stack.enter_context(tempfile.TemporaryDirectory(dir=MEMORY if MEMORY.is_dir() else None)))
        soak(folder.resolve(), options.mornings, options.kills, options.pages_every, options.seed)


if __name__ == "__main__":
    main()
