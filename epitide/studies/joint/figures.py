"""The correlation matrix, the critical-difference diagrams, attributions, learning curves and example forecasts."""

from collections.abc import Iterator, Mapping

import pandas as pd
import plotly.graph_objects as go
from plotly.subplots import make_subplots

from epitide.models.evaluation.comparison import Comparison
from epitide.models.forecasters.papers.joint.windows import HORIZON
from epitide.reports.critical_difference import critical_difference_diagram
from epitide.reports.study import OBSERVED, OURS, PUBLISHED, Figure
from epitide.studies.joint.data import DAYS
from epitide.studies.joint.design import EVERY_REGION
from epitide.studies.joint.experiment import Results
from epitide.studies.joint.published import COUNTS, MAIN


def correlations(tau: pd.DataFrame) -> Figure:
    heatmap = go.Heatmap(
        z=tau.to_numpy().round(2).tolist(),
        x=[name.replace("_", " ") for name in tau.columns],
        y=list(tau.index),
        zmin=-1,
        zmax=1,
        colorscale=[PUBLISHED, "#f4f4f4", OURS],
        texttemplate="%{z:.2f}",
    )
    note = "Kendall's tau over the whole year, as the median of the regions where the covariate varies."
    layout = {"height": 120 + 22 * len(tau), "yaxis": {"autorange": "reversed"}}
    return Figure("Figure 3. Covariates against counts, their changes and the rates", go.Figure(heatmap, layout), note)


def diagram(title: str, comparison: Comparison | None) -> Iterator[str]:
    """A caption, and the diagram as markup."""
    if comparison:
        yield f"{title}, over {comparison.cases} cases."
        yield critical_difference_diagram(
            comparison.mean_ranks, comparison.critical_difference, MAIN, comparison.significant
        )


def saliency(title: str, values: Mapping[str, float], note: str) -> Figure:
    ordered = sorted(values, key=values.__getitem__)
    bars = go.Bar(x=[values[name] for name in ordered], y=ordered, orientation="h")
    return Figure(title, go.Figure(bars, {"height": 110 + 20 * len(ordered), "xaxis": {"title": "saliency"}}), note)


def learning_curves(epochs: pd.DataFrame) -> Figure:
    figure = go.Figure(layout={"xaxis": {"title": "epoch"}, "yaxis": {"title": "validation RMSSE", "type": "log"}})
    for model, rows in epochs[epochs["trial"] == EVERY_REGION].groupby("model", sort=False):
        errors = rows.pivot_table(values="validation_error", index="epoch", columns=["step", "team", "targets"]).ffill()
        targets = errors.columns.get_level_values("targets").to_numpy()
        figure.add_scatter(x=errors.index, y=errors @ targets / targets.sum(), name=model, mode="lines")
    note = "The mean over every region and seed. A team that has stopped keeps its last value."
    return Figure("Validation error by epoch", figure, note)


def forecasts(results: Results, row: int, region: str) -> Figure:
    trial, figure = results.every_region, make_subplots(cols=len(COUNTS), subplot_titles=COUNTS)
    start = trial.split.training_days
    for column in range(len(COUNTS)):
        observed = trial.compartments.counts[row, start:, column]
        figure.add_scatter(x=DAYS[start:], y=observed, name="reported", line_color=OBSERVED, row=1, col=column + 1)
        for end, counts in zip(trial.ends, results.region_counts[MAIN][0, row, ..., column], strict=True):
            days = DAYS[end + 1 : end + 1 + HORIZON]
            figure.add_scatter(x=days, y=counts, name=MAIN, mode="lines", line_color=OURS, row=1, col=column + 1)
    figure.update_layout(showlegend=False, height=340)
    return Figure(
        f"Main's test forecasts for {region.title()}", figure, "Reports are grey, and one seed's forecasts blue."
    )
