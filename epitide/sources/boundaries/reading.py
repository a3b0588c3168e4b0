"""Reading the polygons of a GeoJSON or TopoJSON file."""

import json
from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass
from typing import Any, Final

import numpy as np

from epitide.errors import InputError
from epitide.panel import Floats
from epitide.sources.formats.limits import deep_nesting_in

ID: Final = "id"
_FEWEST_CORNERS: Final = 3

# Rings of [corner, (x, y)]: the outer one, then its holes.
Polygon = list[Floats]
_RingReader = Callable[[Any], Floats]


class _CoordinateError(Exception):
    pass


@dataclass(frozen=True)
class Shape:
    """`labels` has the feature's properties that could name a region, and its id as `id`."""

    labels: Mapping[str, str]
    polygons: list[Polygon]


def read_shapes(content: bytes, name: str) -> dict[str, list[Shape]]:
    """By the TopoJSON object that holds them. Those of a GeoJSON file are under the empty name."""
    try:
        layers = _layers(json.loads(content))
    except RecursionError:
        fault = deep_nesting_in(content.decode(errors="replace")) or "is nested too deeply."
        raise InputError(f"{name} {fault} Boundaries must be GeoJSON or TopoJSON.") from None
    except json.JSONDecodeError as error:
        raise InputError(f"{name} is not valid JSON: {error}. Boundaries must be GeoJSON or TopoJSON.") from None
    except UnicodeDecodeError:
        raise InputError(f"{name} is not UTF-8 text. Save the boundaries as GeoJSON or TopoJSON, in UTF-8.") from None
    except _CoordinateError as error:
        raise InputError(f"{name} has a coordinate that is not a number, in the line that starts {error}.") from None
    except KeyError as error:
        raise InputError(f"{name} is not GeoJSON or TopoJSON: it lacks the key {error}.") from None
    except (AttributeError, IndexError, OverflowError, TypeError, ValueError):
        raise InputError(f"{name} is not GeoJSON or TopoJSON: its features or coordinates are malformed.") from None
    if not any(layers.values()):
        raise InputError(f"{name} has no polygons. A map needs the regions' areas, and cannot use points or lines.")
    return {layer: shapes for layer, shapes in layers.items() if shapes}


def _layers(document: Any) -> dict[str, list[Shape]]:
    if isinstance(document, list):
        return {"": _shapes(document, "coordinates", _corners)}
    if document["type"] != "Topology":
        features = document["features"] if document["type"] == "FeatureCollection" else [document]
        return {"": _shapes(features, "coordinates", _corners)}
    arcs = [_corners(arc) for arc in document["arcs"]]
    if transform := document.get("transform"):
        arcs = [_corners(arc.cumsum(axis=0) * transform["scale"] + transform["translate"]) for arc in arcs]

    def ring(numbers: list[int]) -> Floats:
        return np.concatenate([np.empty((0, 2)), *(arcs[at] if at >= 0 else arcs[~at][::-1] for at in numbers)])

    return {name: _shapes(one.get("geometries", [one]), "arcs", ring) for name, one in document["objects"].items()}


def _shapes(features: list[Any], key: str, ring: _RingReader) -> list[Shape]:
    """Features with the same id and properties are the pieces of one shape."""
    shapes: dict[object, Shape] = {}
    for at, feature in enumerate(features):
        if polygons := list(_polygons(feature.get("geometry", feature), key, ring)):
            labels = _labels(feature)
            identity = at if feature.get(ID) is None else tuple(sorted(labels.items()))
            shapes.setdefault(identity, Shape(labels, [])).polygons.extend(polygons)
    return list(shapes.values())


def _polygons(geometry: Any, key: str, ring: _RingReader) -> Iterator[Polygon]:
    kind = geometry and geometry["type"]
    if kind == "GeometryCollection":
        for part in geometry["geometries"]:
            yield from _polygons(part, key, ring)
    elif kind in ("Polygon", "MultiPolygon"):
        for polygon in [geometry[key]] if kind == "Polygon" else geometry[key]:
            rings = [ring(one) for one in polygon]
            if rings and len(rings[0]) >= _FEWEST_CORNERS:
                yield [one for one in rings if len(one) >= _FEWEST_CORNERS]


def _corners(positions: Any) -> Floats:
    """Without any altitude."""
    with suppress(ValueError):
        corners = np.array([(position[0], position[1]) for position in positions], dtype=float).reshape(-1, 2)
        if np.isfinite(corners).all():
            return corners
    raise _CoordinateError(str(positions[0])[:60])


def _labels(feature: Any) -> dict[str, str]:
    values = dict(feature.get("properties") or {})
    if feature.get(ID) is not None:
        if ID in values:
            values[f"properties.{ID}"] = values[ID]
        values[ID] = feature[ID]
    whole = {key: int(value) for key, value in values.items() if isinstance(value, float) and value.is_integer()}
    return {key: str(value) for key, value in (values | whole).items() if type(value) in (str, int)}
