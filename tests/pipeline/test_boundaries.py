import json

import pandas as pd
import pytest

from epitide import tables
from epitide.operations.setup import set_up_demo
from epitide.pipeline.publication.boundaries import matched_boundaries
from epitide.sources.boundaries import outlines
from epitide.workspace import Workspace
from tests.helpers import SETTINGS, TinyWorkspace, flat
from tests.shapes import collection


def workspace_with(folder, *ids, settings=""):
    workspace = TinyWorkspace(folder, f'{SETTINGS}[map]\nboundaries = "map.json"\n{settings}')
    workspace.boundaries.write_text(json.dumps(collection(*ids)))
    return workspace


def regions_of(**parents):
    rows = pd.DataFrame({"region": list(parents), "parent": list(parents.values()), "aggregate": False})
    return tables.conform(rows, tables.REGIONS)


@pytest.mark.parametrize(
    ("ids", "drawn", "unmatched"),
    [(["a1", "a2"], ["a1", "a2"], ["b1"]), (["A", "B"], ["A", "B"], []), (["A", "a1", "B"], ["B", "a1"], ["a2"])],
)
def test_the_level_that_the_file_covers_is_drawn(tmp_path, ids, drawn, unmatched):
    regions = regions_of(A=None, B=None, a1="A", a2="A", b1="B")
    boundaries = matched_boundaries(workspace_with(tmp_path, *ids), regions)
    assert (sorted(boundaries.regions), boundaries.unmatched) == (drawn, unmatched)


def test_a_subdivision_matches_by_its_name(tmp_path):
    workspace = workspace_with(tmp_path, "Alaska", "Alabama", settings='[calendar]\ncountry = "US"\n')
    boundaries = matched_boundaries(workspace, regions_of(AL=None, AK=None))
    assert boundaries.matched_by == ("", "id", "subdivision")
    east = {region: centre[0] for region, centre in zip(boundaries.regions, boundaries.centres, strict=True)}
    assert east["AK"] < east["AL"]


def test_the_demo_has_a_shape_for_each_region(tmp_path):
    set_up_demo(Workspace(tmp_path), seed=0)
    codes = pd.read_csv(tmp_path / "simulated" / "regions.csv")["region"].tolist()
    boundaries = matched_boundaries(Workspace(tmp_path), regions_of(**dict.fromkeys(codes)))
    assert (boundaries.regions, boundaries.insets) == (codes, [])


def test_shapes_are_drawn_again_only_after_a_change(tmp_path, monkeypatch):
    drawn, draw = [], outlines.outlines_of
    monkeypatch.setattr(outlines, "outlines_of", lambda shapes: drawn.append(len(shapes)) or draw(shapes))
    workspace, regions = workspace_with(tmp_path, "A", "B"), regions_of(A=None)
    assert matched_boundaries(workspace, regions) == matched_boundaries(workspace, regions)
    workspace.boundaries.write_text(json.dumps(collection("A", "B", "C")))
    assert matched_boundaries(workspace, regions).regions == ["A"]
    assert matched_boundaries(workspace, regions_of(A=None, C=None)).regions == ["A", "C"]
    assert drawn == [2, 3, 3]


@pytest.mark.slow
def test_a_file_that_goes_missing_stops_no_publication(tmp_path):
    workspace = workspace_with(tmp_path, "A")
    workspace.deliver(flat(10, range(21)))
    workspace.run()
    assert (workspace.latest / "data" / "shapes.js").is_file()
    workspace.boundaries.unlink()
    assert workspace.run().is_new
    problems = pd.read_csv(workspace.latest / "problems.csv").set_index("kind")["detail"]
    assert "map.json cannot be read: No such file" in problems["analysis_failed"]
    assert str(tmp_path) not in problems["analysis_failed"]
    assert 'id="no-map"' in (workspace.latest / "index.html").read_text()
