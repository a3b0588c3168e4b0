import datetime as dt
import re
from pathlib import Path

import numpy as np
import pandas as pd
import plotly.graph_objects as go
import pytest
from lxml import html

from epitide import progress
from epitide.config.estimates import WaveSettings
from epitide.errors import InputError
from epitide.fingerprint import fingerprint
from epitide.reports.study import Figure, Section, StudyPage, Table, write_study_page
from epitide.studies.options import StudyOptions
from epitide.studies.run import Run, Step, run_study


@pytest.fixture
def options(tmp_path):
    return StudyOptions(tmp_path, tmp_path / "out", workers=1)


def squares(number, log):
    with Path(log).open("a") as file:
        file.write(str(number))
    if Path(f"{log}.fails-on-{number}").exists():
        raise KeyboardInterrupt
    table = pd.DataFrame({"day": pd.to_datetime(["2021-01-01"]), "n": [number]})
    return {"table": table, "array": np.arange(number) ** 2, "a.value": {"n": np.int64(number)}}


def test_a_killed_study_resumes_and_a_damaged_checkpoint_is_redone(options, tmp_path):
    log, reports = tmp_path / "log", []
    steps = [Step(f"../square {number}", squares, {"number": number, "log": str(log)}) for number in (1, 2, 3)]
    (tmp_path / "log.fails-on-2").touch()
    with pytest.raises(KeyboardInterrupt):
        Run(options).steps("Squaring", steps)
    (tmp_path / "log.fails-on-2").unlink()
    with progress.listening(lambda *report: reports.append(report)):
        last = Run(options).steps("Squaring", steps)[-1]
    assert log.read_text() == "1223"
    assert reports == [("Squaring", done, 3) for done in (1, 2, 3)]
    assert (last["array"].tolist(), last["a.value"]) == ([0, 1, 4], {"n": 3})
    assert last["table"].iloc[0].tolist() == [pd.Timestamp("2021-01-01"), 3]
    assert len(list((options.out / "steps").iterdir())) == 3

    steps[0].checkpoint(options.out).write_bytes(b"torn")
    Run(options).steps("Squaring", steps)
    assert log.read_text() == "12231"


def test_workers_return_results_in_order(tmp_path):
    steps = [Step("copy", dict, {"number": number}) for number in range(4)]
    results = Run(StudyOptions(tmp_path, tmp_path, workers=2)).steps("Copying", steps)
    assert results == [{"number": number} for number in range(4)]


def test_a_fingerprint_follows_content(tmp_path):
    def values():
        table = pd.DataFrame({"a": [1, 2]})
        tables = [table, table[::-1], table.rename(columns={"a": "b"}), table["a"] + 1]
        arrays = [np.zeros(2000), np.zeros((2, 1000)), np.eye(1, 2000, 1000)[0]]
        return [1, "1", [1], {1: 1}, dt.date(2021, 1, 1), WaveSettings(), WaveSettings(signals=["x"]), *tables, *arrays]

    prints = [fingerprint(value) for value in values()]
    assert len(set(prints)) == len(prints)
    assert prints == [fingerprint(value) for value in values()]
    file = tmp_path / "data.csv"
    file.write_text("1")
    before = fingerprint(file)
    file.write_text("2")
    assert fingerprint(file) != before
    with pytest.raises(TypeError, match="cannot take"):
        fingerprint(object())


@pytest.mark.parametrize("data", ["", "upstream", "upstream/jhu"])
def test_a_file_is_found_from_any_folder_above_it(tmp_path, data):
    for path in ("upstream/jhu/cases.csv", "upstream/jhu/vintage/cases.csv", "upstream/cases.csv"):
        (tmp_path / path).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / path).touch()
    options = StudyOptions(tmp_path / data, tmp_path / "out")
    assert options.find("jhu/cases.csv") == tmp_path / "upstream/jhu/cases.csv"
    assert options.find("jhu/vintage/cases.csv") == tmp_path / "upstream/jhu/vintage/cases.csv"


def test_mistakes_are_named(options, tmp_path):
    with pytest.raises(InputError, match="Did you mean 'waves'"):
        run_study("wave", options)
    with pytest.raises(InputError, match=r"no cases\.csv under"):
        options.find("jhu/cases.csv")
    with pytest.raises(InputError, match="not a folder"):
        StudyOptions(tmp_path / "absent", tmp_path)
    with pytest.raises(InputError, match="Choose one"):
        StudyOptions(tmp_path, tmp_path, quick=True, published=True)


def test_the_page_stands_alone_and_keeps_text_as_text(tmp_path):
    name = "=</script><b>"
    rows = pd.DataFrame({"Region": [name, "B"], "N: ours": [1234.56, np.nan], "N: published": [1200, 7]})
    blocks = [name, Table("sizes", "Sizes", rows, formats={"N": ",.1f"}), Figure("F", go.Figure(go.Bar(name=name)))]
    page = html.parse(write_study_page(StudyPage(name, "Lead", [Section("One", blocks)]), tmp_path))
    assert page.xpath("//h1/text()") == [name]
    assert page.xpath("//b") == []
    assert page.xpath("//thead//th/text()") == ["Region", "N", "ours", "published"]
    assert page.xpath("//td/text()") == ["1,234.6", "1,200.0", "–", "7.0"]
    assert all(re.match("#|data:", link) for link in page.xpath("//@src | //@href"))
    assert pd.read_csv(tmp_path / "tables/sizes.csv").iloc[0].tolist() == [f"'{name}", 1234.56, 1200]
