"""The paper's Tables 3 to 10 beside ours, the tables that it lacks, and the figures."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
import plotly.graph_objects as go
from plotly.subplots import make_subplots

from epitide.models.evaluation.comparison import Comparison, compare
from epitide.models.forecasters.papers.joint.settings import HORIZON
from epitide.reports.critical_difference import critical_difference_diagram
from epitide.reports.study import OBSERVED, OURS, PUBLISHED, Figure, Table
from epitide.studies.joint.data import BELOW_ONE_BY_COUNT, COUNTS, DAYS, GROUPS, MAIN, MODELS, POOLED, Group, RankTests
from epitide.studies.joint.design import EVERY_REGION, by_case, paired_tests
from epitide.studies.joint.experiment import Results
from epitide.studies.run import Result
from epitide.studies.wording import Wording

PAGE = Wording("epitide.studies.joint")


def clusters(clusterings: Mapping[Group, Result], regions: Sequence[str]) -> Table:
    rows = [
        {
            "Group": group.name,
            "k: ours": found["k"],
            "k: published": group.k,
            "Silhouette: ours": found["silhouette"],
            "Silhouette: published": group.silhouette,
            "Clusters kept: ours": len(found["clusters"]),
            "Clusters kept: published": len(group.targets),
            "Sizes": ", ".join(str(len(cluster)) for cluster in found["clusters"]),
            "Targets: ours": ", ".join(regions[cluster[-1]].title() for cluster in found["clusters"]),
            "Targets: published": ", ".join(group.targets).title(),
        }
        for group, found in clusterings.items()
    ]
    return PAGE.table("table-3", rows)


def comparisons(losses: pd.DataFrame) -> dict[str, Comparison | None]:
    """The paper's nine models, by count and pooled."""
    nine, counts = losses[list(MODELS)], losses.index.get_level_values("count")
    return {**{count: compare(nine[counts == count]) for count in COUNTS}, POOLED: compare(nine)}


def rank_tests(name: str, losses: pd.DataFrame, published: RankTests) -> Table:
    rows = []
    for column, (count, ours) in enumerate(comparisons(losses).items()):
        row: dict[str, Any] = {"Count": count, "Cases": ours.cases if ours else None}
        for heading, field in (("χ²", "chi_squared"), ("F", "f"), ("p", "p"), ("CD", "critical_difference")):
            row[f"{heading}: ours"] = getattr(ours, field) if ours else None
            row[f"{heading}: published"] = getattr(published, field)[column]
        rows.append(row | {"Differ from Main": ", ".join(ours.differing_from(MAIN)) or "none" if ours else None})
    title = f"Table {published.table}. Rank tests: {name.lower()}"
    formats = {**dict.fromkeys(("χ²", "F", "p", "CD"), ".4f"), "Cases": ".0f"}
    return Table(f"table-{published.table}", title, pd.DataFrame(rows), formats=formats)


def below_one_by_group(losses: pd.DataFrame) -> Table:
    published = {group.name: (group.below_one, len(COUNTS) * len(group.targets)) for group in GROUPS}
    return _below_one(8, losses, "group", published)


def below_one_by_count(losses: pd.DataFrame) -> Table:
    targets = sum(len(group.targets) for group in GROUPS)
    return _below_one(9, losses, "count", {count: (found, targets) for count, found in BELOW_ONE_BY_COUNT.items()})


def _below_one(number: int, losses: pd.DataFrame, by: str, published: Mapping[str, tuple[Sequence[int], int]]) -> Table:
    """`published` gives each model's count of scores below 1, and the number of cases."""
    below = 100 * (losses < 1)
    ours = {**dict(below.groupby(by).mean().iterrows()), "All": below.mean()}
    total = np.sum([found for found, _ in published.values()], axis=0), sum(cases for _, cases in published.values())
    columns = {}
    for name, (found, cases) in {**published, "All": total}.items():
        if name in ours:
            columns[f"{name}: ours"] = ours[name]
            columns[f"{name}: published"] = pd.Series(100 * np.array(found) / cases, list(MODELS))
    rows = pd.DataFrame(columns).loc[losses.columns].rename_axis("Model").reset_index()
    title = f"Table {number}. Per cent of scores below 1, by {by}"
    return Table(f"table-{number}", title, rows, formats=dict.fromkeys(columns, ".1f"))


def median_scores(name: str, title: str, scores: pd.DataFrame) -> Table:
    medians = by_case(scores).groupby("count").median().loc[list(COUNTS)].T
    by_seed = scores.groupby(["model", "count", "seed"])["rmsse"].median().groupby(["model", "count"])
    spread = (by_seed.max() - by_seed.min()).where(by_seed.size() > 1).groupby("model").max()
    rows = medians.assign(**{"Range over seeds": spread}).rename_axis("Model").reset_index()
    one = scores[(scores["model"] == MAIN) & (scores["seed"] == 0)]
    note = (
        "The range is that of one seed's median, for the count where it is widest. "
        f"{one['undefined'].sum()} of each model's {one['windows'].sum()} scores are undefined, after a flat history."
    )
    return Table(name, title, rows, note, dict.fromkeys(rows.columns[1:], ".2f"))


def every_score(name: str, title: str, losses: pd.DataFrame) -> Table:
    rows = losses.reset_index().rename(columns={key: key.title() for key in map(str, losses.index.names)})
    return Table(name, title, rows, formats=dict.fromkeys(losses.columns, ".2f"))


def against_main(name: str, title: str, losses: pd.DataFrame) -> Table:
    headings = {"ratio": "Main's RMSSE over this", "wins": "Main wins", "pairs": "Of", "holm": "p, Holm's correction"}
    rows = paired_tests(losses, MAIN).rename(columns=headings).rename_axis("Model").reset_index()
    note = "The ratio is a geometric mean, and below 1 favours Main. The test is Wilcoxon's signed-rank, two-sided."
    return Table(name, title, rows, note, {headings["ratio"]: ".3f", "p": ".2g", headings["holm"]: ".2g"})


def convergence(epochs: pd.DataFrame) -> Table:
    runs = epochs.groupby(["step", "team"])
    first, best = runs.first(), epochs.loc[runs["validation_error"].idxmin()].set_index(["step", "team"])
    by_run = {
        "Median best epoch": best["epoch"],
        "Epoch limit": best["limit"],
        "Median fall in validation RMSSE %": 100 * (1 - best["validation_error"] / first["validation_error"]),
    }
    shares = {"Best before training %": best["epoch"] == 0, "Best at the limit %": best["epoch"] == best["limit"]}
    medians, means = (pd.DataFrame(columns).groupby(best["model"], sort=False) for columns in (by_run, shares))
    rows = pd.concat([medians.size().rename("Teams"), medians.median(), 100 * means.mean()], axis="columns")
    formats = dict.fromkeys([*by_run, *shares], ".0f")
    return PAGE.table("convergence", rows.rename_axis("Model").reset_index(), formats)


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
