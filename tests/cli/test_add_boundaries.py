import json

import pytest

from epitide.workspace import Workspace
from tests.shapes import collection


@pytest.mark.slow
def test_boundaries_are_added_with_a_source_or_alone_and_a_bad_file_changes_nothing(call, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    rows = [f"2024-01-{day:02},{region},5" for region in ("North", "South") for day in range(1, 20)]
    (tmp_path / "cases.csv").write_text("\n".join(["date,region,cases", *rows]) + "\n")
    for name, ids in {"one": ["NORTH"], "both": ["north", "south"], "none": ["x"]}.items():
        (tmp_path / f"{name}.json").write_text(json.dumps(collection(*ids)))

    source = ["cases.csv", "--date", "date", "--region", "region", "--signal", "cases=cases"]
    code, out, _ = call("add", *source, "--boundaries", "one.json")
    assert not code
    assert "1 of 2 regions matched" in out
    assert "each shape's id, against the regions' codes" in out
    assert "No shape: South." in out
    assert "2 of 2 regions matched" in call("add", "--boundaries", "both.json")[1]

    code, _, error = call("add", "--boundaries", "none.json")
    assert code
    assert "No shape matches a region" in error
    assert Workspace(tmp_path).config.map.boundaries == "both.json"
    assert "FILE_OR_URL" in call("add", "--boundaries", "one.json", "--date", "date")[2]
