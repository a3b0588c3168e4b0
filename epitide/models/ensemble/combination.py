"""From the members' forecasts of one signal to the ensemble's: combined, reconciled, and checked for sense."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from epitide.models.contract import Failure, FittedModel, Quantiles, Targets
from epitide.models.ensemble.combiner import Ensemble
from epitide.models.ensemble.correlations import Correlations
from epitide.models.ensemble.families import families_of
from epitide.models.ensemble.reconciliation import reconcile
from epitide.models.execution.checks import Checked, check
from epitide.models.execution.plausibility import made_plausible
from epitide.models.execution.prediction import Outcomes, made_by, rows_of
from epitide.panel import Ints, Panel


@dataclass(frozen=True)
class Combination:
    """Each step also makes the forecast without each of `covariates` that any member can leave out.

    Only `reconciled` needs the whole panel, and it is due only if the combination `reconciles`.
    """

    ensemble: Ensemble
    learned: FittedModel
    correlations: Correlations
    signal: str
    targets: Targets
    covariates: Sequence[str]
    reconciles: bool

    @np.errstate(invalid="ignore", over="ignore")  # The check names what is not finite.
    def combined(self, members: Outcomes, panel: Panel) -> Checked:
        def combine(forecasts: Mapping[str, Quantiles]) -> Checked:
            combined = self.ensemble.combine(self.learned, forecasts, self.signal, panel, self.targets)
            return check(combined, panel, panel.signals[self.signal], self.targets)

        made = made_by(members)
        without = {
            covariate: combine({name: one.without.get(covariate, one) for name, one in made.items()}).quantiles
            for covariate in self.covariates
            if any(covariate in one.without for one in made.values())
        }
        whole = combine(made)
        return replace(whole, quantiles=replace(whole.quantiles, without=without))

    @np.errstate(invalid="ignore", over="ignore")
    def plausible(self, combined: Checked, baseline: Checked | Failure | None, panel: Panel) -> Checked:
        fallback = baseline.quantiles if isinstance(baseline, Checked) else None

        def mend(quantiles: Quantiles) -> Checked:
            forecast = replace(combined, quantiles=quantiles)
            return made_plausible(forecast, fallback, panel, panel.signals[self.signal], self.targets)

        without = {name: mend(one).quantiles for name, one in combined.quantiles.without.items()}
        whole = mend(combined.quantiles)
        return replace(whole, quantiles=replace(whole.quantiles, without=without))

    @np.errstate(invalid="ignore", over="ignore")
    def reconciled(
        self, forecast: Checked, combined: Checked, baseline: Checked | Failure | None, panel: Panel
    ) -> Checked:
        """`forecast` is the plausible one. Its parents' rows are made again from `combined`, in place."""
        families = families_of(panel, panel.signals[self.signal])
        rows = np.unique([family.parent for family in families])
        parents = panel.take(rows)

        def agreeing(quantiles: Quantiles) -> Quantiles:
            return rows_of(reconcile(quantiles, self.signal, panel, self.targets, self.correlations, families), rows)

        without = {name: agreeing(one) for name, one in combined.quantiles.without.items()}
        own = Checked(replace(agreeing(combined.quantiles), without=without), frozenset())
        if isinstance(baseline, Checked):
            baseline = Checked(rows_of(baseline.quantiles, rows), frozenset())
        return _overwrite_rows(forecast, self.plausible(own, baseline, parents), rows, parents.regions)


def _overwrite_rows(forecast: Checked, new: Checked, rows: Ints, regions: Sequence[str]) -> Checked:
    quantiles, superseded = forecast.quantiles, set(regions)
    quantiles.days[rows], quantiles.weeks[rows] = new.quantiles.days, new.quantiles.weeks
    for name, one in quantiles.without.items():
        one.weeks[rows] = new.quantiles.without[name].weeks

    def updated(old: Mapping[str, str], own: Mapping[str, str]) -> dict[str, str]:
        return {region: text for region, text in old.items() if region not in superseded} | dict(own)

    notes, replaced = updated(quantiles.notes, new.quantiles.notes), updated(forecast.replaced, new.replaced)
    return replace(forecast, quantiles=replace(quantiles, notes=notes), replaced=replaced)
