import pandas as pd
import pytest

from epitide.operations.notifications import sending
from epitide.pipeline.known_data import KnownData
from epitide.pipeline.outbreaks import outbreak_notices
from epitide.vocabulary import Vantage
from tests.helpers import SETTINGS, TinyWorkspace, day

pytestmark = pytest.mark.slow

SPIKES = {("<b>A", 48): 12, ("B", 48): 85}


def weeks(count, spikes=SPIKES):
    usual = {"<b>A": 2, "B": 2, "C": 40}
    return [
        (region, 7 * n + 6, spikes.get((region, n), level)) for region, level in usual.items() for n in range(count)
    ]


def test_a_spike_that_cleaning_moves_is_listed_on_its_own_date_and_sent_once(tmp_path, webhook):
    space = TinyWorkspace(tmp_path, f'{SETTINGS}[notifications]\nurls = ["json://{webhook.host}"]\n')
    space.now = 350
    space.deliver(weeks(50))
    space.run()
    assert "backlog" in space.export("problems").query("region == 'B'")["kind"].tolist()
    alarms = space.export("outbreaks").query("alarm")
    assert alarms[["region", "observed"]].to_numpy().tolist() == [["<b>A", 12], ["B", 85]]
    assert (alarms["date"] == pd.Timestamp(day(342))).all()
    summary = "2 alarms in 6 recent counts. Chance alone would raise fewer than 1."
    for page in ("index", "briefing"):
        text = (space.latest / f"{page}.html").read_text()
        assert text.index("Week to 14 Dec: 85,") < text.index("Week to 14 Dec: 12,") < text.index(summary)
        assert "<b>A" not in text

    notices = outbreak_notices(KnownData(space, Vantage(day(350), day(350))))
    for space.now in (350, 351, 380):
        sending.raise_notices(space, notices)
        sending.send_pending(space)
    [(_, subject, body)] = webhook.messages
    assert subject == "a possible outbreak"
    assert [line.partition(": ")[0] for line in body.splitlines()] == ["B", "<b>A", summary]


def test_an_outbreak_that_goes_on_keeps_its_key_and_old_data_has_no_news(tmp_path):
    space, keys = TinyWorkspace(tmp_path), []
    for count in (49, 50):
        space.now = 7 * count
        space.deliver(weeks(count, {("B", 48): 30, ("B", 49): 40}))
        keys += [notice.key for notice in outbreak_notices(KnownData(space, Vantage(space.today(), space.today())))]
    assert len(keys) == 2
    assert keys[0] == keys[1]
    assert outbreak_notices(KnownData(space, Vantage(day(350), day(400)))) == []


def test_hidden_counts_leave_no_row_and_no_expected_count(tmp_path):
    space = TinyWorkspace(tmp_path, SETTINGS + "[publishing]\nhide_counts_below = 5\n")
    space.now = 350
    space.deliver(weeks(50))
    space.run()
    shown = pd.read_parquet(space.latest / "outbreaks.parquet").set_index("region")
    assert shown.loc[["<b>A", "B"], "observed"].tolist() == [12, 85]
    assert shown.loc[["<b>A", "B"], ["expected", "limit", "p_value"]].isna().all(axis=None)
    assert shown.loc["C", "expected"].iloc[-1] == pytest.approx(40, abs=1)
    assert shown["chance"].nunique() == 1
    assert "Week to 14 Dec: 85, over the limit." in (space.latest / "index.html").read_text()
    assert len(space.export("outbreaks")) == 150
    notices = outbreak_notices(KnownData(space, Vantage(day(350), day(350))))
    assert notices[0].text == "B: cases over the limit in the week to 14 Dec."
