"""No English is left in a translated page."""

import ast
import datetime as dt
import re

import pytest
from playwright.sync_api import expect

from epitide import translation
from epitide.models.registry import BUILT_IN
from epitide.reports.site.wording import short_date
from epitide.reports.site.writing import write_site
from tests.browser.rich import rich_content
from tests.browser.tabs import PHONE
from tests.browser.wordless import messages
from tests.browser.workspaces import USERS_WORDS

LANGUAGES = ["es", "fr", "pt"]
NAMES = {"Epitide", "UTC", "CSV", "Rt", "p", "ensemble", *BUILT_IN, *USERS_WORDS, "influenza"}
# Everything that can be seen or heard, folded away or not, but code and what is marked as a name.
EVERY_WORD = """() => {
  const found = [document.title];
  for (const node of document.body.querySelectorAll(":not(script, style, noscript)")) {
    if (node.closest("code, [translate=no]")) continue;
    found.push(...["aria-label", "aria-valuetext", "title", "placeholder"].map((name) => node.getAttribute(name)));
    for (const child of node.childNodes) if (child.nodeType === Node.TEXT_NODE) found.push(child.data);
  }
  return found.filter(Boolean);
}"""
VIEWS = {
    "weekly": [
        *("index", "index#signal=tassa", "accuracy", "data", "briefing"),
        *("region#region=Cirno", "region#signal=tassa", "region#region=Belka&members=1&earlier=1"),
    ],
    "monthly": ["index", "region#region=Arvo", "region#region=Cirno", "accuracy", "data", "briefing"],
}


@pytest.mark.parametrize("browser_name", ["chromium"], indirect=True)
@pytest.mark.parametrize("name", VIEWS)
def test_every_word_of_a_page_comes_from_the_catalogue(visit, department, name):
    allowed, left = {word.casefold() for word in NAMES}, set()
    for view in VIEWS[name]:
        texts = visit(view, site=department(name) / "wordless").evaluate(EVERY_WORD)
        assert any("ξξξ" in text for text in texts)
        left |= {(view, word) for text in texts for word in set(re.findall("[a-z_]+", text.casefold())) - allowed}
    assert sorted(left) == []


@pytest.mark.parametrize("language", LANGUAGES)
def test_a_catalogue_has_every_message_with_its_values(language):
    """`make catalogues` brings one up to date."""
    catalogue, faulty = translation.catalogue(language), []
    for message in list(messages())[1:]:
        known = catalogue.get(message.id, message.context)
        texts = known.string if known and known.pluralizable else [known and known.string]
        values = set(re.findall(r"\{\w+\}", message.id[-1] if message.pluralizable else message.id))
        if not all(text and set(re.findall(r"\{\w+\}", text)) == values for text in texts) or (
            {path for path, _ in known.locations} != {path for path, _ in message.locations}
        ):
            faulty.append(message.id)
    assert faulty == []
    assert len(catalogue) == len(messages())
    copied = [one.id for one in catalogue if one.id == one.string and not one.context]
    assert [text for text in copied if len(re.findall(r"(?<!\{)\b[a-z]{3,}", text)) > 1] == []


def test_no_message_is_inside_an_f_string_where_babel_cannot_find_it():
    hidden = [
        (path.name, call.lineno)
        for path in translation.CATALOGUES.parent.rglob("*.py")
        for text in ast.walk(ast.parse(path.read_text(encoding="utf-8")))
        if isinstance(text, ast.JoinedStr)
        for call in ast.walk(text)
        if isinstance(call, ast.Call) and getattr(call.func, "id", "") in ("_", "ngettext", "pgettext")
    ]
    assert hidden == []


@pytest.mark.parametrize("language", LANGUAGES)
def test_a_short_date_can_end_a_sentence(language):
    with translation.speaking(language):
        assert re.fullmatch(r"26 \w+", short_date(dt.date(2024, 12, 26)))


@pytest.mark.parametrize(
    ("language", "date", "total"),
    [("es", "6 de marzo de 2024", "2.660"), ("fr", "6 mars 2024", "2 660"), ("pt", "6 de março de 2024", "2.660")],
)
def test_dates_and_numbers_follow_the_language_and_fit_a_phone(visit, tmp_path, language, date, total):
    with translation.speaking(language):
        write_site(rich_content(), tmp_path)
    page = visit("index", width=PHONE, site=tmp_path)
    expect(page.locator("html")).to_have_attribute("lang", language)
    expect(page.locator(".dateline")).to_contain_text(date)
    expect(page.locator("#region-table td.latest").first).to_contain_text(total)
    assert page.evaluate("document.documentElement.scrollWidth <= innerWidth")
    assert total in " ".join(visit("briefing", site=tmp_path).locator("body").inner_text().split())
