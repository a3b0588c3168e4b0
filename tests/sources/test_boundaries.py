import json
import re

import numpy as np
import pytest
import shapely

from epitide.config.boundaries import MapSettings
from epitide.errors import InputError
from epitide.sources.boundaries.matching import match_regions
from epitide.sources.boundaries.outlines import GRID, outlines_of
from epitide.sources.boundaries.reading import Shape, read_shapes
from tests.shapes import collection, square


def read(document):
    return read_shapes(json.dumps(document).encode(), "map.json")


def shapes_of(*rings):
    return [Shape({}, [[np.array(ring, dtype=float)]]) for ring in rings]


def matched(labels, codes, names=None, **settings):
    spellings = {"code": {code: code for code in codes}, "name": dict(zip(codes, names or codes, strict=True))}
    return match_regions({"": [Shape(one, []) for one in labels]}, spellings, MapSettings(**settings))


def polygon_of(path):
    """The first ring of an SVG path."""
    return shapely.Polygon(np.array(re.findall(r"-?\d+", path.split("z")[0]), dtype=int).reshape(-1, 2).cumsum(axis=0))


def test_topojson_is_decoded_with_its_transform_and_reversed_arcs():
    geometries = [{"type": "Polygon", "arcs": [[0, ~1]], "id": 7}, {"type": None, "id": 8}]
    topology = {
        "type": "Topology",
        "transform": {"scale": [2, 1], "translate": [10, 20]},
        "arcs": [[[0, 0], [1, 0], [0, 1]], [[0, 0], [0, 1], [1, 0]]],
        "objects": {"areas": {"type": "GeometryCollection", "geometries": geometries}, "town": {"type": "Point"}},
    }
    layers = read(topology)
    [shape] = layers["areas"]
    assert (list(layers), shape.labels) == (["areas"], {"id": "7"})
    assert shapely.Polygon(shape.polygons[0][0]).equals(shapely.box(10, 20, 12, 21))


def test_features_with_one_id_are_one_shape_and_a_whole_number_has_no_decimals():
    document = collection("A", "A", "B")
    document["features"][2]["properties"] = {"code": 12.0, "id": "b", "area": 1.5}
    first, second = read(document)[""]
    assert (len(first.polygons), second.labels) == (2, {"code": "12", "id": "B", "properties.id": "b"})


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b'{"type": "FeatureCollection", "features": [', "not valid JSON: .* line 1"),
        (b"[" * 100_000, "limit of 200 levels, at line 1, column 201"),
        (b'{"name": "\xe9"}', "not UTF-8"),
        (b'{"rows": []}', "lacks the key 'type'"),
        (b"12", "malformed"),
        (b'{"type": "Feature", "geometry": {"type": "Point", "coordinates": [1, 2]}}', "cannot use points"),
        (b'{"type": "Polygon", "coordinates": [[[0, 0], [1, NaN], [1, 1]]]}', r"not a number.*\[0, 0\]"),
        (b'{"type": "Topology", "arcs": [], "objects": {"a": {"type": "Polygon", "arcs": [[3]]}}}', "malformed"),
    ],
    ids=range(8),
)
def test_a_bad_file_is_refused_with_its_cause(content, message):
    with pytest.raises(InputError, match=f"map.json .*{message}"):
        read_shapes(content, "map.json")


@pytest.mark.parametrize(
    ("label", "code"), [("Đắk Lắk", "DAK LAK"), ("Bà Rịa - Vũng Tàu", "ba ria-vung tau"), ("1001", "01001")]
)
def test_case_accents_and_leading_zeros_do_not_matter(label, code):
    assert matched([{"id": "other"}, {"id": label}], [code]).shapes == {code: 1}


def test_different_texts_stay_apart():
    assert matched([{"id": "1.11"}, {"id": "कमल"}, {"id": "A"}], ["11.1", "कमाल", "A"]).shapes == {"A": 2}


def test_a_shared_name_matches_nothing_unless_its_spelling_decides():
    labels = [{"name": name} for name in ("Lake", "Lake", "Hill", "Pará", "Para")]
    match = matched(labels, list("ABCDE"), ["Lake", "Hill", "Hill", "Para", "Pará"])
    assert (match.against, match.shapes) == ("name", {"D": 4, "E": 3})


def test_two_ways_that_disagree_are_refused_until_one_is_chosen():
    labels = [{"id": "1", "code": "2"}, {"id": "2", "code": "1"}]
    with pytest.raises(InputError, match="they disagree"):
        matched(labels, ["1", "2"])
    assert matched(labels, ["1", "2"], property="code").shapes == {"1": 1, "2": 0}


def test_the_ends_of_codes_match_only_if_most_do():
    labels = [{"id": "1001"}, {"id": "72001"}, {"id": "2002"}]
    assert matched(labels, ["84001001", "63072001", "84090001"]).shapes == {"84001001": 0, "63072001": 1}
    with pytest.raises(InputError, match=r"No shape matches.*'84001001'.*id = '1001'"):
        matched(labels, ["84001001", "84003003", "84004004"])


def test_one_match_among_many_is_taken_for_chance_until_it_is_confirmed():
    labels, codes = [{"id": str(number)} for number in range(10, 20)], ["16", *"ABCDEFGH"]
    with pytest.raises(InputError, match="Only 1 of the 10 shapes"):
        matched(labels, codes)
    assert matched(labels, codes, property="id").shapes == {"16": 6}


def test_a_pair_that_is_stated_takes_its_shape_from_any_other_region():
    match = matched([{"id": "A"}, {"id": "B"}], ["A", "B", "C"], shapes={"C": "A"})
    assert match.shapes == {"B": 1, "C": 0}


def test_a_misspelt_property_gets_a_suggestion():
    with pytest.raises(InputError, match=r"no property 'nmae'.*name"):
        matched([{"name": "A"}], ["A"], property="nmae")


def test_north_is_up_and_the_antimeridian_is_no_edge():
    drawn = outlines_of(shapes_of(square(179, 10), square(-180, 10), square(179, 11)))
    west, east, north = drawn.centres
    assert east[0] - west[0] == pytest.approx(GRID / 2, rel=0.05)
    assert west[1] - north[1] == pytest.approx(GRID / 2, rel=0.05)
    assert not drawn.insets


def test_a_far_island_gets_an_inset_but_half_a_country_does_not():
    mainland = [square(east, north) for east in range(6) for north in range(4)]
    drawn = outlines_of(shapes_of(*mainland, square(-60, 20)))
    [box] = drawn.insets
    assert [shapely.box(*box).intersects(polygon_of(path)) for path in drawn.paths] == [False] * 24 + [True]
    assert np.ptp([east for east, _ in drawn.centres[:-1]]) > 0.8 * GRID
    assert not outlines_of(shapes_of(*mainland, *(np.add(ring, (10, 0)) for ring in mainland))).insets


def test_projected_coordinates_are_drawn_as_they_are():
    drawn = outlines_of(shapes_of(square(5e5, 4e6, 1000), square(5e5, 4e6 + 1000, 1000)))
    assert drawn.is_planar
    assert drawn.centres[1][1] < drawn.centres[0][1]
    assert drawn.size[0] / drawn.size[1] == pytest.approx(0.5, abs=0.01)


def test_a_crossed_or_empty_shape_still_has_a_place():
    drawn = outlines_of(shapes_of(square(0, 0), [(1, 0), (2, 1), (2, 0), (1, 1)], [(0, 1)] * 4))
    assert all(polygon_of(path).area > 0 for path in drawn.paths)
    with pytest.raises(InputError, match="no area"):
        outlines_of(shapes_of([(0, 1)] * 4))


@pytest.mark.parametrize("overlap", [0, 2])
def test_large_boundaries_are_simplified_and_keep_a_shared_border(overlap):
    north = np.linspace(0, 1000, 25_000)
    border = np.column_stack([500 + 50 * np.sin(north / 30), north])
    rings = [[*border, (0, 1000), (0, 0)], [*(border - (overlap, 0)), (1000, 1000), (1000, 0)]]
    west, east = map(polygon_of, outlines_of(shapes_of(*rings)).paths)
    assert len(west.exterior.coords) < 1000
    assert west.union(east).area == pytest.approx(west.union(east).envelope.area, rel=1e-9 if not overlap else 1e-3)
    assert (west.intersection(east).area > 0) == bool(overlap)


@pytest.mark.slow
def test_the_us_counties_have_three_insets(real_data):
    layers = read_shapes((real_data / "examples" / "us-10m.topo.json").read_bytes(), "us")
    drawn = outlines_of(layers["counties"])
    boxes = shapely.union_all([shapely.box(*box) for box in drawn.insets])
    is_inset = shapely.contains_xy(boxes, *np.array(drawn.centres).T)
    states = {
        int(shape.labels["id"]) // 1000 for shape, inset in zip(layers["counties"], is_inset, strict=True) if inset
    }
    assert (len(drawn.insets), states) == (3, {2, 15, 72, 78})
