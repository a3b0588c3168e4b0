"""Laying polygons out on a page, with insets for those that lie far from the rest."""

from dataclasses import dataclass
from typing import Final

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components
from scipy.spatial import KDTree

from epitide.panel import Flags, Floats, Ints

# Land is one cluster across gaps up to this share of the side of a square with its area.
_GAP: Final = 0.2
_SMALLEST_GAP_RADIANS: Final = 1e-6
# A cluster stays in its place if it enlarges the frame by no more than this, besides what its land earns it.
_FRAME_GROWTH: Final = 1.2
_MOST_INSETS: Final = 6
_MOST_INSET_LAND: Final = 0.4
# Of the main frame's longer side.
_INSET_SIDE: Final = 0.15
_INSET_MARGIN: Final = 0.012
_MOST_ENLARGEMENT: Final = 3
# Further than this from its centre, an azimuthal projection bends shapes too much.
_WIDEST_DEGREES: Final = 70


@dataclass(frozen=True)
class Layout:
    """`points` is [corner, (right, down)], and `insets` is [inset, (left, top, right, bottom)]."""

    points: Floats
    insets: Floats
    is_planar: bool = False


def lay_out(corners: Floats, ring_of: Ints) -> Layout:
    """`corners` are longitudes and latitudes. Any other coordinates are taken to be projected already."""
    no_insets = np.empty((0, 4))
    if (np.abs(corners) > (360.5, 90.5)).any():
        return Layout(corners * (1, -1), no_insets, is_planar=True)
    longitude, latitude = np.radians(corners).T
    vectors = np.column_stack(
        [np.cos(latitude) * np.cos(longitude), np.cos(latitude) * np.sin(longitude), np.sin(latitude)]
    )
    far = _far_clusters(vectors, ring_of)
    is_main = ~np.any([np.zeros(len(corners), dtype=bool), *far], axis=0)
    centre = _centre(vectors[is_main])
    if (vectors[is_main] @ centre).min() < np.cos(np.radians(_WIDEST_DEGREES)):
        return Layout(_world(longitude, latitude, ring_of), no_insets)
    points = _azimuthal(vectors, centre)
    if not far:
        return Layout(points, no_insets)
    # From west to east, or from north to south, as they lie.
    along = int(np.argmax(np.ptp(points[is_main], axis=0)))
    far.sort(key=lambda cluster: points[cluster, along].mean())
    for cluster in far:
        points[cluster] = _azimuthal(vectors[cluster], _centre(vectors[cluster]))
    return _with_insets(points, is_main, far, along)


def _centre(vectors: Floats) -> Floats:
    middle = vectors.min(axis=0) + vectors.max(axis=0)
    return np.asarray(middle / np.linalg.norm(middle) if middle.any() else vectors[0])


def _azimuthal(vectors: Floats, centre: Floats) -> Floats:
    """Lambert's equal-area projection, with north up. The antimeridian is no edge in it."""
    longitude = np.arctan2(centre[1], centre[0])
    east = np.array([-np.sin(longitude), np.cos(longitude), 0])
    stretch = np.sqrt(2 / np.maximum(1 + vectors @ centre, 1e-9))
    return np.asarray(stretch[:, None] * (vectors @ np.column_stack([east, np.cross(east, centre)])))


def _world(longitude: Floats, latitude: Floats, ring_of: Ints) -> Floats:
    """Kavrayskiy's seventh projection. A ring that crosses the antimeridian is kept whole."""
    whole = []
    for ring in np.split(longitude, np.flatnonzero(np.diff(ring_of)) + 1):
        unwrapped = np.unwrap(ring)
        circles_a_pole = abs(unwrapped[-1] - unwrapped[0]) > np.pi
        whole.append(ring if circles_a_pole else unwrapped)
    return np.column_stack([1.5 * np.concatenate(whole) * np.sqrt(1 / 3 - (latitude / np.pi) ** 2), -latitude])


def _areas(vectors: Floats, ring_of: Ints) -> Floats:
    """Of each ring, as if it were flat."""
    offsets = vectors - vectors[np.searchsorted(ring_of, ring_of)]
    triangles = np.cross(offsets, np.roll(offsets, -1, axis=0)) / 2
    return np.asarray(np.linalg.norm([np.bincount(ring_of, axis) for axis in triangles.T], axis=0))


def _clusters(vectors: Floats, ring_of: Ints, gap: float) -> Ints:
    """By ring. Corners are gathered into cells, so that millions of them cost little."""
    cells, cell_of = np.unique(np.round(3 * vectors / gap) + 0.0, axis=0, return_inverse=True)
    rings = ring_of[-1] + 1
    near = KDTree(cells).query_pairs(3, output_type="ndarray") + rings
    links = np.concatenate([np.column_stack([ring_of, cell_of + rings]), near])
    graph = coo_array((np.ones(len(links)), tuple(links.T)), shape=(rings + len(cells),) * 2)
    return np.asarray(connected_components(graph, directed=False)[1][:rings])


def _far_clusters(vectors: Floats, ring_of: Ints) -> list[Flags]:
    """The corners of each cluster that would leave the frame mostly empty. Scattered land has none."""
    areas = _areas(vectors, ring_of)
    clusters = _clusters(vectors, ring_of, max(_GAP * np.sqrt(areas.sum()), _SMALLEST_GAP_RADIANS))
    land, cluster_of = np.bincount(clusters, areas), clusters[ring_of]
    is_kept = np.arange(len(land)) == land.argmax()
    points = _azimuthal(vectors, _centre(vectors[is_kept[cluster_of]]))
    lows, highs = np.full((len(land), 2), np.inf), np.full((len(land), 2), -np.inf)
    np.minimum.at(lows, cluster_of, points)
    np.maximum.at(highs, cluster_of, points)
    while True:
        low, high, kept_land = lows[is_kept].min(axis=0), highs[is_kept].max(axis=0), land[is_kept].sum()
        frames = (np.maximum(highs, high) - np.minimum(lows, low)).prod(axis=1)
        fits = frames * kept_land**2 <= _FRAME_GROWTH * (high - low).prod() * (kept_land + land) ** 2
        if not (fits & ~is_kept).any():
            break
        is_kept |= fits
    if (~is_kept).sum() > _MOST_INSETS or land[~is_kept].sum() > _MOST_INSET_LAND * land.sum():
        return []
    return [cluster_of == cluster for cluster in np.flatnonzero(~is_kept)]


def _with_insets(points: Floats, is_main: Flags, far: list[Flags], along: int) -> Layout:
    """In a row under a wide frame, or in a column beside a tall one."""
    axes = [along, 1 - along]
    turned = points[:, axes]
    low, high = turned[is_main].min(axis=0), turned[is_main].max(axis=0)
    length = high[0] - low[0]
    margin = _INSET_MARGIN * length
    room = np.array([min(2 * _INSET_SIDE * length, length / len(far) - 3 * margin), _INSET_SIDE * length])
    corner, boxes = np.array([low[0], high[1] + margin]), []
    for cluster in far:
        own = turned[cluster] - turned[cluster].min(axis=0)
        own *= min(_MOST_ENLARGEMENT, *(room / np.maximum(own.max(axis=0), 1e-12)))
        size = np.array([own[:, 0].max(), room[1]]) + 2 * margin
        turned[cluster] = own + corner + (size - own.max(axis=0)) / 2
        boxes.append([*corner[axes], *(corner + size)[axes]])
        corner = corner + np.array([size[0] + margin, 0])
    return Layout(turned[:, axes], np.array(boxes))
