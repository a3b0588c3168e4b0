"""What a set of scores says, in words. The overview, the briefing and the accuracy page all quote it."""

from collections.abc import Mapping
from typing import Any, Final, NamedTuple

import pandas as pd

from epitide.reports.site.wording import percent
from epitide.translation import _, ngettext

# Fewer forecasts than this are too few for a verdict.
FEWEST_FORECASTS: Final = 30
# Regions share their luck, so however many they are, fewer weeks than this are too few as well.
FEWEST_WEEKS: Final = 3
# An error this many percent from the baseline's is clearly better or worse.
_CLEAR_GAP_PCT: Final = 5
# Within these shares of outcomes, in percent, a range is said to hold.
_HOLDING: Final = {50: (40, 60), 95: (90, 99)}


class Reach(NamedTuple):
    """How many weeks or months the scored forecasts were of, and the most that any of them looked ahead."""

    periods: int
    horizon: int


def verdict(scores: Mapping[str, Any], is_monthly: bool, reach: Reach | None = None) -> str:
    """Every figure is judged as it is shown, rounded."""
    if scores["forecasts"] < FEWEST_FORECASTS or (reach and not is_monthly and reach.periods < FEWEST_WEEKS):
        return _("It is too early for a verdict.")
    ranges = [_range_fault(level, round(100 * scores[f"coverage_{level}"])) for level in _HOLDING]
    return " ".join([_skill(scores, is_monthly), *(filter(None, ranges) if any(ranges) else [_("Its ranges hold.")])])


def evidence(scores: Mapping[str, Any], is_monthly: bool, reach: Reach | None = None) -> str:
    sentences = [ngettext("{count} forecast was scored.", "{count} forecasts were scored.", scores["forecasts"])]
    if reach:
        periods, ahead = (_periods(count, is_monthly) for count in reach)
        sentences.append(_("They cover {periods}, and look at most {ahead} ahead.", periods=periods, ahead=ahead))
    if _is_compared(scores):
        natural, log = (percent(100 * scores[name]) for name in ("relative_wis", "relative_wis_log"))
        sentences.append(
            _(
                "The error was {natural} of the baseline’s on the natural scale, and {log} on the log scale, where small regions count as much as large ones.",  # noqa: E501
                natural=natural,
                log=log,
            )
        )
    half, most = (percent(100 * scores[f"coverage_{level}"]) for level in _HOLDING)
    held = _("The 50% range held {half} of the outcomes, and the 95% range {most}.", half=half, most=most)
    return " ".join([*sentences, held])


def _periods(count: int, is_monthly: bool) -> str:
    if is_monthly:
        return ngettext("{count} month", "{count} months", count)
    return ngettext("{count} week", "{count} weeks", count)


def _is_compared(scores: Mapping[str, Any]) -> bool:
    return not (pd.isna(scores["relative_wis"]) or pd.isna(scores["relative_wis_log"]))


def _skill(scores: Mapping[str, Any], is_monthly: bool) -> str:
    rival = _("“same as last month”") if is_monthly else _("“same as last week”")
    if not _is_compared(scores):
        return _("The forecast cannot be compared with {rival}.", rival=rival)
    gaps = [round(100 * scores[name]) - 100 for name in ("relative_wis", "relative_wis_log")]
    is_better, is_worse = min(gaps) <= -_CLEAR_GAP_PCT, max(gaps) >= _CLEAR_GAP_PCT
    if is_better and max(gaps) < 0:
        return _("The forecast beats {rival}.", rival=rival)
    if is_worse and min(gaps) > 0:
        return _("The forecast does worse than {rival}.", rival=rival)
    if is_better:
        return _("The forecast beats {rival} on one scale only.", rival=rival)
    if is_worse:
        return _("The forecast does worse than {rival} on one scale only.", rival=rival)
    return _("The forecast is about as good as {rival}.", rival=rival)


def _range_fault(level: int, held_pct: int) -> str | None:
    least, most = _HOLDING[level]
    if held_pct < least:
        return _("Its {level} range is too narrow.", level=percent(level))
    return _("Its {level} range is wider than it need be.", level=percent(level)) if held_pct > most else None
