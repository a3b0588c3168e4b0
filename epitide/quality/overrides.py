"""Applying the config's overrides to what models see. Reported values and stored observations never change."""

import datetime as dt
import itertools
from collections.abc import Collection, Iterable, Iterator, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from epitide.config.dated import Override
from epitide.config.sources import SourceSettings
from epitide.errors import suggest
from epitide.panel import Ints, Panel
from epitide.problems import Problem, ProblemKind
from epitide.quality.reported import Reported
from epitide.strata import keys_in, region_of
from epitide.vocabulary import Vantage


def overrides_in_force(overrides: Iterable[Override], vantage: Vantage) -> list[Override]:
    return [override for override in overrides if _is_in_force(override, vantage)]


def _is_in_force(override: Override, vantage: Vantage) -> bool:
    if override.known_from and override.known_from > vantage.known_on:
        return False
    match override.action:
        case "exclude" | "replace":
            return override.first_day < vantage.origin
        case "hold" | "drop_model":
            return override.covers(vantage.origin)
        case "accept_smaller":
            return override.covers(vantage.known_on)
        case "alias":
            return True


def with_summed_totals(
    overrides: Sequence[Override], sources: Iterable[SourceSettings], series: pd.DataFrame
) -> list[Override]:
    """A total that was summed from a wrong report is wrong too, so it is excluded on the same dates."""
    totals = [
        override.model_copy(update={"action": "exclude", "region": source.total, "signal": signal, "value": None})
        for source in sources
        for override in overrides
        if source.total not in (None, override.region) and override.action in ("exclude", "replace")
        for signal in series["signal"][series["region"] == override.region].unique()
        if signal in source.signals and override.signal in (None, signal)
    ]
    return [*totals, *overrides]


def edit_points(block: Reported, overrides: Iterable[Override]) -> Reported:
    """A copy of the block without the excluded reports and with the replaced ones, or the block if there are none."""
    edited = block
    for override in _with_strata(overrides, block):
        if override.action in ("exclude", "replace") and len(positions := _reports(block, override)):
            if edited is block:
                edited = replace(block, values=block.values.copy(), span=block.span.copy())
            cells = block.regions.index(str(override.region)), positions
            edited.values[cells] = np.nan if override.value is None else override.value
            if override.value is None:
                edited.span[cells] = 1
    return edited


def _with_strata(overrides: Iterable[Override], block: Reported) -> Iterator[Override]:
    """An exclusion reaches all of a region's strata. A replacement is one number, so it is the total's alone."""
    for override in overrides:
        if override.action == "exclude":
            yield from (
                override.model_copy(update={"region": key}) for key in keys_in([str(override.region)], block.regions)
            )
        else:
            yield override


def hold_regions(panels: Sequence[Panel], overrides: Iterable[Override]) -> tuple[list[Panel], list[Problem]]:
    """A held series is not forecast, but still informs the others."""
    holds = [override for override in overrides if override.action == "hold"]
    held, problems = [], []
    for panel in panels:
        signals = dict(panel.signals)
        for hold, name in itertools.product(holds, panel.signals):
            is_held = np.isin(panel.regions, keys_in([str(hold.region)], panel.regions))
            if hold.signal in (None, name) and signals[name].forecast[is_held].any():
                signals[name] = replace(signals[name], forecast=signals[name].forecast & ~is_held)
                reason = f"Held by an override: {hold.reason}"
                problems.append(Problem(ProblemKind.NO_FORECAST, reason, hold.region, name, panel.origin))
        held.append(replace(panel, signals=signals))
    return held, problems


def describe_overrides(
    overrides: Iterable[Override], blocks: Sequence[Reported], regions: Collection[str], origin: dt.date
) -> list[Problem]:
    """One row for each. `regions` holds every code that has been delivered, old ones included."""
    problems = []
    for override in overrides:
        reports = [value for block in blocks for value in _reported_values(block, override)]
        region = override.to or override.region
        if override.region is not None and override.region not in regions:
            region, effect = None, f"There is no region '{override.region}', so an override has no effect."
            effect += f" {suggest(override.region, sorted(set(map(region_of, regions))))}"
        else:
            effect = _effect(override, reports)
        date = override.first_day if override.action in ("exclude", "replace", "alias") else origin
        problems.append(
            Problem(ProblemKind.OVERRIDE, f"{effect} Reason: {override.reason}", region, override.signal, date)
        )
    return problems


def _effect(override: Override, reports: list[float]) -> str:
    until = f" to {override.end}" if override.end else ""
    days = f"on {override.date}" if override.date else f"from {override.start}{until}"
    what = (
        f"The report of {reports[0]:,.10g} {days} is" if len(reports) == 1 else f"{len(reports):,} reports {days} are"
    )
    match override.action:
        case "exclude" | "replace" if not reports:
            return f"Nothing is reported {days}, so an override has no effect."
        case "exclude":
            return f"{what} kept from the models."
        case "replace":
            return f"{what} replaced by {override.value:,.10g} for the models."
        case "alias":
            return f"The history of '{override.region}' continues as '{override.to}' from {override.first_day}."
        case "hold":
            return f"No forecast is made {days}."
        case "drop_model":
            return f"The model {override.model} is left out of the forecasts made {days}."
        case "accept_smaller":
            return f"Source '{override.source}' may deliver less than before {days}."


def _reported_values(block: Reported, override: Override) -> list[float]:
    positions = _reports(block, override)
    return block.values[block.regions.index(str(override.region)), positions].tolist() if len(positions) else []


def _reports(block: Reported, override: Override) -> Ints:
    """The positions of the reports that an override names. A week is named by its last day."""
    if override.signal not in (None, block.signal) or override.region not in block.regions:
        return np.array([], dtype=int)
    named = (block.dates >= np.datetime64(override.first_day)) & (block.dates <= np.datetime64(override.last_day))
    return np.flatnonzero(named & ~np.isnan(block.values[block.regions.index(str(override.region))]))
