"""Checking every name that the config gives of a signal, a source or a model, before a run does any work."""

from collections.abc import Collection, Iterable

from epitide.config.catalog import load_catalog
from epitide.config.schema import Config
from epitide.errors import InputError, suggest
from epitide.models.registry import available


def check_names(config: Config) -> None:
    """Regions are not checked here, because they come and go with the data."""
    catalog = load_catalog(config)
    for threshold in config.thresholds:
        if (name := threshold.signal) not in catalog.forecast_signals:
            hint = suggest(name, catalog.forecast_signals)
            raise InputError(f"[[thresholds]]: no signal '{name}' is forecast. {hint}")
    _check("late_data.delay_days", "source", config.late_data.delay_days, catalog.sources)
    _check("quality.distrust_days_by_signal", "signal", config.quality.distrust_days_by_signal, catalog.signals)
    _check("waves.signals", "signal", config.waves.signals or (), catalog.signals)
    for name in config.waves.signals or ():
        if (kind := catalog.signals[name].kind) != "count":
            raise InputError(f"Waves are found in counts, but '{name}' is a {kind}. Remove it from waves.signals.")
    for override in config.overrides:
        _check("[[overrides]]", "signal", [override.signal], catalog.signals)
        _check("[[overrides]]", "source", [override.source], catalog.sources)
        _check("[[overrides]]", "model", [override.model], available() if override.model else ())


def _check(key: str, noun: str, names: Iterable[str | None], known: Collection[str]) -> None:
    for name in names:
        if name and name not in known:
            raise InputError(f"{key}: there is no {noun} '{name}'. {suggest(name, known)}")
