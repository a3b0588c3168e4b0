"""Studies by name, and what the user asks of one."""

from dataclasses import dataclass
from pathlib import Path, PurePosixPath
from typing import Final

from epitide.errors import InputError, suggest

STUDIES: Final = {
    "ensemble": "epitide.studies.ensemble:study",
    "joint": "epitide.studies.joint:study",
    "waves": "epitide.studies.waves:study",
}


def check_name(name: str) -> None:
    if name not in STUDIES:
        raise InputError(f"There is no study named '{name}'. {suggest(name, STUDIES)}")


@dataclass(frozen=True)
class StudyOptions:
    """`quick` asks for a small form, and `published` for the paper's own settings.

    `seeds` is empty to leave them to the study, and `workers` is None for one on each core.
    """

    data: Path
    out: Path
    quick: bool = False
    published: bool = False
    seeds: tuple[int, ...] = ()
    workers: int | None = None

    def __post_init__(self) -> None:
        if not self.data.is_dir():
            raise InputError(f"{self.data} is not a folder. Give --data the folder that holds the study's files.")
        if self.out.exists() and not self.out.is_dir():
            raise InputError(f"{self.out} is a file. Give --out a folder.")
        if self.quick and self.published:
            raise InputError("--quick and --published ask for different settings. Choose one.")
        if min(self.seeds, default=0) < 0 or len(set(self.seeds)) < len(self.seeds):
            raise InputError("Each --seed must be 0 or more, and differ from the others.")

    def find(self, path: str) -> Path:
        """Find a file such as `indonesia/derived/java_provinces.csv`, whichever of its folders `data` is or holds.

        Where several files have the name, the one that shares most of `path` wins, and then the least deep.
        """
        wanted = PurePosixPath(path).parts
        found = [file for file in self.data.resolve().rglob(wanted[-1]) if file.is_file()]
        if not found:
            raise InputError(f"There is no {wanted[-1]} under {self.data}. Give --data a folder that holds {path}.")

        def rank(file: Path) -> tuple[int, int, Path]:
            shared = sum(file.parts[-length:] == wanted[-length:] for length in range(1, len(wanted) + 1))
            return -shared, len(file.parts), file

        return min(found, key=rank)
