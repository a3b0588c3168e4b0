"""How much work each form of the study does."""

from dataclasses import dataclass
from typing import Any

from epitide.models.forecasters.papers.arima.automatic import Bounds
from epitide.models.forecasters.papers.stacked_lstm.recipe import Recipe
from epitide.studies.options import StudyOptions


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
