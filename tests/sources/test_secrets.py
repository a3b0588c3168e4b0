import base64
import html
import json
from urllib.parse import quote

import pytest

from epitide.config.fetching import FetchSettings
from epitide.sources.fetching.secrets import without_secrets

PASSWORD = 'op?en>se"same/~~~&1234'
BASIC = base64.b64encode(f"reader:{PASSWORD}".encode()).decode()
SOURCE = FetchSettings(location=f"https://reader:{quote(PASSWORD, safe='')}@example.org/cases.csv")


@pytest.mark.parametrize("secret", [PASSWORD, BASIC])
@pytest.mark.parametrize(
    "spell", [str, str.lower, quote, html.escape, lambda text: json.dumps(text)[1:-1], lambda text: text[:9]]
)
def test_a_secret_is_hidden_however_it_is_spelled_or_cut(secret, spell):
    assert without_secrets(f"It says: '{spell(secret)}'. Check it.", SOURCE) == "It says: '[hidden]'. Check it."


@pytest.mark.parametrize("login", ["u:p", "token"])
def test_the_header_of_a_short_password_or_of_none_is_hidden(login):
    basic = base64.b64encode((login if ":" in login else f"{login}:").encode()).decode()
    assert without_secrets(f"Basic {basic}", FetchSettings(location=f"https://{login}@example.org/")) == "[hidden]"


def test_words_that_only_begin_like_a_secret_stay():
    source = FetchSettings(location="https://reader:hospital2024@example.org/")
    assert without_secrets("The hospital has no reader.", source) == "The hospital has no reader."
