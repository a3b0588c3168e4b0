"""Grouping regions whose rates move alike: k-means under dynamic time warping (DTW), with barycentre averaging."""

import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Final

import numpy as np
from pydantic import Field

from epitide.config.base import Settings
from epitide.models.limits import check_deadline
from epitide.panel import Floats, Ints

_FEWEST_DAYS: Final = 14
# A rate that moves by less than this share of its size is constant, give or take rounding.
_FLAT: Final = 1e-6


class ClusterSettings(Settings):
    most_clusters: int = Field(10, ge=2)
    """Every k from 2 to this is tried, and the best mean silhouette wins."""
    fewest_regions: int = Field(10, ge=3)
    """With fewer regions than this, they all form one cluster."""
    most_regions: int = Field(60, ge=3)
    """Clusters are found among at most this many regions. Each of the rest joins the nearest."""
    step_days: int = Field(7, ge=1)
    """Rates are averaged over runs of this many days."""
    band_days: int | None = Field(28, ge=1)
    """How far in time one series may be warped to meet another. Left out, any distance."""
    iterations: int = Field(10, ge=1)
    """The most rounds of k-means."""
    barycentre_iterations: int = Field(5, ge=1)
    """The most rounds of averaging for each centre."""


PUBLISHED_CLUSTERING: Final = ClusterSettings(step_days=1, band_days=None, iterations=50, barycentre_iterations=100)

Cluster = tuple[int, ...]
"""Positions among the series that were clustered: the sources, longest first, and then the shortest as target."""


@dataclass(frozen=True)
class Clustering:
    """Every series is in one cluster, or is an outlier: alone in its cluster, or too short to compare.

    `silhouettes` is by k. Where clustering was `skipped`, that gives the reason, and `k` is 1.
    """

    clusters: tuple[Cluster, ...]
    outliers: tuple[int, ...]
    k: int = 1
    silhouettes: Mapping[int, float] = field(default_factory=dict)
    skipped: str | None = None


def cluster_regions(
    rates: Sequence[Floats] | Floats, settings: ClusterSettings | None = None, seed: int = 0
) -> Clustering:
    """Cluster one [day, 3] series for each region. Lengths may differ, and days that hold NaN are left out.

    Pass the training span alone: each series is min-max scaled over the days that it is given.
    """
    settings = settings or ClusterSettings()
    series = [days[np.isfinite(days).all(axis=-1)] for days in rates]
    lengths = np.array([len(days) for days in series], dtype=int)
    rows = np.flatnonzero(lengths >= max(_FEWEST_DAYS, 2 * settings.step_days))
    together = _groups(rows, np.zeros_like(rows), lengths)
    if len(rows) < settings.fewest_regions:
        reason = f"clustering needs {settings.fewest_regions} regions with enough history, has {len(rows)}"
        return Clustering(*together, skipped=reason)
    shapes = [_shape(series[row], settings.step_days) for row in rows]
    distinct = len({shape.round(6).tobytes() for shape in shapes})
    most = min(settings.most_clusters, distinct, min(len(rows), settings.most_regions) - 1)
    labels, silhouettes = _search(shapes, most, settings, seed) if most > 1 else (None, {})
    if labels is None:
        return Clustering(*together, skipped="the regions' rates are too much alike to be told apart")
    return Clustering(*_groups(rows, labels, lengths), max(silhouettes, key=silhouettes.__getitem__), silhouettes)


def _shape(rates: Floats, step_days: int) -> Floats:
    """Means over runs that end on the last day, scaled to span 0 to 1."""
    means = rates[len(rates) % step_days :].reshape(-1, step_days, rates.shape[-1]).mean(axis=1, dtype=float)
    spread = np.ptp(means, axis=0)
    return np.asarray((means - means.min(axis=0)) / np.where(spread > _FLAT * means.max(axis=0), spread, np.inf))


def _search(
    shapes: Sequence[Floats], most: int, settings: ClusterSettings, seed: int
) -> tuple[Ints | None, dict[int, float]]:
    """The labels of the best k, and the silhouette of each k that left no cluster empty."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "h5py not installed")
        from tslearn.clustering import TimeSeriesKMeans, silhouette_score
        from tslearn.metrics import cdist_dtw
        from tslearn.utils import to_time_series_dataset

    band: dict[str, Any] = {}
    if settings.band_days:
        band = {"global_constraint": "sakoe_chiba", "sakoe_chiba_radius": -(-settings.band_days // settings.step_days)}
    everyone = to_time_series_dataset(shapes)
    sample = everyone[np.sort(np.random.default_rng(seed).permutation(len(shapes))[: settings.most_regions])]
    distances = cdist_dtw(sample, **band)
    models, silhouettes = {}, {}
    for k in range(2, most + 1):
        check_deadline()
        model = TimeSeriesKMeans(
            n_clusters=k,
            metric="dtw",
            metric_params=band,
            max_iter=settings.iterations,
            max_iter_barycenter=settings.barycentre_iterations,
            random_state=seed % 2**32,
        ).fit(sample)
        if model.labels_ is not None and len(np.unique(model.labels_)) == k:
            models[k], silhouettes[k] = model, float(silhouette_score(distances, model.labels_, metric="precomputed"))
    if not models:
        return None, {}
    best = models[max(silhouettes, key=silhouettes.__getitem__)]
    return np.asarray(best.labels_ if len(sample) == len(everyone) else best.predict(everyone)), silhouettes


def _groups(rows: Ints, labels: Ints, lengths: Ints) -> tuple[tuple[Cluster, ...], tuple[int, ...]]:
    """The clusters, in the order of their targets, and the outliers."""
    longest_first = np.lexsort((-rows, -lengths[rows]))
    by_label = [rows[longest_first][labels[longest_first] == label].tolist() for label in np.unique(labels)]
    clusters = sorted((tuple(members) for members in by_label if len(members) > 1), key=lambda members: members[-1])
    clustered = {member for cluster in clusters for member in cluster}
    return tuple(clusters), tuple(row for row in range(len(lengths)) if row not in clustered)
