"""The manual stays true: its examples run, its commands and settings exist, and its links lead somewhere."""

import os
import re
import runpy
import shlex
import subprocess
import sys
import tomllib
from pathlib import Path

import pytest
import typer

from epitide.cli import app
from epitide.config.base import parse_settings
from epitide.config.schema import Config
from epitide.models.registry import model_class

ROOT = Path(__file__).parents[2]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
TUTORIAL = ROOT / "docs" / "guides" / "tutorial.md"
RECIPE = "<!-- recipe -->"
each_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)


def blocks(page, *languages):
    found = re.findall(r"^```(\w+)\n(.*?)^```", page.read_text(), re.MULTILINE | re.DOTALL)
    return [(language, code) for language, code in found if language in languages]


def anchors(page):
    """As GitHub makes them from the headings."""
    prose = re.sub(r"^```.*?^```", "", page.read_text(), flags=re.MULTILINE | re.DOTALL)
    headings = re.findall(r"^#+ (.+)", prose, re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings}


def run_as_written(page, tmp_path):
    environment = {name: value for name, value in os.environ.items() if not name.startswith("PREFECT_")}
    environment["PATH"] = f"{Path(sys.executable).parent}{os.pathsep}{environment['PATH']}"
    for language, code in blocks(page, "sh", "python"):
        command = ["bash", "-ec", code] if language == "sh" else [sys.executable, "-c", code]
        done = subprocess.run(command, cwd=tmp_path, env=environment, capture_output=True, text=True)
        assert done.returncode == 0, f"{code}\n{done.stdout}\n{done.stderr}"
    return done.stdout


@pytest.mark.slow
def test_the_tutorial_runs_as_written(tmp_path):
    assert "North" in run_as_written(TUTORIAL, tmp_path)


@pytest.mark.slow
@pytest.mark.parametrize("page", [page for page in PAGES if RECIPE in page.read_text()], ids=lambda page: page.name)
def test_a_recipe_runs_as_written_and_ends_in_a_table(page, tmp_path):
    assert "stratum" in run_as_written(page, tmp_path)


@pytest.mark.parametrize(
    "page",
    [page for page in PAGES if blocks(page, "python") and page != TUTORIAL],
    ids=lambda page: page.name,
)
def test_python_examples_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    exec("\n".join(code for _, code in blocks(page, "python")), {"__name__": "example"})


@each_page
def test_python_examples_import_only_the_api(page):
    for _, code in blocks(page, "python"):
        for line in re.findall(r"^\s*((?:from|import) epitide\b.*)", code, re.MULTILINE):
            assert line == "from epitide import api" or line.startswith("from epitide.api import ")


@each_page
def test_commands_and_their_options_exist(page):
    commands = typer.main.get_command(app).commands
    lines = [
        line
        for _, code in blocks(page, "sh", "console", "cron", "ini")
        for line in code.replace("\\\n", " ").splitlines()
    ]
    lines += re.findall(r"`(epitide [a-z][^`]*)`", page.read_text())
    for line in lines:
        if found := re.search(r'(?:^|\$ |&& |bin/)epitide ([a-z](?:"[^"]*"|[^|>&;])*)', line):
            name, *words = shlex.split(found[1], comments=True)
            known = {
                option for parameter in commands[name].params for option in parameter.opts + parameter.secondary_opts
            }
            assert {word.split("=")[0] for word in words if re.match(r"--?[a-z]", word)} <= known | {"--help"}, line


@each_page
def test_settings_are_valid(page):
    for _, code in blocks(page, "toml"):
        config = parse_settings(Config, tomllib.loads(code), page.name)
        for name, settings in config.models.items():
            parse_settings(model_class(name), settings, page.name)


@each_page
def test_links_lead_to_files_and_headings(page):
    for path, anchor in re.findall(r'(?:\]\(|src=")(?!https?:)([^)#"]*)#?([^)"]*)', page.read_text()):
        target = page.parent / path if path else page
        assert target.exists(), path
        assert not anchor or anchor in anchors(target), f"{path}#{anchor}"


@each_page
def test_source_paths_exist(page):
    paths = re.findall(r"(?:`|python )((?:epitide|benchmarks|tests|docs)/[\w./]+)", page.read_text())
    assert [path for path in paths if not (ROOT / path).exists()] == []


def test_the_readme_lists_every_page():
    assert [page for page in PAGES[1:] if f"({page.relative_to(ROOT)})" not in PAGES[0].read_text()] == []


def test_the_config_reference_is_current():
    reference = runpy.run_path(str(ROOT / "docs" / "config_reference.py"))["reference"]()
    assert (ROOT / "docs/reference/config.md").read_text() == reference, "Run: python docs/config_reference.py"
