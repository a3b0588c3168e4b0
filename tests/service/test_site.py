"""The parts of `epitide serve` that need no Prefect server."""

import socket
from importlib.resources import files
from pathlib import Path

import httpx
import pytest
import yaml

from epitide.config.operating import ScheduleSettings
from epitide.errors import InputError
from epitide.service.deployments import deployments_file
from epitide.service.server import local_url
from epitide.service.serving import serve, serving_site
from tests.helpers import TinyWorkspace


def test_the_site_follows_latest_and_serves_nothing_else_to_nobody_else(tmp_path):
    workspace = TinyWorkspace(tmp_path)
    with (
        socket.create_server(("127.0.0.1", 0)) as listener,
        httpx.Client(base_url=local_url(listener), trust_env=False, follow_redirects=True) as site,
        serving_site(workspace, listener, None),
    ):
        assert site.get("/").status_code == 503
        (workspace.published / "one").mkdir()
        (workspace.published / "one" / "index.html").write_text("First")
        workspace.latest.symlink_to("one")
        assert site.get("/").text == "First"
        assert site.get("/%2e%2e/epitide.toml").status_code == 404
        assert site.get("/", headers={"Host": "example.org"}).status_code == 403
        assert site.get("/", headers={"Origin": "https://example.org"}).status_code == 403


def test_another_address_is_refused_without_a_password(tmp_path, monkeypatch):
    monkeypatch.delenv("EPITIDE_PASSWORD", raising=False)
    monkeypatch.delattr(socket, "create_server")
    with pytest.raises(InputError, match="Set EPITIDE_PASSWORD"):
        serve(TinyWorkspace(tmp_path), "0.0.0.0", 0, 0, print)


def test_a_port_in_use_is_named(tmp_path):
    with socket.create_server(("127.0.0.1", 0)) as taken, pytest.raises(InputError, match="another --site-port"):
        serve(TinyWorkspace(tmp_path), "127.0.0.1", 0, taken.getsockname()[1], print)


def test_the_shipped_file_has_the_default_schedules():
    text = (files("epitide.service") / "prefect.yaml").read_text()
    scheduled = [one for one in yaml.safe_load(text)["deployments"] if "schedules" in one]
    assert {one["name"]: one["schedules"][0]["cron"] for one in scheduled} == ScheduleSettings().model_dump()
    assert (Path(__file__).parents[2] / "prefect.yaml").read_text() == text


def test_the_written_file_has_the_workspaces_folder_zone_and_schedules(tmp_path):
    workspace = TinyWorkspace(tmp_path, 'timezone = "Asia/Jakarta"\n[schedule]\ndaily = "15 7 * * 1-5"\ntune = ""')
    written = {one["name"]: one for one in yaml.safe_load(deployments_file(workspace, "team"))["deployments"]}
    assert written["daily"]["schedules"] == [{"cron": "15 7 * * 1-5", "timezone": "Asia/Jakarta", "active": True}]
    assert [one["active"] for one in written["tune"]["schedules"]] == [False]
    assert written["study"]["work_pool"]["name"] == "team"
    assert written["study"]["work_pool"]["job_variables"]["env"]["EPITIDE_WORKSPACE"] == str(workspace.root)
