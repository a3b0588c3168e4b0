"""Studies by name."""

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
