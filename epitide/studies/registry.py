"""Studies by name."""

import pkgutil
from collections.abc import Callable
from typing import TYPE_CHECKING, Final

from epitide.errors import InputError, suggest

if TYPE_CHECKING:
    from epitide.reports.study.page import StudyPage
    from epitide.studies.run import Run

STUDIES: Final = {
    "ensemble": "epitide.studies.ensemble:study",
    "joint": "epitide.studies.joint:study",
    "waves": "epitide.studies.waves:study",
}


def check_name(name: str) -> None:
    if name not in STUDIES:
        raise InputError(f"There is no study named '{name}'. {suggest(name, STUDIES)}")


def load_study(name: str) -> "Callable[[Run], StudyPage]":
    check_name(name)
    study: Callable[[Run], StudyPage] = pkgutil.resolve_name(STUDIES[name])
    return study
