import shutil

import pytest
from filelock import FileLock
from playwright.sync_api import expect, sync_playwright

from epitide.reports.site.writing import write_site
from tests.browser import workspaces
from tests.browser.rich import rich_content
from tests.browser.tabs import PATIENCE_MS, PROGRAMS, launch


@pytest.fixture(scope="package")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("site")
    write_site(rich_content(), folder)
    return folder


@pytest.fixture(scope="session")
def department(tmp_path_factory, worker_id):
    """Gives a workspace of `workspaces` by name. Test processes that share a run make each only once."""
    shared = tmp_path_factory.getbasetemp() if worker_id == "master" else tmp_path_factory.getbasetemp().parent

    def made(name):
        root = shared / f"department-{name}"
        with FileLock(f"{root}.lock"):
            if not (root / "finished").exists():
                shutil.rmtree(root, ignore_errors=True)
                getattr(workspaces, name)(root)
                (root / "finished").touch()
        return root

    return made


@pytest.fixture(scope="package")
def tabs():
    """Gives the one tab of a browser, which is started when it is first asked for."""
    expect.set_options(timeout=PATIENCE_MS)
    opened = {}
    with sync_playwright() as playwright:

        def tab_of(name):
            if name not in opened:
                context = launch(playwright, name).new_context(has_touch=True)
                context.set_default_timeout(PATIENCE_MS)
                opened[name] = context.new_page()
            return opened[name]

        yield tab_of


@pytest.fixture(params=PROGRAMS)
def browser_name(request):
    if not PROGRAMS[request.param]:
        pytest.skip(f"{request.param} is not on PATH")
    return request.param


@pytest.fixture
def faults():
    """Errors, dialogs and outside requests. A test that expects some clears them."""
    return []


@pytest.fixture
def visit(tabs, browser_name, folder, faults):
    """Opens `name#address` in the rich site, or in `site`, a folder or a URL, and waits until it is drawn.

    Firefox has only the light scheme.
    """
    tab, own = tabs(browser_name), ["data:", "blob:", "about:"]
    listeners = {
        "console": lambda message: message.type in ("error", "warning") and faults.append(message.text),
        "pageerror": lambda error: faults.append(str(error)),
        "dialog": lambda dialog: (faults.append(dialog.message), dialog.dismiss()),
        "request": lambda request: request.url.startswith(tuple(own)) or faults.append(request.url),
    }

    def visit(name, scheme="light", width=1280, site=folder):
        base = site if isinstance(site, str) else site.as_uri()
        own.append(base.removesuffix("latest"))
        if browser_name == "chromium":
            tab.emulate_media(color_scheme=scheme, media="screen")
        tab.goto("about:blank")
        tab.set_viewport_size({"width": width, "height": 800})
        page, mark, address = name.partition("#")
        tab.goto(f"{base}/{page}.html{mark}{address}")
        expect(tab.locator("[aria-busy=true]")).to_have_count(0)
        return tab

    for event, listener in listeners.items():
        tab.on(event, listener)
    yield visit
    for event, listener in listeners.items():
        tab.remove_listener(event, listener)
    tab.goto("about:blank")  # The tab is shared, and what a page still loads must not be blamed on the next test.
    assert faults == []
