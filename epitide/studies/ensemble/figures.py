"""The paper's plots of data, losses and forecasts."""

from collections.abc import Mapping, Sequence
from typing import Any

import pandas as pd

from epitide.models.evaluation.diagnostics import Diagnosis
from epitide.reports.study import COLOURS, OBSERVED, OURS, Figure, correlograms, grid, line
from epitide.studies.checkpoints import Result
from epitide.studies.ensemble.comparison import MODELS
from epitide.studies.ensemble.published import DAYS, Series
from epitide.studies.ensemble.tables import Comparisons


def diagnostics(diagnoses: Mapping[Series, Diagnosis]) -> list[Figure]:
    def part(name: str, found: Diagnosis, colour: str, width: float) -> Any:
        return line(name, found.parts[name].round(1).set_axis(DAYS[found.parts.index]), colour, width)

    trends = {
        series.name: [part("observed", found, OBSERVED, 1), part("trend", found, OURS, 2)]
        for series, found in diagnoses.items()
    }
    seasons = {series.name: [part("season", found, OURS, 1)] for series, found in diagnoses.items()}
    correlations = {series.name: found.correlations for series, found in diagnoses.items()}
    return [
        Figure("Figures 1 to 3. Daily counts and their STL trends", grid(trends)),
        Figure("Figure 4. The weekly season", grid(seasons)),
        Figure("Autocorrelations after differencing, by lag in days", correlograms(correlations)),
    ]


def loss_curves(title: str, runs: Mapping[str, Result], note: str) -> Figure:
    charts = {
        name: [
            line(kind, pd.Series(losses, range(1, len(losses) + 1)).astype(float), colour)
            for kind, colour in (("training", OURS), ("validation", COLOURS[1]))
            if (losses := run[f"{kind}_loss"])
        ]
        for name, run in runs.items()
    }
    return Figure(title, grid(charts).update_yaxes(type="log", dtick="D2"), note)


def forecasts(comparisons: Comparisons, final: bool) -> list[Figure]:
    """Figures 10 and 11, or with `final` 12 and 13."""
    figures = []
    for number, signal in enumerate(("cases", "deaths"), start=12 if final else 10):
        charts = {
            series.country: _lines(found.final if final else found.one_day)
            for series, found in comparisons.items()
            if series.signal == signal
        }
        what = "The 15-day forecast" if final else "One-day forecasts"
        figures.append(Figure(f"Figure {number}. {what} of {signal}", grid(charts)))
    return figures


def _lines(days: pd.DataFrame) -> Sequence[Any]:
    made = [(model, colour) for model, colour in zip(MODELS, COLOURS, strict=False) if days[model].notna().any()]
    return [
        line("observed", days["observed"], OBSERVED, width=4),
        *(line(model, days[model].round(1), colour) for model, colour in made),
    ]
