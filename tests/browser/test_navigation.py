"""What every page shares: the address, one publication in a tab, and an error in place of stale figures."""

import dataclasses
import shutil
import socket

import numpy as np
import pytest
from playwright.sync_api import expect

from epitide.panel import Panel
from epitide.reports.site.writing import write_site
from epitide.service.server import local_url
from epitide.service.serving import serving_site
from epitide.storage.publications import point_latest_at
from tests.helpers import TinyWorkspace
from tests.reports.sites import ORIGIN, content_of


def test_links_keep_the_signal_and_an_unknown_one_is_named(visit):
    page = visit("index")
    page.get_by_role("radio", name="Deaths").check(force=True)
    for name in ("Accuracy", "Data and models", "Regions"):
        page.get_by_role("navigation").get_by_role("link", name=name).click()
        expect(page.locator("nav [aria-current]")).to_have_text(name)
    expect(page.get_by_role("radio", name="Deaths")).to_be_checked()
    expect(page.locator("#unknown")).to_be_hidden()
    page = visit("index#signal=<b>flu")
    expect(page.locator("#unknown")).to_have_text("There is no signal “<b>flu” here, so the first one is shown.")


@pytest.fixture
def served(tmp_path):
    """The address of `latest` under `serve`, and a function that publishes with so many deaths a day."""
    workspace = TinyWorkspace(tmp_path)

    def publish(name, deaths):
        panel = Panel.from_counts({"cases": np.full(28, 500), "deaths": np.full(28, deaths)}, ORIGIN)
        write_site(dataclasses.replace(content_of(panel), publication=name), workspace.published / name)
        point_latest_at(workspace, name)
        return workspace.published / name

    with socket.create_server(("127.0.0.1", 0)) as listener, serving_site(workspace, listener, None):
        yield f"{local_url(listener)}/latest", publish


def test_an_open_tab_keeps_its_publication_and_offers_the_newer(visit, served):
    url, publish = served
    publish("first", 10)
    page = visit("index", site=url)
    latest = page.locator("#region-table td.latest")
    expect(latest).to_have_text("3,500")
    expect(page.locator("#newer")).to_be_hidden()
    publish("second", 20)
    page.get_by_role("radio", name="Deaths").check(force=True)
    expect(latest).to_have_text("70")
    page.locator("#newer").get_by_role("button").click()
    expect(latest).to_have_text("140")
    expect(page.locator("#newer")).to_be_hidden()


def test_a_tab_whose_publication_is_gone_shows_none_of_the_newer(visit, served, faults):
    url, publish = served
    first = publish("first", 10)
    page = visit("index", site=url)
    expect(page.locator("#region-table td.latest")).to_have_text("3,500")
    publish("second", 20)
    shutil.rmtree(first)
    page.get_by_role("radio", name="Deaths").check(force=True)
    expect(page.locator("#failure")).to_contain_text("This publication has been replaced")
    expect(page.locator("#region-table")).to_be_hidden()
    faults.clear()
