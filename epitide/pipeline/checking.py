"""Checking that the config's names of signals and sources exist, before a run does any work."""

from epitide.config.catalog import load_catalog
from epitide.config.schema import Config
from epitide.errors import InputError, suggest


def check_names(config: Config) -> None:
    catalog = load_catalog(config)
    forecast = [name for name, signal in catalog.signals.items() if signal.forecast]
    for threshold in config.thresholds:
        if threshold.signal not in forecast:
            raise InputError(
                f"[[thresholds]]: no signal '{threshold.signal}' is forecast. {suggest(threshold.signal, forecast)}"
            )
    for name in config.late_data.delay_days:
        if name not in catalog.sources:
            raise InputError(f"late_data.delay_days: there is no source '{name}'. {suggest(name, catalog.sources)}")
