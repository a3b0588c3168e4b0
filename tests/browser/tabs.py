"""Opening pages in Chromium and Firefox, and judging them."""

import shutil

from axe_playwright_python.sync_playwright import Axe
from playwright.sync_api import expect

PROGRAMS = {
    "chromium": shutil.which("chromium") or shutil.which("chromium-browser"),
    "firefox": shutil.which("firefox-esr") or shutil.which("firefox"),
}
PATIENCE_MS = 20_000
PHONE = 390
# The panel of downloads would take the keyboard from the page.
FIREFOX = {"browser.download.alwaysOpenPanel": False}
# Axe's preloading fetches the style sheets, which a page opened from disk may not do.
AXE_OPTIONS = {"resultTypes": ["violations"], "preload": False}


def launch(playwright, name):
    if name == "firefox":  # The channel drives an ordinary Firefox, not Playwright's own build.
        return playwright.firefox.launch(
            channel="moz-firefox", executable_path=PROGRAMS[name], firefox_user_prefs=FIREFOX
        )
    return playwright.chromium.launch(executable_path=PROGRAMS[name], args=["--disable-gpu"])


def assert_sound(page):
    expect(page.locator("#failure:visible")).to_have_count(0)
    violations = Axe().run(page, options=AXE_OPTIONS).response["violations"]
    serious = [one for one in violations if one["impact"] in ("serious", "critical")]
    assert [(one["id"], one["nodes"][0]["html"]) for one in serious] == []
    assert page.evaluate("document.documentElement.scrollWidth <= innerWidth")
