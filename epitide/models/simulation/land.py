"""A fictional island, parted among the simulated regions."""

from collections.abc import Sequence
from typing import Any, Final

import numpy as np

from epitide.panel import Floats

_GOLDEN_ANGLE: Final = np.pi * (3 - np.sqrt(5))
_STEP: Final = 0.01
# Size and wavenumber of the ripples that make straight lines look like coasts and rivers.
_RIPPLES: Final = ((0.13, 2.6), (0.05, 7), (0.016, 19), (0.006, 47))
# East, north and radius, where the island's own radius is 1.
_ISLES: Final = ((1.22, -0.45, 0.13), (1.08, -0.74, 0.08), (1.33, -0.17, 0.06))


def invent_boundaries(regions: Sequence[str]) -> dict[str, Any]:
    """GeoJSON, in the open sea. The last region is a group of isles."""
    import shapely

    turns = np.arange(len(regions) - 1)
    radii, angles = np.sqrt((turns + 0.2) / len(turns)) * 0.85, turns * _GOLDEN_ANGLE
    towns = shapely.multipoints(np.column_stack([radii * np.cos(angles), radii * np.sin(angles)]))
    island = shapely.Point(0, 0).buffer(1)
    cells = shapely.get_parts(shapely.voronoi_polygons(towns, extend_to=island, ordered=True))
    isles = shapely.union_all([shapely.Point(east, north).buffer(radius) for east, north, radius in _ISLES])
    shapes = shapely.transform(shapely.segmentize([*shapely.intersection(cells, island), isles], _STEP), _rippled)
    features = [
        {"type": "Feature", "id": region, "properties": None, "geometry": shape.__geo_interface__}
        for region, shape in zip(regions, shapes, strict=True)
    ]
    return {"type": "FeatureCollection", "features": features}


def _rippled(points: Floats) -> Floats:
    for size, wavenumber in _RIPPLES:
        points = points + size * np.sin(wavenumber * (points @ [[0.3, 1], [1, -0.4]]) + wavenumber)
    return np.asarray(points * (1.4, 1)).round(4)
