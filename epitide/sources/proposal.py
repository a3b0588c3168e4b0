"""Looking at an undeclared file, and guessing the options of `epitide add` that would read it."""

import re
from dataclasses import dataclass
from pathlib import Path
from typing import Final

import pandas as pd

from epitide.config.sources import DateSettings, FileSettings
from epitide.errors import BadDeliveryError
from epitide.sources.dates import date_after, read_dates
from epitide.sources.faults import Faults
from epitide.sources.formats.opening import open_table
from epitide.sources.numbers import read_numbers

_COLUMNS_SHOWN: Final = 70
_ROWS_SAMPLED: Final = 20_000
_MOST: Final = 0.8
_REGION: Final = re.compile(
    r"region|state|provin|count(r)?y|district|location|area|jurisdiction|geo|fips|iso|land|kab|city|entity", re.I
)
_NOT_A_COUNT: Final = re.compile(r"per[_ ]|rate|smooth|average|%|^(s\. ?)?no\.?$|id$|^lat|^long|year|week$|age$", re.I)
_SIGNALS: Final = {
    "deaths": "death|dead|deced|meninggal|todes",
    "recovered": "recover|cured|guariti|sembuh",
    "admissions": "admi|newadm",
    "tests": "test|tamponi",
    "cases": "case|confirm|infected|positi|casi|kasus|faelle",
}
_DATE_LEADS: Final = ("as on", "as of", "as at", "last updated", "updated on", "updated")


@dataclass(frozen=True, slots=True)
class Proposal:
    """`columns` pairs each name with a few of its values. The user fills in any option in capitals."""

    columns: list[tuple[str, list[str]]]
    more_columns: int
    options: list[str]


def propose(settings: FileSettings, path: Path) -> Proposal:
    with open_table(path, settings, (), Faults()) as table:
        names = [name for name in table.columns if name and table.columns.count(name) == 1]
        if not names:
            raise BadDeliveryError("No row of the file names its columns. Add one above the data.")
        cells = table.cells((), names[:_COLUMNS_SHOWN]).head(_ROWS_SAMPLED)
    filled = {name: cells[name][cells[name] != ""] for name in cells.columns}
    shown = [(name, list(texts.unique()[:3])) for name, texts in filled.items()]
    filled = {name: texts for name, texts in filled.items() if not texts.empty}
    return Proposal(shown, len(names) - len(shown), _options(cells, filled, names, table.text))


def _options(cells: pd.DataFrame, filled: dict[str, pd.Series], names: list[str], text: str) -> list[str]:
    dated = [name for name, texts in filled.items() if _are_dates(texts, name)]
    date = min(dated, key=lambda name: "date" not in name.lower(), default=None)
    numeric = [name for name, texts in filled.items() if name not in dated and _are_numbers(texts)]
    labels = [name for name in filled if name not in dated and (name not in numeric or _is_code(name, filled[name]))]
    region = min(
        (name for name in labels if _REGION.search(name) or 1 < filled[name].nunique() < len(cells) / 2),
        key=lambda name: (not _REGION.search(name), len(filled[name]) < _MOST * len(cells), filled[name].nunique() < 2),
        default=None,
    )
    place = ["--region", region] if region else ["--region-name", "NAME"]
    if _are_dates(pd.Series(names[len(names) // 2 :]), "date") and len(names) > 2:
        return [*place, "--dates-across", "cases"]

    when = ["--date", date] if date else _date_in_text(text)
    counts = [name for name in numeric if name not in labels and not _NOT_A_COUNT.search(name)]
    signals = _signals(counts)
    if not signals and date and not region and len(counts) > 2:
        return [*when, "--regions-across", "cases"]
    if not signals and date and (not counts or cells.duplicated([date, region or date]).mean() > 0.5):
        return [*when, *place, "--count", "cases"]
    signals = signals or {"cases": counts[0] if counts else "COLUMN"}
    totals = {signal for signal, name in signals.items() if name in filled and _is_total(cells, name, date, region)}
    if "cases" in signals:  # One command declares one kind, so keep the signals that are of the main one's.
        signals = {signal: name for signal, name in signals.items() if (signal in totals) == ("cases" in totals)}
    # A heading with a figure in brackets changes from day to day.
    pairs = [f"{signal}=" + re.sub(r" ?\(.*\d.*\)$", "*", name) for signal, name in signals.items()]
    cumulative = ["--cumulative"] if totals >= signals.keys() else []
    return [*when, *place, *(word for pair in pairs for word in ("--signal", pair)), *cumulative]


def _signals(columns: list[str]) -> dict[str, str]:
    signals: dict[str, str] = {}
    for column in sorted(columns, key=lambda name: not re.search("new|daily|neu|nuovi", name, re.I)):
        if signal := next((signal for signal, words in _SIGNALS.items() if re.search(words, column, re.I)), None):
            signals.setdefault(signal, column)
    return dict(sorted(signals.items()))


def _are_dates(texts: pd.Series, name: str) -> bool:
    if _are_numbers(texts) and not re.search("dat|day|time|tanggal|^key$", name, re.I):
        return False
    try:
        return bool(read_dates(texts.head(500), DateSettings()).notna().mean() > _MOST)
    except BadDeliveryError:  # Only dates can be ambiguous, and `add` will then say how.
        return True


def _are_numbers(texts: pd.Series) -> bool:
    return bool(texts.str.fullmatch(r"[-+<]?\d[\d.,' ]*(?:[eE][-+]?\d+)?[*%]?|NA").mean() > _MOST)


def _is_code(name: str, texts: pd.Series) -> bool:
    return bool(texts.str.match(r"0\d").any() or re.search(r"fips|^region$|cod(e|ice)", name, re.I))


def _is_total(cells: pd.DataFrame, column: str, date: str | None, region: str | None) -> bool:
    """Running totals hardly ever fall. A table of one day's figures usually gives totals too."""
    if date is None:
        return True
    try:
        rows = pd.DataFrame({"date": read_dates(cells[date], DateSettings()), "value": read_numbers(cells[column])[0]})
    except BadDeliveryError:
        rows = pd.DataFrame({"date": cells.index, "value": read_numbers(cells[column], ".")[0]})
    rows = rows.assign(region=cells[region] if region else "").dropna().sort_values("date")
    steps = rows.groupby("region")["value"].diff()
    if (steps.abs() > 0).sum() < 20:
        return re.search("total|cum|kum|gesamt", column, re.I) is not None
    return bool((steps < 0).sum() < 0.05 * (steps > 0).sum())


def _date_in_text(text: str) -> list[str]:
    for words in _DATE_LEADS:
        try:
            date_after(words, text, DateSettings())
        except BadDeliveryError:
            continue
        return ["--date-after", words]
    return ["--date", "COLUMN"]
