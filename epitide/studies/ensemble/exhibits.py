"""The paper's tables beside ours, those that we add, and its plots of data, losses and forecasts."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from epitide.models.evaluation.diagnostics import SIGNIFICANCE, Diagnosis
from epitide.reports.study import COLOURS, OBSERVED, OURS, Figure, Table, correlograms, grid, line
from epitide.studies.ensemble.comparison import ADDED_MODELS, MODELS, NAIVE, PAPER_MODELS, ROUNDS, Comparison, score
from epitide.studies.ensemble.data import DAYS, Series
from epitide.studies.run import Result
from epitide.studies.wording import Wording

PAGE = Wording("epitide.studies.ensemble")
Comparisons = Mapping[Series, Comparison]


def stationarity(diagnoses: Mapping[Series, Diagnosis]) -> Table:
    rows = [
        {
            "Series": series.name,
            "ADF p: ours": found.adf_p,
            "ADF p: published": series.adf_p,
            "Stationary: ours": found.adf_p <= SIGNIFICANCE,
            "Stationary: published": series.adf_p <= SIGNIFICANCE,
            "Weekly season: strength": found.season and found.season.strength,
            "Weekly season: correlation": found.season and found.season.correlation,
            "Weekly season: present": found.seasonal,
        }
        for series, found in diagnoses.items()
    ]
    return PAGE.table("table-1", rows)


def orders(arimas: Mapping[Series, Result]) -> Table:
    rows = [
        {
            "Series": series.name,
            "Order: ours": found["order"],
            "Order: published": series.order,
            "AIC on 467 days: ours": found["aic"],
            "AIC on 467 days: published": series.aic,
            "AIC on the training days": found["training_aic"],
            "Both fits converged": found["converged"],
        }
        for series, found in arimas.items()
    ]
    return PAGE.table("table-2", rows)


def convergence(lstms: Mapping[Series, Sequence[Result]], seeds: Sequence[int], most_epochs: int) -> Table:
    rows = [
        {
            "Series": series.name,
            "Seed": str(seed),
            "Epochs: run": len(run["training_loss"]),
            "Epochs: kept": run["kept_epoch"],
            "Training loss: first": run["training_loss"][0],
            "Training loss: kept": run["training_loss"][run["kept_epoch"] - 1],
            "Validation loss: first": next(iter(run["validation_loss"]), np.nan),
            "Validation loss: kept": min(run["validation_loss"], default=np.nan),
            "Stopped early": len(run["training_loss"]) < most_epochs,
        }
        for series, runs in lstms.items()
        for seed, run in zip(seeds, runs, strict=True)
    ]
    return PAGE.table("convergence", rows, most_epochs=most_epochs)


def weights(comparisons: Comparisons) -> Table:
    rows = [
        {
            "Series": series.name,
            "ARIMA's weight: 1 day": found.one_day_weighting.weights[0],
            "ARIMA's weight: 15 days": found.fifteen_day_weighting.weights[0],
            "ARIMA's weight: published": series.arima_weight,
            "Lambda: 1 day": found.one_day_weighting.rate,
            "Lambda: 15 days": found.fifteen_day_weighting.rate,
            "Lambda: published": series.rate,
        }
        for series, found in comparisons.items()
    ]
    return PAGE.table("table-4", rows)


def one_day_errors(comparisons: Comparisons) -> Table:
    rows = [
        {"Series": series.name, **_beside({m: score(found.one_day, m).rmse for m in MODELS}, series.test_rmse)}
        for series, found in comparisons.items()
    ]
    return PAGE.table("table-5", rows, dict.fromkeys(MODELS, ",.0f"))


def final_errors(comparisons: Comparisons) -> list[Table]:
    """Tables 6 to 9, of two series each."""
    everything, tables = list(comparisons), []
    for number, pair in enumerate(zip(everything[::2], everything[1::2], strict=True), start=6):
        rows = [
            {
                "Country": series.country,
                "Measure": label,
                **_beside(
                    {model: getattr(score(comparisons[series].final, model), measure) for model in MODELS},
                    getattr(series, measure),
                ),
            }
            for series in pair
            for label, measure in (("RMSE", "rmse"), ("MAPE %", "mape_pct"), ("MBE", "bias"))
        ]
        title = f"Table {number}. The 15-day forecast of {pair[0].signal}: {pair[0].country} and {pair[1].country}"
        tables.append(Table(f"table-{number}", title, pd.DataFrame(rows), formats=dict.fromkeys(MODELS, ",.1f")))
    return tables


def relative_errors(comparisons: Comparisons) -> Table:
    spans = {
        "1 day ahead, 94 test days": [found.one_day for found in comparisons.values()],
        "15 days from 19 June 2021": [found.final for found in comparisons.values()],
        f"15 days from each of {len(ROUNDS)} origins": [found.fifteen_days for found in comparisons.values()],
    }
    rows = [
        {"Forecasts": span, **{model: _relative_rmse(tables, model) for model in MODELS if model != NAIVE}}
        for span, tables in spans.items()
    ]
    return PAGE.table("relative-rmse", rows, dict.fromkeys(MODELS, ".2f"))


def _relative_rmse(tables: Sequence[pd.DataFrame], model: str) -> float:
    return float(np.exp(np.mean([np.log(score(days, model).rmse / score(days, NAIVE).rmse) for days in tables])))


def _beside(ours: Mapping[str, float], published: Sequence[float]) -> dict[str, float]:
    columns: dict[str, float] = {}
    for model, value in zip(PAPER_MODELS, published, strict=True):
        columns |= {f"{model}: ours": ours[model], f"{model}: published": value}
    return columns | {model: ours[model] for model in ADDED_MODELS}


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
