import stat

import pytest

from epitide.config.base import parse_settings
from epitide.config.file import ConfigDraft, read_config
from epitide.config.schema import Config
from epitide.errors import InputError


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (None, "is not a workspace"),
        (b"title = ", "not valid TOML"),
        (b'title = "\xe9"', "not UTF-8"),
        (b"[forecast]\nweks = 2", "unknown key 'weks'. Did you mean 'weeks'"),
    ],
)
def test_a_bad_file_gets_a_plain_message(tmp_path, content, message):
    if content:
        (tmp_path / "epitide.toml").write_bytes(content)
    with pytest.raises(InputError, match=message):
        read_config(tmp_path / "epitide.toml")


def test_an_edit_keeps_comments_permissions_and_links(tmp_path):
    real, link = tmp_path / "real.toml", tmp_path / "epitide.toml"
    real.write_text('# Mine\ntitle = "Flu"\n')
    real.chmod(0o600)
    link.symlink_to(real)
    draft = ConfigDraft(link)
    draft.declare("signals", 'a."b', {"forecast": False})
    draft.save()
    assert real.read_text().startswith("# Mine\n")
    assert list(read_config(real).signals) == ['a."b']
    assert stat.S_IMODE(link.stat().st_mode) == 0o600


def test_an_invalid_draft_is_not_saved(tmp_path):
    draft = ConfigDraft(tmp_path / "epitide.toml")
    draft.declare("signals", "cases", {"kind": "guess"})
    with pytest.raises(InputError, match=r"signals\.cases\.kind"):
        draft.save()
    assert list(tmp_path.iterdir()) == []


def with_zones(top, in_source):
    source = {"location": "a.csv", "date": "day", "region_name": "A", "signals": {"cases": {"column": "n"}}}
    return parse_settings(Config, {**top, "sources": {"a": source | in_source}}, "epitide.toml")


@pytest.mark.parametrize("keys", [["timezone"], ["time_zone"], ["timezone", "time_zone"]])
def test_both_spellings_of_the_time_zone_work_in_both_places(keys):
    config = with_zones(dict.fromkeys(keys, "Europe/Rome"), dict.fromkeys(keys, "Asia/Jakarta"))
    assert (config.timezone, config.sources["a"].timezone) == ("Europe/Rome", "Asia/Jakarta")
    # Stored deliveries are keyed by a digest of this text.
    assert config.sources["a"].model_dump_json(exclude_defaults=True) == (
        '{"time_zone":"Asia/Jakarta","location":"a.csv","date":"day","region_name":"A",'
        '"signals":{"cases":{"column":"n"}}}'
    )


def test_two_spellings_with_different_zones_are_refused():
    both = {"timezone": "UTC", "time_zone": "Asia/Jakarta"}
    for places in ((both, {}), ({}, both)):
        with pytest.raises(InputError, match="`timezone` and `time_zone` are one setting"):
            with_zones(*places)


@pytest.mark.parametrize("text", ["slack://T0KEN", "Authorization: Bearer T0KEN", "user:T0KEN@host"])
def test_a_mistyped_setting_does_not_repeat_a_secret(text):
    with pytest.raises(InputError, match="notifications") as refusal:
        parse_settings(Config, {"notifications": text}, "epitide.toml")
    assert "T0KEN" not in str(refusal.value)
