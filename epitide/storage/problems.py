"""Stored problems. Each belongs to a stage and a scope within it, and a new attempt replaces that scope's rows."""

from collections.abc import Iterable
from dataclasses import fields
from typing import Literal

from epitide.problems import Problem, ProblemKind
from epitide.storage.database.connection import Database

# `fetch` is a source's last attempt, `delivery` its last accepted file, `reading` the last time that its files
# were read again, `waves` an origin, and `forecast` a batch.
Stage = Literal["fetch", "delivery", "reading", "waves", "forecast"]

_COLUMNS = ", ".join(field.name for field in fields(Problem))


def replace_problems(db: Database, stage: Stage, scope: object, problems: Iterable[Problem]) -> None:
    from epitide.tables import problem_table

    db.execute("DELETE FROM problems WHERE stage = $stage AND scope = $scope", stage=stage, scope=str(scope))
    db.append("problems", problem_table(problems).assign(stage=stage, scope=str(scope)))


def read_problems(db: Database, stage: Stage, scopes: Iterable[object]) -> list[Problem]:
    rows = db.rows(
        f"SELECT {_COLUMNS} FROM problems WHERE stage = $stage AND list_contains($scopes, scope) ORDER BY ALL",
        stage=stage,
        scopes=[str(scope) for scope in scopes],
    )
    return [Problem(ProblemKind(kind), *rest) for kind, *rest in rows]
