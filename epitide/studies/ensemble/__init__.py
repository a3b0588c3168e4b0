"""Maaliw and others' ensemble of ARIMA and a stacked LSTM, on four countries' COVID-19 cases and deaths."""

import numpy as np

from epitide.reports.study import Section, StudyPage, Table
from epitide.studies.ensemble import exhibits
from epitide.studies.ensemble.comparison import ARIMA, LSTM, NAIVE, SERVICE, WEIGHTED, score
from epitide.studies.ensemble.data import SERIES
from epitide.studies.ensemble.exhibits import PAGE
from epitide.studies.ensemble.steps import ABLATED, Results, run_steps
from epitide.studies.run import Run


def study(run: Run) -> StudyPage:
    results = run_steps(run)
    plan, comparisons = results.plan, results.comparisons
    added = PAGE.paragraph("added", members=", ".join(results.members))
    if not plan.replays_service:
        added += " The quick form runs them at the final origin only."
    search = PAGE.paragraph("search", bounds=plan.bounds)
    network = PAGE.paragraph("network", units=", ".join(map(str, plan.recipe.units)), recipe=plan.recipe)
    convergence = exhibits.convergence(results.lstms, results.seeds, plan.recipe.epochs)
    first_runs = {series.name: runs[0] for series, runs in results.lstms.items()}
    curves = [
        exhibits.loss_curves("Loss by epoch", first_runs, "On the training days, with the first seed."),
        exhibits.loss_curves("Figure 8. Loss by epoch for other stacks", results.stacks, f"On {ABLATED.name}."),
    ]
    test_span = [exhibits.weights(comparisons), exhibits.one_day_errors(comparisons)]
    sections = [
        Section("Overall", [added, exhibits.relative_errors(comparisons)]),
        Section("Diagnostics", [exhibits.stationarity(results.diagnoses), *exhibits.diagnostics(results.diagnoses)]),
        Section("The models", [search, exhibits.orders(results.arimas), network, convergence, *curves]),
        Section("The test days", [*test_span, *exhibits.forecasts(comparisons, final=False)]),
        Section("The forecast", [*exhibits.final_errors(comparisons), *exhibits.forecasts(comparisons, final=True)]),
    ]
    return PAGE.page(_findings(results, convergence), sections)


def _findings(results: Results, convergence: Table) -> list[str]:
    finals = [found.final for found in results.comparisons.values()]

    def wins(model: str, *rivals: str) -> int:
        return sum(all(score(days, model).rmse < score(days, rival).rmse for rival in rivals) for days in finals)

    def mape(model: str) -> str:
        return f"{np.mean([score(days, model).mape_pct for days in finals]):.1f}%"

    impossible = sum(not min(series.bias[:2]) <= series.bias[2] <= max(series.bias[:2]) for series in SERIES)
    stopped = convergence.rows["Stopped early"]
    return [
        "On the 15-day forecast, the weighted pair has a lower RMSE than both its members in "
        f"{wins(WEIGHTED, ARIMA, LSTM)} of {len(finals)} series, and than seasonal naive in {wins(WEIGHTED, NAIVE)}. "
        f"The default ensemble beats the pair in {wins(SERVICE, WEIGHTED)}.",
        f"The pair's mean MAPE is {mape(WEIGHTED)}, against {np.mean([series.mape_pct[2] for series in SERIES]):.1f}% "
        f"published. ARIMA alone has {mape(ARIMA)}, seasonal naive {mape(NAIVE)} and the default ensemble "
        f"{mape(SERVICE)}.",
        f"A weighted mean's bias lies between its members'. The published one lies outside them in {impossible} of "
        f"{len(SERIES)} series, so the paper's method cannot give its ensemble's scores.",
        f"{sum(found['converged'] for found in results.arimas.values())} of {len(SERIES)} ARIMA models converged, and "
        f"{stopped.sum()} of {len(stopped)} networks stopped improving before their last epoch.",
        *results.failures,
    ]
