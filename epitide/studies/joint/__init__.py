"""The study of joint learning in East Java."""

from collections.abc import Iterator

import pandas as pd

from epitide.models.evaluation.comparison import compare
from epitide.reports.study import Figure, Section, StudyPage, Table
from epitide.studies.joint import figures, steps, tables
from epitide.studies.joint.data import DAYS, FILE, EastJava, read_east_java
from epitide.studies.joint.experiment import Plan, Results, run_experiment
from epitide.studies.joint.findings import findings
from epitide.studies.joint.published import ALL_GROUPS, POOLED, WHOLE_YEAR
from epitide.studies.joint.scoring import by_case
from epitide.studies.joint.service import DAYS_BETWEEN_UPDATES
from epitide.studies.run import Run

Blocks = Iterator[str | Table | Figure]


def study(run: Run) -> StudyPage:
    data, plan = read_east_java(run.options.find(FILE)), Plan.of(run.options)
    screening = run.step("Correlations", steps.correlate, data=data)
    results = run_experiment(run, data, plan)
    passed = f"These pass the screening: {', '.join(screening['kept']) or 'none'}. The networks get all, as published."
    clusters = tables.clusters(results.clusterings, data.regions)
    form = " This is the quick form: one group, with networks that have barely trained." if run.options.quick else ""
    return StudyPage(
        title="Joint learning on SIRD rates in East Java",
        lead="Nur, Amin and Yusuf's 14-day forecasts of active, recovered and dead, rebuilt without the original's "
        f"defects and set beside its published values and simple baselines.{form}",
        findings=findings(by_case(results.region_scores), by_case(results.target_scores)),
        sections=[
            Section("Every region", list(_every_region(results, data, plan))),
            Section("Covariates and clusters", [figures.correlations(screening["tau"]), passed, clusters]),
            Section("The paper's targets", list(_targets(results, plan))),
            Section("Attributions", list(_attributions(results))),
            Section("Convergence", [tables.convergence(results.epochs), figures.learning_curves(results.epochs)]),
        ],
        credits=[
            'M. R. Nur, F. M. Amin and A. Yusuf, "Peramalan Jumlah Kasus COVID-19 Menggunakan Joint Learning", '
            "JuTISI 8(1), 2022, doi:10.28932/jutisi.v8i1.4469.",
            "Data: East Java's provincial government, Statistics Indonesia and Our World in Data (CC BY 4.0), compiled "
            "by Muhammad Rizqi Nur (R-N/covid-forecasting-joint-learning-app, MIT).",
        ],
    )


def _every_region(results: Results, data: EastJava, plan: Plan) -> Blocks:
    ends, losses = results.every_region.ends, by_case(results.region_scores)
    yield (
        f"All {len(data.regions)} regions are targets here, on one split of the year. Every model forecasts from the "
        f"same {len(ends)} origins, {DAYS[ends[0] + 1]:%Y-%m-%d} to {DAYS[ends[-1] + 1]:%Y-%m-%d}. RMSSE is the error "
        "over 14 days, divided by that of a one-day naive forecast over the 30 days before, so it is usually above 1. "
        f"A network's score is its mean over the seeds ({', '.join(map(str, plan.seeds))})."
    )
    yield (
        "Drift continues the last seven days' change. The anchor is the rule that the small networks start from and "
        "correct. The min-max networks have none: they use the paper's scale, loss and teacher forcing. The default "
        f"ensemble is fitted at the first origin and updated once it is {DAYS_BETWEEN_UPDATES} days old, so its "
        "weights have seen later days than the networks' have."
    )
    yield tables.median_scores("region-medians", "The median region's RMSSE", results.region_scores)
    yield tables.against_main("region-tests", "Main against each other model, region by region", losses)
    by_region = losses.rank(axis="columns").groupby("region").mean()
    yield from figures.diagram(
        "All models, ranked in each region by their mean rank for its counts", compare(by_region)
    )
    example = WHOLE_YEAR.targets[0]
    yield figures.forecasts(results, data.regions.index(example), example)


def _targets(results: Results, plan: Plan) -> Blocks:
    losses = by_case(results.target_scores)
    yield (
        "The published targets are scored, so that the tables compare like with like. Each has the rest of its cluster "
        f"in our Table 3 as sources, split on its dates, and up to {plan.origins} test origins. The rank tests "
        "cover the paper's nine models. Pooling a target's three counts overstates how independent the cases are."
    )
    yield tables.median_scores("target-medians", "The median target's RMSSE", results.target_scores)
    yield tables.against_main("target-tests", "Main against each other model, target by target", losses)
    for group in plan.groups:
        own = pd.DataFrame(losses.xs(group.name, drop_level=False))
        yield tables.rank_tests(group.name, own, group.tests)
        yield from figures.diagram(f"Figure {group.tests.table + 1}. {group.name}", tables.comparisons(own)[POOLED])
    yield tables.below_one_by_group(losses)
    yield tables.below_one_by_count(losses)
    yield tables.rank_tests("all groups", losses, ALL_GROUPS)
    for count, comparison in tables.comparisons(losses).items():
        yield from figures.diagram(f"Figure 9. All groups: {count.lower()}", comparison)
    yield tables.every_score("target-scores", "Every target's RMSSE", losses)


def _attributions(results: Results) -> Blocks:
    yield (
        "Saliency is the size of the gradient of Main's scaled forecast rates, averaged over every region's test "
        "forecasts. With an anchor, it describes only the network's correction to it."
    )
    note = "Summed over an input's days. One that never varied in training is not shown to the network."
    yield figures.saliency("By input", results.attributions["inputs"], note)
    yield figures.saliency("By block", results.attributions["blocks"], "For a gain on the block's output.")
