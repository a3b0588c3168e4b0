"""The study of joint learning in East Java."""

from collections.abc import Iterator
from typing import Final

import pandas as pd

from epitide.models.evaluation.comparison import compare
from epitide.reports.study import Figure, Section, StudyPage, Table
from epitide.studies.joint import data, exhibits, steps
from epitide.studies.joint.design import by_case, paired_tests
from epitide.studies.joint.exhibits import PAGE
from epitide.studies.joint.experiment import MIN_MAX_MAIN, MIN_MAX_PRIVATE, Plan, Results, run_experiment
from epitide.studies.joint.steps import ANCHOR, DAYS_BETWEEN_UPDATES, DEFAULT_ENSEMBLE, DRIFT, LAST_VALUE
from epitide.studies.run import Run, Step

Blocks = Iterator[str | Table | Figure]

_ALPHA: Final = 0.05


def study(run: Run) -> StudyPage:
    java, plan = data.read_east_java(run.options.find(data.FILE)), Plan.of(run.options)
    [screening] = run.steps("Correlations", [Step("Correlations", steps.correlate, {"data": java})])
    results = run_experiment(run, java, plan)
    passed = f"These pass the screening: {', '.join(screening['kept']) or 'none'}. The networks get all, as published."
    clusters = exhibits.clusters(results.clusterings, java.regions)
    form = " This is the quick form: one group, with networks that have barely trained." if run.options.quick else ""
    sections = [
        Section("Every region", list(_every_region(results, java, plan))),
        Section("Covariates and clusters", [exhibits.correlations(screening["tau"]), passed, clusters]),
        Section("The paper's targets", list(_targets(results, plan))),
        Section("Attributions", list(_attributions(results))),
        Section("Convergence", [exhibits.convergence(results.epochs), exhibits.learning_curves(results.epochs)]),
    ]
    return PAGE.page(findings(by_case(results.region_scores), by_case(results.target_scores)), sections, form=form)


def _every_region(results: Results, java: data.EastJava, plan: Plan) -> Blocks:
    ends, losses = results.every_region.ends, by_case(results.region_scores)
    yield PAGE.paragraph(
        "origins",
        regions=len(java.regions),
        origins=len(ends),
        first=data.DAYS[ends[0] + 1],
        last=data.DAYS[ends[-1] + 1],
        seeds=", ".join(map(str, plan.seeds)),
    )
    yield PAGE.paragraph("models", days=DAYS_BETWEEN_UPDATES)
    yield exhibits.median_scores("region-medians", "The median region's RMSSE", results.region_scores)
    yield exhibits.against_main("region-tests", "Main against each other model, region by region", losses)
    by_region = losses.rank(axis="columns").groupby("region").mean()
    yield from exhibits.diagram(
        "All models, ranked in each region by their mean rank for its counts", compare(by_region)
    )
    example = data.WHOLE_YEAR.targets[0]
    yield exhibits.forecasts(results, java.regions.index(example), example)


def _targets(results: Results, plan: Plan) -> Blocks:
    losses = by_case(results.target_scores)
    yield PAGE.paragraph("targets", origins=plan.origins)
    yield exhibits.median_scores("target-medians", "The median target's RMSSE", results.target_scores)
    yield exhibits.against_main("target-tests", "Main against each other model, target by target", losses)
    for group in plan.groups:
        own = pd.DataFrame(losses.xs(group.name, drop_level=False))
        yield exhibits.rank_tests(group.name, own, group.tests)
        yield from exhibits.diagram(
            f"Figure {group.tests.table + 1}. {group.name}", exhibits.comparisons(own)[data.POOLED]
        )
    yield exhibits.below_one_by_group(losses)
    yield exhibits.below_one_by_count(losses)
    yield exhibits.rank_tests("all groups", losses, data.ALL_GROUPS)
    for count, comparison in exhibits.comparisons(losses).items():
        yield from exhibits.diagram(f"Figure 9. All groups: {count.lower()}", comparison)
    yield exhibits.every_score("target-scores", "Every target's RMSSE", losses)


def _attributions(results: Results) -> Blocks:
    yield PAGE.paragraph("saliency")
    note = "Summed over an input's days. One that never varied in training is not shown to the network."
    yield exhibits.saliency("By input", results.attributions["inputs"], note)
    yield exhibits.saliency("By block", results.attributions["blocks"], "For a gain on the block's output.")


def findings(regions: pd.DataFrame, targets: pd.DataFrame) -> list[str]:
    """Both are [case, model]."""
    medians = regions.groupby("count").median().loc[list(data.COUNTS)]

    def scores(*models: str) -> str:
        return ", ".join(f"{score:.2f}" for score in medians[list(models)].min(axis="columns"))

    alone = verdict(regions, data.PRIVATE)
    found = [
        f"Does sharing help? Against the same network trained on each region alone, Main {alone}.",
        f"On the paper's own targets, against that same network, it {verdict(targets, data.PRIVATE)}.",
        f"Against a plain LSTM, in every region, it {verdict(regions, data.PLAIN)}.",
        f"Against the anchor with no network, it {verdict(regions, ANCHOR)}.",
    ]
    if MIN_MAX_MAIN in regions:
        shared = verdict(regions, MIN_MAX_PRIVATE, MIN_MAX_MAIN)
        found.append(f"With the paper's scale and loss, and against training alone, Main {shared}.")
    return [
        *found,
        f"The median region's RMSSE for active, recovered and dead is {scores(data.MAIN)} for Main, "
        f"{scores(LAST_VALUE, DRIFT)} for the better of last value and drift, and {scores(DEFAULT_ENSEMBLE)} for the "
        "default ensemble.",
    ]


def verdict(losses: pd.DataFrame, other: str, control: str = data.MAIN) -> str:
    """The p-value is for this one comparison."""
    test = paired_tests(losses[[control, other]], control).iloc[0]
    outcome = "is not clearly different" if test["p"] >= _ALPHA else "is better" if test["ratio"] < 1 else "is worse"
    return (
        f"{outcome}: its RMSSE is {test['ratio']:.3f} times as large, and lower in {test['wins']:.0f} of "
        f"{test['pairs']:.0f} (p = {test['p']:.2g})"
    )
