"""The study's work, in resumable steps, and how much of it each form does. No step is given a day of the final 15."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from epitide.config.schema import Config, ForecastSettings
from epitide.models.evaluation.diagnostics import Diagnosis, diagnose
from epitide.models.forecasters.papers.arima.published import Bounds
from epitide.models.forecasters.papers.stacked_lstm.recipe import Recipe
from epitide.models.registry import load_members
from epitide.panel import Floats
from epitide.studies.ensemble import members
from epitide.studies.ensemble.comparison import ARIMA, LSTM, NAIVE, SERVICE, SERVICE_LSTM, Comparison, compare
from epitide.studies.ensemble.data import COUNTRIES, FILES, KNOWN_DAYS, SERIES, TRAINING_DAYS, Series, read_counts
from epitide.studies.ensemble.members import replay
from epitide.studies.options import StudyOptions
from epitide.studies.run import Result, Run, Step

ABLATED = SERIES[0]


@dataclass(frozen=True)
class Plan:
    """`replays_service` is False to leave the service's models out of the test span, which is most of their cost."""

    bounds: Bounds
    recipe: Recipe
    ablation_epochs: int
    replays_service: bool = True


def plan_for(options: StudyOptions) -> Plan:
    if options.published:
        recipe = Recipe(preset="published")
        return Plan(Bounds(), recipe, recipe.epochs)
    if options.quick:
        return Plan(Bounds(1, 1, 3), _smaller((16, 12, 8), epochs=12, patience=4), 6, replays_service=False)
    return Plan(Bounds(3, 1, 20), _smaller((32, 24, 16), epochs=90, patience=20), 30)


def _smaller(units: tuple[int, ...], **schedule: Any) -> Recipe:
    """The paper's design, with fewer units, mini-batches and early stopping."""
    return Recipe(preset="published", units=units, batch=32, validation_share=0.15, **schedule)


@dataclass(frozen=True)
class Results:
    """`lstms` has a run for each seed. `members` and `failures` are the service's."""

    plan: Plan
    seeds: Sequence[int]
    diagnoses: Mapping[Series, Diagnosis]
    arimas: Mapping[Series, Result]
    lstms: Mapping[Series, Sequence[Result]]
    stacks: Mapping[str, Result]
    comparisons: Mapping[Series, Comparison]
    members: Sequence[str]
    failures: Sequence[str]


def run_steps(run: Run) -> Results:
    """With several seeds, the LSTM's forecast is the mean of theirs. The other models take the first."""
    plan, seeds = plan_for(run.options), run.options.seeds or (0,)
    by_signal = {signal: read_counts(run.options.find(file)) for signal, file in FILES.items()}
    counts = {series: by_signal[series.signal][COUNTRIES.index(series.country)] for series in SERIES}
    known = {series: values[:KNOWN_DAYS] for series, values in counts.items()}
    diagnoses = {series: diagnose(values, cycle=7) for series, values in known.items()}

    searches = [Step(f"ARIMA {s.name}", members.arima, {"known": known[s], "bounds": plan.bounds}) for s in SERIES]
    arimas = dict(zip(SERIES, run.steps("Searching ARIMA orders", searches), strict=True))
    lstms = _train_networks(run, known, plan, seeds)
    stacks = _compare_stacks(run, known[ABLATED][:TRAINING_DAYS], plan, seeds[0])

    line_ups = {
        SERVICE: load_members(Config()),
        SERVICE_LSTM: load_members(Config(forecast=ForecastSettings(models=["stacked_lstm"]))),
    }
    given = {"known": {signal: values[:, :KNOWN_DAYS] for signal, values in by_signal.items()}, "seed": seeds[0]}
    replays = [
        Step(name, replay, {**given, "members": forecasters, "test_span": plan.replays_service})
        for name, forecasters in line_ups.items()
    ]
    service = dict(zip(line_ups, run.steps("Running the service's models", replays), strict=True))

    comparisons = {}
    for series in SERIES:
        forecasts = {
            ARIMA: arimas[series]["forecasts"],
            LSTM: np.mean([one["forecasts"] for one in lstms[series]], axis=0),
            NAIVE: members.seasonal_naive(known[series]),
            **{name: found[series.signal][COUNTRIES.index(series.country)] for name, found in service.items()},
        }
        comparisons[series] = compare(counts[series], forecasts)
    names = [forecaster.name for forecaster in line_ups[SERVICE][1:]]
    failures = sorted({failure for found in service.values() for failure in found["failures"]})
    return Results(plan, seeds, diagnoses, arimas, lstms, stacks, comparisons, names, failures)


def _train_networks(
    run: Run, known: Mapping[Series, Floats], plan: Plan, seeds: Sequence[int]
) -> dict[Series, list[Result]]:
    steps = [
        Step(
            f"LSTM {series.name} {seed}",
            members.lstm,
            {"known": values, "signal": series.signal, "recipe": plan.recipe, "seed": seed},
        )
        for series, values in known.items()
        for seed in seeds
    ]
    results = iter(run.steps("Training the LSTMs", steps))
    return {series: [next(results) for _ in seeds] for series in known}


def _compare_stacks(run: Run, training: Floats, plan: Plan, seed: int) -> dict[str, Result]:
    schedule = {"epochs": plan.ablation_epochs, "validation_share": 0.15, "patience": 0}
    recipes = {
        f"{layers} layers, {'bidirectional below the top' if both_ways else 'one-way'}": plan.recipe.model_copy(
            update={**schedule, "units": plan.recipe.units[:layers], "bidirectional_layers": both_ways * (layers - 1)}
        )
        for layers in (3, 2)
        for both_ways in (True, False)
    }
    given = {"training": training, "signal": ABLATED.signal, "seed": seed}
    steps = [Step(name, members.loss_curves, {**given, "recipe": recipe}) for name, recipe in recipes.items()]
    return dict(zip(recipes, run.steps("Comparing stacks", steps), strict=True))
