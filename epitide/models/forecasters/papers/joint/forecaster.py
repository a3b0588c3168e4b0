"""The `joint_lstm` forecaster. Torch takes seconds to import, so it is loaded only to train or to predict."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, ClassVar, Final

import numpy as np
from pydantic import Field

from epitide.models.contract import Capabilities, Context, FittedModel, Prediction
from epitide.models.forecasters.papers.joint.anchor import project_anchor
from epitide.models.forecasters.papers.joint.groups import Group, Members, Progress, form_groups, trains_whole_clusters
from epitide.models.forecasters.papers.joint.settings import HORIZON, NetworkSettings
from epitide.models.forecasters.papers.joint.windows import Split, possible_members
from epitide.models.forecasters.papers.sird.clusters import (
    PUBLISHED_CLUSTERING,
    Clustering,
    ClusterSettings,
    cluster_regions,
)
from epitide.models.forecasters.papers.sird.covariates import Covariates, covariates_of, screen
from epitide.models.forecasters.papers.sird.from_panel import INFECTIOUS_DAYS, History, RateForecaster, from_panel
from epitide.models.forecasters.papers.sird.rates import to_rates
from epitide.panel import Floats, Ints, Panel

_VALIDATION_SHARE: Final = 0.25
_MOST_VALIDATION_DAYS: Final = 70
_CLUSTERED_DAYS: Final = 365
_NO_NETWORK: Final = "it has no trained network yet, so its recent rates are carried on"


class JointLstm(RateForecaster, NetworkSettings):
    """Regions whose SIRD rates move alike train their networks together, and the forecast rates rebuild the counts.

    Between full fits the weights stay as they are, and the networks read the newest days.
    """

    name: ClassVar[str] = "joint_lstm"
    capabilities: ClassVar[Capabilities] = replace(RateForecaster.capabilities, uses_covariates=True)

    networks: int = Field(2, ge=1, le=16)
    """Networks for each region, from different random starts. Their rates are averaged."""
    infectious_days: float = Field(INFECTIOUS_DAYS, ge=1)
    """The mean time for which a case is active, where recoveries are not reported."""
    clustering: ClusterSettings | None = None
    """Left out, it follows `preset`."""
    attributions: bool = False
    """Keep the saliency of each input and block with the fitted model. Captum takes seconds to load."""

    def fit(self, panel: Panel, context: Context, previous: FittedModel | None = None) -> FittedModel:
        history, days = from_panel(panel, self.infectious_days), len(panel.dates)
        compartments = history.compartments
        split = Split(days - int(np.clip(_VALIDATION_SHARE * days, HORIZON + 7, _MOST_VALIDATION_DAYS)), days)
        rows = np.flatnonzero(possible_members(compartments, split, self.past_days)[1])
        if not len(rows):
            return FittedModel()
        from epitide.models.forecasters.papers.joint.forecasting import attribute
        from epitide.models.forecasters.papers.joint.training import train

        covariates = covariates_of(panel, compartments, HORIZON)
        covariates = covariates.only(screen(covariates, compartments, split.training_days).kept)
        rates = to_rates(compartments[rows].between(0, split.training_days))
        clustering = self._cluster(rates, context.seed_for(self.name, "clusters"))
        groups = self._groups(clustering, rows, panel.regions, context)
        members, progress = train(self, compartments, covariates, groups, split)
        values = {
            "regions": list(panel.regions),
            "covariates": list(covariates.past_names),
            "events": list(covariates.event_names),
            "clustering": _describe_clustering(clustering, [panel.regions[row] for row in rows]),
            "teams": _describe_groups(groups, progress, panel.regions),
        }
        if self.attributions:
            values["attributions"] = attribute(self, _serving(members), compartments, covariates, history.last[:, None])
        return FittedModel(values, members.arrays())

    def predict(self, model: FittedModel, panel: Panel, context: Context) -> dict[str, Prediction]:
        history = from_panel(panel, self.infectious_days)
        days = history.days_to_forecast(panel, context.targets)
        rates = project_anchor(history.compartments, history.last[:, None], days)[:, 0]
        learned = self._learned_rates(model, panel, history, days) if model.arrays else {}
        notes = dict(history.notes)
        for row, region in enumerate(panel.regions):
            if row in learned:
                rates[row] = learned[row]
            elif region not in history.declined:
                notes[region] = f"{notes[region]}; {_NO_NETWORK}" if region in notes else _NO_NETWORK
        return replace(history, notes=notes).predictions(rates, panel, context.targets)

    def _cluster(self, rates: Floats, seed: int) -> Clustering:
        settings = self.clustering or (PUBLISHED_CLUSTERING if self.preset == "published" else ClusterSettings())
        if not self.uses_clusters:
            settings = settings.model_copy(update={"fewest_regions": len(rates) + 1})
        clustering = cluster_regions(rates[:, -_CLUSTERED_DAYS:], settings, seed)
        return clustering if self.uses_clusters else replace(clustering, skipped="this variant does not cluster")

    def _groups(self, clustering: Clustering, rows: Ints, regions: Sequence[str], context: Context) -> list[Group]:
        """An outlier is a cluster of its own."""
        groups = []
        for positions in [*clustering.clusters, *((outlier,) for outlier in clustering.outliers)]:
            cluster = rows[list(positions)].tolist()
            targets = cluster[-1:] if self.targets == "shortest" and trains_whole_clusters(self.variant) else cluster
            for network in range(self.networks):
                seed = context.seed_for(self.name, regions[cluster[-1]], network)
                groups += form_groups(self.variant, cluster, targets, seed)
        return groups

    def _learned_rates(self, model: FittedModel, panel: Panel, history: History, days: int) -> dict[int, Floats]:
        """[day, 3] by the panel's row, for the regions that have networks."""
        from epitide.models.forecasters.papers.joint.forecasting import forecast_rates

        members = _serving(Members.of(model.arrays))
        row_of = {region: row for row, region in enumerate(panel.regions) if region not in history.declined}
        rows = np.array([row_of.get(model.values["regions"][region], -1) for region in members.region])
        members = replace(members, region=rows).select(np.flatnonzero(rows >= 0))
        if not len(members.region):
            return {}
        covariates = _as_fitted(covariates_of(panel, history.compartments, days + HORIZON), model.values)
        ends = history.last[members.region, None]
        rates = forecast_rates(self, members, history.compartments, covariates, ends, days)[:, 0]
        return {int(row): rates[members.region == row].mean(axis=0) for row in np.unique(members.region)}


def _serving(members: Members) -> Members:
    """A region is forecast as a source only if it is no group's target."""
    return members.select(
        np.flatnonzero(members.is_target | ~np.isin(members.region, members.region[members.is_target]))
    )


def _as_fitted(covariates: Covariates, values: Mapping[str, Any]) -> Covariates:
    """The columns that the networks were trained on. One that has since gone is zero."""

    def columns(array: Floats, names: Sequence[str], wanted: Sequence[str]) -> Floats:
        padded = np.pad(array, ((0, 0), (0, 0), (0, 1)))
        return padded[..., [names.index(name) if name in names else -1 for name in wanted]]

    past, events = tuple(values["covariates"]), tuple(values["events"])
    return Covariates(
        past,
        columns(covariates.past, covariates.past_names, past),
        events,
        columns(covariates.events, covariates.event_names, events),
    )


def _describe_clustering(clustering: Clustering, regions: Sequence[str]) -> dict[str, Any]:
    return {
        "k": clustering.k,
        "silhouette": clustering.silhouettes.get(clustering.k),
        "skipped": clustering.skipped,
        "clusters": [[regions[member] for member in (target, *sources)] for *sources, target in clustering.clusters],
        "outliers": [regions[outlier] for outlier in clustering.outliers],
    }


def _describe_groups(groups: Sequence[Group], progress: Progress, regions: Sequence[str]) -> list[dict[str, Any]]:
    return [
        {
            "targets": [regions[row] for row in group.targets],
            "sources": [regions[row] for row in group.sources],
            "best_epoch": int(best),
            "validation_rmsse": errors[: last + 1].tolist(),
        }
        for group, errors, best, last in zip(
            groups, progress.validation_error.T, progress.best_epoch, progress.last_epoch, strict=True
        )
    ]
