import stat

import pytest

from epitide.config.file import ConfigDraft, read_config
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
