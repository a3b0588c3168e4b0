"""Turning shapes into short SVG paths on a grid of whole numbers."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Final

import numpy as np
import shapely

from epitide.errors import InputError
from epitide.sources.boundaries.projection import lay_out
from epitide.sources.boundaries.reading import Shape

GRID: Final = 4000
_MARGIN: Final = 0.005
_MOST_CORNERS: Final = 40_000
# In steps of the grid. The largest is about a pixel of the whole map.
_TOLERANCES: Final = (1, 2, 4, 6)


@dataclass(frozen=True)
class Outlines:
    """`centres` has a point inside each shape. `insets` are boxes: left, top, right and bottom."""

    size: list[int]
    paths: list[str]
    centres: list[list[int]]
    insets: list[list[int]]
    is_planar: bool


def outlines_of(shapes: Sequence[Shape]) -> Outlines:
    polygons = [polygon for shape in shapes for polygon in shape.polygons]
    rings = [ring for polygon in polygons for ring in polygon]
    ring_of = np.repeat(np.arange(len(rings)), [len(ring) for ring in rings])
    layout = lay_out(np.concatenate(rings), ring_of)
    everything = np.concatenate([layout.points, layout.insets.reshape(-1, 2)])
    low, extent = everything.min(axis=0), np.ptp(everything, axis=0)
    if not (np.isfinite(extent).all() and extent.all()):
        raise InputError("The boundaries enclose no area that can be drawn. Check their coordinates.")
    margin = _MARGIN * extent.max()
    low, extent = low - margin, extent + 2 * margin
    scale = GRID / extent.max()
    polygon_of = np.repeat(np.arange(len(polygons)), [len(polygon) for polygon in polygons])
    shape_of = np.repeat(np.arange(len(shapes)), [len(shape.polygons) for shape in shapes])
    parts = shapely.polygons(shapely.linearrings((layout.points - low) * scale, indices=ring_of), indices=polygon_of)
    drawn = np.asarray(shapely.multipolygons(parts, indices=shape_of))
    # A shape without an area still needs a place, where it can be reached.
    mended = shapely.make_valid(drawn, method="structure", keep_collapsed=False)
    spots = shapely.buffer(shapely.centroid(shapely.envelope(drawn)), 2, cap_style="square")
    mended = np.where(shapely.area(mended) > 1, mended, spots)
    simple = shapely.orient_polygons(_simplified(mended))
    largest = [max(shapely.get_parts(one), key=lambda part: part.area) for one in simple]
    return Outlines(
        size=np.ceil(extent * scale).astype(int).tolist(),
        paths=[_path(one) or _path(spot) for one, spot in zip(simple, spots, strict=True)],
        centres=shapely.get_coordinates(shapely.point_on_surface(largest)).round().astype(int).tolist(),
        insets=((layout.insets - np.tile(low, 2)) * scale).round().astype(int).tolist(),
        is_planar=layout.is_planar,
    )


def _simplified(shapes: np.ndarray) -> np.ndarray:
    """Neighbours keep a shared border if theirs fit exactly. Otherwise each is simplified alone."""
    if shapely.get_num_coordinates(shapes).sum() <= _MOST_CORNERS:
        return shapes
    simplify = shapely.coverage_simplify if shapely.coverage_is_valid(shapes) else shapely.simplify
    for tolerance in _TOLERANCES:
        simple = np.asarray(simplify(shapes, tolerance))
        if shapely.get_num_coordinates(simple).sum() <= _MOST_CORNERS:
            break
    return simple


def _path(shape: shapely.Geometry) -> str:
    """Rings that vanish on the grid are left out."""
    pieces = []
    for ring in shapely.get_rings(shapely.get_parts(shape)):
        corners = shapely.get_coordinates(ring)[:-1].round().astype(int)
        steps = np.diff(corners, axis=0)
        steps = steps[steps.any(axis=1)]
        if len(steps) >= 2:
            pieces.append(f"M{corners[0, 0]} {corners[0, 1]}l{' '.join(map(str, steps.ravel().tolist()))}z")
    return "".join(pieces).replace(" -", "-")
