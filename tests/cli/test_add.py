"""What `add` infers, shows, asks and refuses."""

import io
import shlex
import sys

import pytest

from epitide.cli import dialogue
from epitide.config.catalog import load_catalog
from epitide.config.inference import disease_in, guess_kind
from epitide.workspace import Workspace

LAYOUT = "--date date --region town"


@pytest.fixture
def add(call, tmp_path):
    """Three simulated days, in which two age groups have the same figures."""
    rows = [f"2024-03-0{day},Ayr,{age},{10 * day},0.3" for day in (1, 2, 3) for age in ("young", "old")]
    (tmp_path / "ages.csv").write_text("\n".join(["date,town,age,n,pct", *rows]).replace("old,", "old,1"))
    (tmp_path / "one.csv").write_text("\n".join(["date,town,age,n,pct", *rows[::2]]))
    return lambda options, file="one.csv": call("add", tmp_path / file, "-w", tmp_path, *shlex.split(options))


def signals(root):
    return load_catalog(Workspace(root).config).signals


@pytest.mark.parametrize(
    ("names", "values", "kind"),
    [
        (["beds", "totale"], [573], "level"),
        (["icu", "ICU_occupancy"], [5], "level"),
        (["admissions", "new_icu"], [5], "count"),
        (["cases", "percent_visits_flu"], [1, 2], "rate"),
        (["cases", "cases_per100k"], [12], "rate"),
        (["cases", "cases_per_district"], [12], "count"),
        (["cases", "incidence"], [12, 15], "count"),
        (["ili", "value"], [0, 0, 0, 0.3, 0.31], "rate"),
        (["cases", "new_cases_smoothed"], [10.4, 11.3], "count"),
        (["cases", "value"], [10, 11, 12.5], "count"),
    ],
)
def test_the_kind_follows_names_and_values(names, values, kind):
    assert guess_kind(names, values).kind == kind


def test_a_disease_is_taken_only_from_a_name_that_holds_one():
    names = ["flu_admissions", "Haemophilus influenzae", "fluids", "covid_and_flu", "RSV A"]
    assert [disease_in([name]) for name in names] == ["influenza", None, None, None, "rsv"]


def test_add_shows_and_writes_what_each_signal_is(add, tmp_path):
    _, out, _ = add(f"{LAYOUT} --signal beds=n --covariate visits=pct")
    assert "beds ('n'): daily level by the name 'beds', never summed over time; forecast." in out
    assert "Ayr: 2024-03-01 = 10; 2024-03-02 = 20; 2024-03-03 = 30" in out
    written = Workspace(tmp_path).config.sources["one"].signals
    assert written["beds"].meaning == {"kind": "level", "forecast": True}
    assert written["visits"].meaning == {"kind": "rate", "forecast": False, "unit": "%", "upper_bound": 100}


def test_a_stated_kind_replaces_the_guess_and_outlasts_another_add(add, tmp_path):
    add(f"{LAYOUT} --signal beds=n")
    assert "daily count" in add(f"{LAYOUT} --signal beds=n --kind beds=count")[1]
    add(f"{LAYOUT} --signal beds=n")
    assert signals(tmp_path)["beds"].kind == "count"


def test_a_corrected_column_is_inferred_anew(add, tmp_path):
    add(f"{LAYOUT} --signal cases=pct")
    add(f"{LAYOUT} --signal cases=n")
    assert (signals(tmp_path)["cases"].kind, signals(tmp_path)["cases"].upper_bound) == ("count", None)


def test_a_signal_declared_without_a_kind_keeps_its_meaning_with_a_warning(add, tmp_path):
    source = 'location = "one.csv"\ndate = "date"\nregion = "town"\nsignals.beds.column = "n"\n'
    (tmp_path / "epitide.toml").write_text(f"[sources.one]\n{source}")
    assert "add --kind beds=level" in add(f"{LAYOUT} --signal beds=n")[2]
    assert signals(tmp_path)["beds"].kind == "count"
    add(f"{LAYOUT} --signal beds=n --kind beds=level")
    assert signals(tmp_path)["beds"].kind == "level"


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("--signal cases=n --stratum age --stratum town", "--stratum is given 2 times"),
        ("--signal cases=n --covariate cases=pct", "Two options declare the signal 'cases'"),
        ("--signal cases=n --kind cases=level --kind cases=rate", "more than once for 'cases'"),
        ("--signal cases=n --kind case=level", "Did you mean 'cases'?"),
        ("--signal cases=n --kind cases=levl", "Did you mean 'level'?"),
        ("--signal cases=n --region-name Ayr", "exactly one of --region (a column of codes), --region-name"),
        ("--signal cases=n", "with --stratum, or add counts up with --sum-over"),
        ("--signal cases=n", "The rows differ in 'age' (young, old)."),
        ("--signal visits=pct --sum-over age", "is a rate, so it cannot be added up"),
    ],
)
def test_a_mistake_is_refused_in_the_words_of_the_command(add, tmp_path, options, message):
    code, _, error = add(f"{LAYOUT} {options}", "ages.csv")
    assert (code, (tmp_path / "epitide.toml").exists()) == (2, False)
    assert message in error


def test_the_proposal_keeps_the_options_that_were_typed(add):
    out = add("--where age=old --region-name Scotland", "ages.csv")[1]
    assert "--region-name Scotland --where age=old --date date --signal" in out


def test_at_a_terminal_add_asks_before_it_takes_a_guess(add, tmp_path, monkeypatch):
    monkeypatch.setattr(dialogue, "at_terminal", lambda: True)
    (tmp_path / "beds.csv").write_text("date,beds\n2024-03-01,5\n2024-03-02,6\n")
    monkeypatch.setattr(sys, "stdin", io.StringIO("Ayr\nn\n"))
    add("", "beds.csv")
    assert not (tmp_path / "epitide.toml").exists()
    monkeypatch.setattr(sys, "stdin", io.StringIO("Ayr\ny\nrate\n"))
    assert "Ayr: 2024-03-01 = 5" in add("", "beds.csv")[1]
    assert signals(tmp_path)["beds"].kind == "rate"
