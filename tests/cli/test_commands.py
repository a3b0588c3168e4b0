"""The commands that need no Prefect server, called in this process."""

import json
import os
import subprocess
import sys

import pytest

from epitide.errors import InputError
from epitide.pipeline.forecast import check_regions
from epitide.pipeline.known_data import KnownData
from epitide.pipeline.origins import choose_vantage
from epitide.workspace import Workspace
from tests.helpers import TinyWorkspace, flat


def test_add_declares_a_file_and_export_gives_counts_from_its_totals(call, tmp_path):
    file, root = tmp_path / "totals.csv", tmp_path / "w"
    file.write_text("day,place,total\n2024-03-01,NA,10\n2024-03-02,NA,14\n2024-03-03,NA,21\n")
    options = ["--date", "day", "--region", "place", "--signal", "cases=total", "--cumulative"]
    assert call("add", file, "-w", root, *options)[0] == 0
    code, out, _ = call("export", "observations", "-w", root)
    assert code == 0
    assert [line.split(",")[:5] for line in out.splitlines()[2:]] == [
        ["NA", "cases", "2024-03-02", "4", "14"],
        ["NA", "cases", "2024-03-03", "7", "21"],
    ]


def test_a_source_that_cannot_be_read_is_not_declared(call, tmp_path):
    file = tmp_path / "cases.csv"
    file.write_text("date,region,cases\n2024-03-01,A,1\n")
    code, _, error = call("add", file, "-w", tmp_path, "--date", "date", "--region", "region", "--signal", "cases=case")
    assert code == 2
    assert "'case'" in error
    assert not (tmp_path / "epitide.toml").exists()


def test_a_mistyped_key_is_named_with_a_suggestion(call, tmp_path):
    (tmp_path / "epitide.toml").write_text("[forecast]\nweaks = 3\n")
    code, out, error = call("run", "-w", tmp_path)
    assert (code, out) == (2, "")
    assert "unknown key 'weaks'. Did you mean 'weeks'?" in error


@pytest.mark.parametrize(
    ("arguments", "settings", "message"),
    [
        (["run", "--as-of", "2999-01-01"], "", "is in the future"),
        (["serve", "--port", "0", "--site-port", "0"], "[models.arima]\nsamplez = 3\n", "Did you mean 'samples'?"),
    ],
)
def test_a_mistake_is_refused_before_prefect_starts(call, tmp_path, arguments, settings, message):
    TinyWorkspace(tmp_path, settings)
    code, _, error = call(*arguments, "-w", tmp_path)
    assert (code, message in error, (tmp_path / "prefect").exists()) == (2, True, False)


def test_a_region_named_instead_of_coded_is_given_its_code(call, tmp_path):
    file = tmp_path / "cases.csv"
    file.write_text("day,code,name,n\n2024-03-01,12,Lazio,10\n2024-03-02,12,Lazio,14\n")
    options = ["--date", "day", "--region", "code", "--name-column", "name", "--signal", "cases=n"]
    assert call("add", file, "-w", tmp_path, *options)[0] == 0
    workspace = Workspace(tmp_path)
    with pytest.raises(InputError, match="Give its code, '12'"):
        check_regions(KnownData(workspace, choose_vantage(workspace)), ["lazio"])


def test_a_folder_that_is_no_workspace_is_left_untouched(call, tmp_path):
    code, _, error = call("run", "-w", tmp_path)
    assert code == 2
    assert "is not a workspace" in error
    assert list(tmp_path.iterdir()) == []


def test_status_is_unhealthy_when_the_data_is_old(call, tmp_path):
    workspace = TinyWorkspace(tmp_path)
    workspace.deliver(flat(5, range(21)))
    code, out, _ = call("status", "-w", tmp_path, "--json")
    status = json.loads(out)
    assert (code, status["healthy"]) == (1, False)
    assert status["freshness"][0]["newest"] == "2024-01-27"


def test_help_loads_no_heavy_library():
    script = "import sys, epitide.cli; print(*{'prefect', 'torch', 'pandas', 'duckdb'} & set(sys.modules))"
    assert subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True).stdout == "\n"


def test_an_ascii_locale_neither_stops_a_command_nor_changes_an_export(tmp_path):
    (tmp_path / "c.csv").write_text("date,place,n\n2024-01-13,Côte,5\n", encoding="utf-8")
    ascii_only = os.environ | {"LC_ALL": "C", "PYTHONUTF8": "0", "PYTHONCOERCECLOCALE": "0"}
    for arguments in ("add c.csv --date date --region place --signal cases=n", "export observations"):
        command = [sys.executable, "-m", "epitide", *arguments.split()]
        done = subprocess.run(command, cwd=tmp_path, env=ascii_only, capture_output=True, check=True)
    assert "Côte".encode() in done.stdout
