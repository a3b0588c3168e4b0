"""Holding series to what the config says that their signals are."""

from collections.abc import Iterable, Mapping
from dataclasses import replace

import numpy as np

from epitide.config.catalog import Catalog
from epitide.config.inference import guess_kind
from epitide.config.schema import Config
from epitide.config.sources import SignalSettings
from epitide.panel import Panel
from epitide.problems import Problem, ProblemKind
from epitide.quality.cleaning.clean import Cleaned
from epitide.quality.reported import Reported


def within_bounds(block: Cleaned, signals: Mapping[str, SignalSettings]) -> Cleaned:
    reported = block.reported
    if (bound := signals[reported.signal].upper_bound) is None:
        return block
    above = block.values > bound
    problems = [
        Problem(
            ProblemKind.ABOVE_BOUND,
            f"The value {block.values[row, position]:g} is above the signal's `upper_bound` of {bound:g}, "
            "so it counts as unknown.",
            reported.regions[row],
            reported.signal,
            reported.date_at(position),
        )
        for row, position in np.argwhere(above)
    ]
    return replace(block, values=np.where(above, np.nan, block.values), problems=[*block.problems, *problems])


def with_meanings(panel: Panel, catalog: Catalog, config: Config) -> Panel:
    signals = {
        name: replace(
            signal,
            unit=catalog.signals[name].unit,
            upper_bound=catalog.signals[name].upper_bound,
            disease=catalog.signals[name].own_disease(config.trend),
        )
        for name, signal in panel.signals.items()
    }
    return replace(panel, signals=signals, unrelated=catalog.unrelated_signals)


def doubtful_kinds(blocks: Iterable[Reported], config: Config) -> list[Problem]:
    """A problem for each of the user's own signals that is summed, although it may be no count."""
    problems = {}
    for block in blocks:
        name = block.signal
        givers = [source.signals[name] for source in config.sources.values() if name in source.signals]
        is_stated = any(one.kind for one in (*givers, config.signals.get(name, SignalSettings())))
        parts = [part for source in config.sources.values() if name in source.signals for part in source.sum_over]
        if block.kind == "rate" and parts:
            detail = f"'{name}' is a rate, but `sum_over` adds it up over '{parts[0]}'. Pick its total with `where`."
            problems[name] = Problem(ProblemKind.DOUBTFUL_KIND, detail, signal=name)
        if block.kind != "count" or not givers or is_stated:
            continue
        guess = guess_kind([name, *(column for giver in givers for column in giver.columns)], block.values)
        if guess.kind != "count":
            detail = (
                f"'{name}' is summed as a count, but looks like a {guess.kind} {guess.reason}. "
                f'Set kind = "{guess.kind}" under [signals.{name}], or kind = "count" if that is right.'
            )
            problems[name] = Problem(ProblemKind.DOUBTFUL_KIND, detail, signal=name)
    return list(problems.values())
