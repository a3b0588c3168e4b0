"""The sources and signals that a config declares, with its presets expanded and every default filled in."""

import tomllib
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from functools import cache
from importlib.resources import files
from typing import Any, Final

from pydantic import Field

from epitide.config.base import Settings, parse_settings
from epitide.config.dated import CalendarSettings
from epitide.config.schema import Config
from epitide.config.sources import Meaning, SignalSettings, SourceSettings
from epitide.errors import InputError, suggest

_PLAIN_TITLE: Final = "Epidemic forecast"
_DEFAULT: Final = SignalSettings(kind="count", forecast=True)
_RATIO: Final = SignalSettings(kind="rate", forecast=True, unit="%", upper_bound=100)
_DEFAULTS_BY_NAME: Final = {
    "recovered": SignalSettings(kind="count", forecast=False),
    "tests": SignalSettings(kind="count", forecast=False),
    "vaccinated": SignalSettings(kind="level", forecast=False),
    "active": SignalSettings(kind="level", forecast=False),
}


class Preset(Settings):
    """One file in `presets/`, whose stem is the name."""

    name: str
    title: str
    """The heading of the pages, unless the config has its own."""
    description: str
    licence: str
    still_updated: bool | None = None
    """Whether the publisher still updates the data. Left out when that is not known."""
    extra_models: list[str] = Field(default_factory=list)
    """Models that the data suits, which `init` switches on in the config."""
    sources: dict[str, SourceSettings]
    signals: dict[str, SignalSettings] = Field(default_factory=dict)
    calendar: CalendarSettings = CalendarSettings()
    """Whose public holidays apply. It reaches only the regions of this preset's sources."""
    regional: list[str] = Field(default_factory=list)
    """The sources that `each` stands for, one a region."""

    def source_names(self, parts: Iterable[str]) -> list[str]:
        return [f"{self.name}-{part}" for part in parts]


@dataclass(frozen=True, slots=True)
class Catalog:
    """Every signal has its `kind` and `forecast`, and only a count is ever `cumulative` in a source."""

    sources: dict[str, SourceSettings]
    signals: dict[str, SignalSettings]
    presets: tuple[Preset, ...] = ()

    @property
    def forecast_signals(self) -> list[str]:
        return [name for name, signal in self.signals.items() if signal.forecast]

    @property
    def unrelated_signals(self) -> frozenset[str]:
        """Those that are forecast from a long table. One that is not forecast is still a covariate of the rest."""
        long = {name for source in self.sources.values() if source.signals_from for name in source.signals}
        return frozenset(long.intersection(self.forecast_signals))

    @property
    def followed_signals(self) -> list[str]:
        """Those whose deliveries bring a forecast something new: for a ratio, its numerator."""
        return list(dict.fromkeys(self.signals[name].numerator or name for name in self.forecast_signals))

    @property
    def derives_active(self) -> bool:
        """Whether the config asks for active cases that no source gives."""
        return "active" in self.signals and not any("active" in source.signals for source in self.sources.values())

    @property
    def regional_sources(self) -> list[str]:
        """Those that are one file of many alike, of which a mirror may well hold only a few."""
        return [name for preset in self.presets for name in preset.source_names(preset.regional)]


@cache
def list_presets() -> tuple[Preset, ...]:
    presets = []
    for file in sorted(files(__package__).joinpath("presets").iterdir(), key=lambda file: file.name):
        if file.name.endswith(".toml"):
            name = file.name.removesuffix(".toml")
            data = tomllib.loads(file.read_text(encoding="utf-8"))
            sources = dict(_written_out(data["sources"], data.pop("shared", {})))
            data |= {"sources": sources, "regional": [part for part in sources if part not in data["sources"]]}
            presets.append(parse_settings(Preset, {"name": name, **data}, f"Preset '{name}'"))
    return tuple(presets)


def _written_out(sources: Mapping[str, Any], shared: Mapping[str, Any]) -> Iterator[tuple[str, dict[str, Any]]]:
    """Give every source the `shared` keys. One with `each` stands for a file a region, named at `{}` in its address."""
    for name, own in sources.items():
        source = {**shared, **own}
        if (regions := source.pop("each", None)) is None:
            yield name, source
            continue
        for code, keys in regions.items():
            place = {"location": source["location"].replace("{}", code), "region_name": code.replace("_", " ")}
            yield code.lower().replace("_", "-"), {**source, **place, **keys}


def load_catalog(config: Config) -> Catalog:
    """The user's own sources come first, so they win where a preset gives the same series."""
    presets = _chosen_presets(config)
    sources = dict(config.sources)
    for preset in presets:
        for name, source in zip(preset.source_names(preset.sources), preset.sources.values(), strict=True):
            if name in sources:
                raise InputError(f"The preset '{preset.name}' has a source named '{name}' too. Rename your own.")
            sources[name] = source.model_copy(update={"mirrors": config.presets[preset.name].mirrors})

    layers: list[Mapping[str, Meaning]] = [preset.signals for preset in reversed(presets)]
    layers += [*(_meanings(source) for source in reversed(config.sources.values())), config.signals]
    signals = {name: _settle_signal(name, layers) for source in sources.values() for name in source.signals}
    for name in {name for source in config.sources.values() for name in source.signals}:
        # A preset's choice among its own sources must not outrank the user's.
        signals[name] = signals[name].model_copy(update={"source": config.signals.get(name, _DEFAULT).source})
    for name, signal in config.signals.items():
        if signal.numerator:
            _check_ratio(name, signal, signals, config)
            signals[name] = _RATIO.model_copy(update=signal.model_dump(exclude_none=True))
        elif name == "active" and name not in signals and signal.source is None:
            signals[name] = _settle_signal(name, layers)
            _check_derivable(signals)
        else:
            _check_signal(name, signal, sources)
        if signal.upper_bound and signals[name].kind == "count":
            raise InputError(f"[signals.{name}]: a count has no `upper_bound`. Remove it, or set `kind`.")
    sources = {name: _totals_of_counts_only(source, signals) for name, source in sources.items()}
    return Catalog(sources, signals, tuple(presets))


def title_of(config: Config) -> str:
    """It never refuses a config, since the notice of that very failure needs a title."""
    if config.title:
        return config.title
    titles = {preset.title for preset in list_presets() if preset.name in config.presets} if config.presets else set()
    return titles.pop() if len(titles) == 1 else _PLAIN_TITLE


def _chosen_presets(config: Config) -> list[Preset]:
    known = {preset.name: preset for preset in list_presets()} if config.presets else {}
    for name in config.presets:
        if name not in known:
            raise InputError(f"There is no preset '{name}'. {suggest(name, known)}")
    return [known[name] for name in config.presets]


def _meanings(source: SourceSettings) -> dict[str, Meaning]:
    return {name: Meaning(**column.meaning) for name, column in source.signals.items()}


def _settle_signal(name: str, layers: list[Mapping[str, Meaning]]) -> SignalSettings:
    """Lay each layer's settings over the defaults; the last layer wins."""
    settled = _DEFAULTS_BY_NAME.get(name, _DEFAULT)
    for layer in layers:
        if name in layer:
            settled = settled.model_copy(update=layer[name].model_dump(exclude_none=True))
    return settled.model_copy(update={"upper_bound": None}) if settled.kind == "count" else settled


def _check_signal(name: str, signal: SignalSettings, sources: Mapping[str, SourceSettings]) -> None:
    givers = [giver for giver, source in sources.items() if name in source.signals]
    if not givers:
        given = [other for source in sources.values() for other in source.signals]
        raise InputError(f"[signals.{name}]: no source gives a signal '{name}'. {suggest(name, given)}")
    if signal.source is not None and signal.source not in givers:
        fault = f"does not give '{name}'" if signal.source in sources else "does not exist"
        raise InputError(f"[signals.{name}]: the source '{signal.source}' {fault}. {suggest(signal.source, givers)}")


def _check_ratio(name: str, ratio: SignalSettings, signals: Mapping[str, SignalSettings], config: Config) -> None:
    if config.publishing.hide_counts_below:
        raise InputError(
            f"[signals.{name}]: a ratio would give away the counts that `hide_counts_below` hides. Remove one of them."
        )
    if name in signals:
        raise InputError(f"[signals.{name}]: a source gives '{name}' already. Give the ratio another name.")
    if ratio.kind not in (None, "rate"):
        raise InputError(f"[signals.{name}]: a ratio is a rate. Remove `kind`.")
    counts = [other for other, signal in signals.items() if signal.kind == "count"]
    for part in (ratio.numerator, ratio.denominator):
        if part not in counts:
            raise InputError(f"[signals.{name}]: no source gives a count '{part}'. {suggest(str(part), counts)}")


def _check_derivable(signals: Mapping[str, SignalSettings]) -> None:
    counts = {name for name, signal in signals.items() if signal.kind == "count"}
    if not {"cases", "recovered"} <= counts or "deaths" in signals.keys() - counts:
        raise InputError(
            "[signals.active]: no source gives 'active', and deriving it needs counts of 'cases' and 'recovered', "
            "with any 'deaths' as a count too. Declare them, or remove the table."
        )
    if signals["active"].kind != "level":
        raise InputError("[signals.active]: derived active cases are a level. Remove `kind`.")


def _totals_of_counts_only(source: SourceSettings, signals: Mapping[str, SignalSettings]) -> SourceSettings:
    """People vaccinated so far is fairly called cumulative, but it is a level and must not be differenced."""
    columns = {
        name: column if signals[name].kind == "count" else column.model_copy(update={"cumulative": False})
        for name, column in source.signals.items()
    }
    return source.model_copy(update={"signals": columns})
