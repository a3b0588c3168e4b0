"""Forecasters by name: the built-in ones, and those that other packages declare as entry points."""

import pkgutil
from collections.abc import Sequence
from importlib.metadata import entry_points
from typing import Final

from epitide.config.base import parse_settings
from epitide.config.schema import Config
from epitide.errors import EpitideError, InputError, suggest
from epitide.models.contract import Forecaster
from epitide.vocabulary import BASELINE, ENSEMBLE

ENTRY_POINT_GROUP: Final = "epitide.forecasters"
DEFAULT_MEMBERS: Final = ("autoregression", "boosted", "pooled")
BUILT_IN: Final = {
    BASELINE: "epitide.models.forecasters.baseline:Baseline",
    "arima": "epitide.models.forecasters.papers.arima.forecaster:Arima",
    "pooled": "epitide.models.forecasters.pooled.forecaster:Pooled",
    "autoregression": "epitide.models.forecasters.autoregression:Autoregression",
    "boosted": "epitide.models.forecasters.boosted:Boosted",
    "analogue": "epitide.models.forecasters.analogue:Analogue",
    "leading": "epitide.models.forecasters.leading:Leading",
    "damped_trend": "epitide.models.forecasters.damped_trend:DampedTrend",
    "renewal": "epitide.models.forecasters.renewal:Renewal",
    "richards": "epitide.models.forecasters.papers.richards:RichardsForecaster",
    "sird": "epitide.models.forecasters.papers.sird.forecaster:Sird",
    "arima_sird": "epitide.models.forecasters.papers.sird.forecaster:ArimaSird",
    "joint_lstm": "epitide.models.forecasters.papers.joint.forecaster:JointLstm",
    "stacked_lstm": "epitide.models.forecasters.papers.stacked_lstm.forecaster:StackedLstm",
    "chronos": "epitide.models.forecasters.chronos:Chronos",
    ENSEMBLE: "epitide.models.ensemble:Ensemble",
}


def available() -> list[str]:
    return sorted(_locations())


def load_forecasters(config: Config, only: Sequence[str] = ()) -> list[Forecaster]:
    """The baseline, the members and the ensemble, in that order, each with its settings.

    `only` replaces the configured members; in it, `ensemble` stands for all of those.
    """
    extras = config.forecast.extra_models
    configured = [*(DEFAULT_MEMBERS if config.forecast.models is None else config.forecast.models), *extras]
    asked = [member for name in only or [ENSEMBLE] for member in (configured if name == ENSEMBLE else [name])]
    members = [name for name in asked if name not in (BASELINE, ENSEMBLE)]
    running = dict.fromkeys([BASELINE, *members, ENSEMBLE])
    # Idle models are checked too, so that a mistake in the config does not wait for the day they are used.
    forecasters = {name: _configure(name, config) for name in dict.fromkeys([*running, *configured, *config.models])}
    unnamed = set(members) - {*only, *extras} if config.forecast.models is None else set()
    return [forecasters[name].as_default_member() if name in unnamed else forecasters[name] for name in running]


def _configure(name: str, config: Config) -> Forecaster:
    kind = forecaster_class(name)
    return parse_settings(kind, {**kind.defaults_from(config), **config.models.get(name, {})}, f"[models.{name}]")


def forecaster_class(name: str) -> type[Forecaster]:
    locations = _locations()
    if name not in locations:
        raise InputError(f"There is no model named '{name}'. {suggest(name, sorted(locations))}")
    try:
        found = pkgutil.resolve_name(locations[name])
    except (ImportError, AttributeError) as error:
        raise EpitideError(
            f"The model '{name}' could not be loaded from {locations[name]}: {error}. "
            "Reinstall its package, or remove the model from the config."
        ) from error
    if not (isinstance(found, type) and issubclass(found, Forecaster) and getattr(found, "name", None) == name):
        raise EpitideError(f"{locations[name]} must be a subclass of Forecaster whose `name` is '{name}'.")
    return found


def _locations() -> dict[str, str]:
    """A built-in name cannot be taken over: stored forecasts and scores are keyed by it."""
    return {point.name: point.value for point in entry_points(group=ENTRY_POINT_GROUP)} | BUILT_IN
