"""The config's scenarios and wards beside stored forecasts. They are made when needed, and never stored."""

from collections.abc import Mapping, Sequence
from typing import Any

import pandas as pd

from epitide.config.catalog import load_catalog
from epitide.config.schema import Config
from epitide.errors import InputError, suggest
from epitide.models.ensemble.paths import PeriodPaths
from epitide.models.scenarios.projections import Projections
from epitide.panel import Panel
from epitide.pipeline.paths import stored_paths
from epitide.problems import Problem, ProblemKind
from epitide.quality.prepare import Prepared
from epitide.tables import decoded, problem_table
from epitide.vocabulary import ENSEMBLE, Period


def stored_projections(
    forecasts: pd.DataFrame, panels: Sequence[Panel], recipe: Mapping[str, Any], config: Config
) -> Projections:
    """`recipe` is as in `stored_paths`."""
    check_projections(config)
    ensemble = decoded(forecasts[forecasts["model"] == ENSEMBLE])

    def paths_of(panel: Panel, signal: str) -> dict[Period, PeriodPaths]:
        return next(stored_paths(ensemble, [panel], recipe, [signal]))[2]

    return Projections(ensemble, panels, paths_of, config)


def with_projections(
    published: dict[str, pd.DataFrame], data: Prepared, recipe: Mapping[str, Any]
) -> dict[str, pd.DataFrame]:
    """A publication's tables, with the projections if there are any. It has only weeks, since days take far longer."""
    if not (data.config.scenarios or data.config.occupancy):
        return published
    if data.config.publishing.hide_counts_below:
        detail = "Scenarios and beds are not published, as they could give away hidden counts. Export them instead."
        made, problems = {}, [Problem(ProblemKind.NO_PROJECTION, detail)]
    else:
        forecasts = published["forecasts"]
        found = stored_projections(forecasts[forecasts["period"] != "day"], data.panels, recipe, data.config)
        made, problems = found.tables, found.problems
    noted = pd.concat([published["problems"], problem_table(problems)], ignore_index=True)
    return published | made | {"problems": noted}


def check_projections(config: Config) -> None:
    """The names that scenarios and wards use."""
    signals = load_catalog(config).signals
    known = {
        "forecast count": [name for name, one in signals.items() if one.kind == "count" and one.forecast],
        "level": [name for name, one in signals.items() if one.kind == "level"],
    }

    def check(table: str, noun: str, name: object) -> None:
        if isinstance(name, str) and name not in known[noun]:
            raise InputError(f"[{table}]: there is no {noun} '{name}'. {suggest(name, known[noun])}")

    for name, scenario in config.scenarios.items():
        for signal in scenario.signals:
            check(f"scenarios.{name}", "forecast count", signal)
        if (vaccination := scenario.vaccination) and (vaccination.pace or vaccination.signal in signals):
            check(f"scenarios.{name}.vaccination", "level", vaccination.signal)
    for name, ward in config.occupancy.items():
        check(f"occupancy.{name}", "forecast count", ward.admissions)
        check(f"occupancy.{name}", "level", ward.occupied)
        check(f"occupancy.{name}", "level", ward.capacity)
