"""Predicting, checking and combining a panel's series, a partition at a time.

Only the partition under way is in double precision. What comes back is in single precision, as forecasts are stored.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Final

import numpy as np

from epitide.models.contract import Failure, Quantiles, Targets
from epitide.models.ensemble.combination import Combination
from epitide.models.execution.checks import Checked
from epitide.models.execution.prediction import Deferred, Outcomes, Planned, rows_of
from epitide.models.execution.workers import ROWS_PER_PARTITION, Workers
from epitide.models.history import with_units
from epitide.panel import Panel
from epitide.vocabulary import BASELINE, ENSEMBLE

# A partition of more forecasts than this, of one signal by one model, falls out of the processor's cache.
FORECASTS_PER_PARTITION = 16_000
_FEWEST_ROWS: Final = 100


@dataclass(frozen=True)
class _Partition:
    """`members` and `combinations` are by signal."""

    panel: Panel
    members: Mapping[str, Planned]
    combinations: Mapping[str, Combination]


@dataclass(frozen=True)
class _Made:
    """Of one signal. `unreconciled` is the ensemble's forecast before its last checks, if any parent needs it."""

    outcomes: Outcomes
    unreconciled: Checked | None


def forecast_by_partition(
    panel: Panel,
    targets: Targets,
    members: Mapping[str, Planned],
    combinations: Mapping[str, Combination],
    workers: Workers,
) -> Iterator[tuple[str, Outcomes]]:
    """Each signal's outcomes by model. Of their `without`, only the ensemble's weeks have values."""
    panel = with_units(panel)
    size = min(max(FORECASTS_PER_PARTITION // len(targets.dates), _FEWEST_ROWS), ROWS_PER_PARTITION)

    def take(rows: slice) -> _Partition:
        part = panel.take(rows)
        own = {
            signal: {
                name: _taken(one, rows, part) if isinstance(one, Checked) else one for name, one in planned.items()
            }
            for signal, planned in members.items()
        }
        return _Partition(part, own, combinations)

    while True:
        parts = []
        for part in workers.map_partitions(_forecast, take, len(panel.regions), size, len(members), is_vectorised=True):
            parts.append(part)
            # A member that hangs would use up its time limit again in every partition.
            if any(_new_failures(planned, [part[signal]]) for signal, planned in members.items()):
                break
        mended = {
            signal: {**planned, **_new_failures(planned, [part[signal] for part in parts])}
            for signal, planned in members.items()
        }
        # A member that fails anywhere is left out everywhere, or the result would depend on the partitions.
        if all(mended[signal][name] is one for signal, planned in members.items() for name, one in planned.items()):
            break
        members = mended

    for signal in members:
        made = [part.pop(signal) for part in parts]
        outcomes = {
            name: first if isinstance(first, Failure) else _joined([one.outcomes[name] for one in made])
            for name, first in made[0].outcomes.items()
        }
        if made[0].unreconciled and isinstance(plausible := outcomes[ENSEMBLE], Checked):
            unreconciled = _joined([one.unreconciled for one in made])
            outcomes[ENSEMBLE] = combinations[signal].reconciled(plausible, unreconciled, outcomes.get(BASELINE), panel)
        del made
        yield signal, outcomes


def _new_failures(planned: Planned, made: Sequence[_Made]) -> dict[str, Failure]:
    """The first of each member."""
    return {
        name: outcome
        for one in reversed(made)
        for name, outcome in one.outcomes.items()
        if isinstance(outcome, Failure) and isinstance(planned[name], Deferred)
    }


def _forecast(partition: _Partition) -> dict[str, _Made]:
    panel, made = partition.panel, {}
    for signal, planned in partition.members.items():
        members = {name: one(panel) if isinstance(one, Deferred) else one for name, one in planned.items()}
        outcomes = {name: one if isinstance(one, Failure) else _compact(one, 0) for name, one in members.items()}
        unreconciled = None
        if combination := partition.combinations.get(signal):
            combined = combination.combined(members, panel)
            outcomes[ENSEMBLE] = _compact(combination.plausible(combined, outcomes.get(BASELINE), panel), None)
            unreconciled = combined if combination.reconciles else None
        made[signal] = _Made(outcomes, unreconciled)
    return made


def _compact(checked: Checked, weeks_without: int | None) -> Checked:
    """In single precision. Its forecasts without a covariate keep no days, and only so many weeks."""
    own = checked.quantiles
    without = {
        name: Quantiles(one.days[:, :0].astype(np.float32), one.weeks[:, :weeks_without].astype(np.float32))
        for name, one in own.without.items()
    }
    return replace(
        checked,
        quantiles=replace(own, days=own.days.astype(np.float32), weeks=own.weeks.astype(np.float32), without=without),
    )


def _taken(checked: Checked, rows: slice, part: Panel) -> Checked:
    def own(by_region: Mapping[str, str]) -> dict[str, str]:
        return {region: by_region[region] for region in part.regions if region in by_region}

    whole = checked.quantiles
    quantiles = replace(rows_of(whole, rows), declined=own(whole.declined), notes=own(whole.notes))
    return Checked(quantiles, checked.dropped.intersection(part.regions), own(checked.replaced))


def _joined(parts: Sequence[Checked | Failure | None]) -> Checked:
    made = [part for part in parts if isinstance(part, Checked)]
    return Checked(
        _concatenated([one.quantiles for one in made]),
        frozenset(region for one in made for region in one.dropped),
        _merged([one.replaced for one in made]),
    )


def _concatenated(parts: Sequence[Quantiles]) -> Quantiles:
    return Quantiles(
        days=np.concatenate([one.days for one in parts]),
        weeks=np.concatenate([one.weeks for one in parts]),
        declined=_merged([one.declined for one in parts]),
        notes=_merged([one.notes for one in parts]),
        without={name: _concatenated([one.without[name] for one in parts]) for name in parts[0].without},
    )


def _merged(parts: Sequence[Mapping[str, str]]) -> dict[str, str]:
    return {region: text for part in parts for region, text in part.items()}
