"""A few plain lines that say how a file was understood, for a person to check against what they meant."""

from typing import Final

import pandas as pd

from epitide.sources.parse import Parsed
from epitide.wording import counted

_REGIONS_LISTED: Final = 5
_PROBLEMS_LISTED: Final = 3
_ADJECTIVES: Final = {"day": "daily", "week": "weekly"}


def describe(parsed: Parsed) -> list[str]:
    """The lines quote the file's own text, so print them without markup."""
    observations = parsed.observations
    lines = [f"Read {counted(parsed.row_count, 'row')}."]
    lines.append(_regions(parsed.regions) if parsed.events.empty else _events(parsed.events))
    lines += [_signal(str(signal), rows) for signal, rows in observations.groupby("signal", sort=False)]
    if "as_of" in observations and not observations.empty:
        lines.append(f"{counted(observations['as_of'].nunique(), 'version')}, known {_span(observations['as_of'])}.")
    if parsed.problems:
        lines.append(f"{counted(len(parsed.problems), 'problem')}:")
        lines += [f"  {problem.detail}" for problem in parsed.problems[:_PROBLEMS_LISTED]]
        if len(parsed.problems) > _PROBLEMS_LISTED:
            lines.append("  `epitide export problems` lists the rest.")
    return lines


def _regions(regions: pd.DataFrame) -> str:
    line = f"{counted(len(regions), 'region')}: {', '.join(regions['region'].head(_REGIONS_LISTED))}"
    if len(regions) > _REGIONS_LISTED:
        line += f" and {len(regions) - _REGIONS_LISTED:,} more"
    if populated := regions["population"].count():
        line += f"; {populated:,} with a population"
    return f"{line}."


def _events(events: pd.DataFrame) -> str:
    place = "everywhere" if events["region"].isna().any() else f"in {counted(events['region'].nunique(), 'region')}"
    span = _span(pd.concat([events["start"], events["end"]]))
    return f"{events['event'].iloc[0]}: {counted(len(events), 'period')} {span}, {place}."


def _signal(signal: str, rows: pd.DataFrame) -> str:
    period, values = rows["period"].iloc[0], int(rows["value"].count())
    line = f"{signal}: {counted(values, f'{_ADJECTIVES[period]} value')} {_span(rows['date'])}"
    if period == "week":
        line += f", in weeks ending on {' or '.join(rows['date'].drop_duplicates().dt.day_name().unique())}"
    if blanks := len(rows) - values:
        line += f"; {counted(blanks, 'blank')}"
    return f"{line}."


def _span(dates: pd.Series) -> str:
    return f"from {dates.min():%Y-%m-%d} to {dates.max():%Y-%m-%d}"
