"""The one wording of a series' state. Badges, headlines, lists, the briefing, charts and alerts all read it."""

import math
from typing import Final, NamedTuple

from epitide.translation import N_, _

UPWARD: Final = ("rising", "likely rising")
DOWNWARD: Final = ("likely falling", "falling")
MIXED: Final = "mixed"
UNKNOWN: Final = "not estimable"
DIRECTIONS: Final = (*UPWARD, MIXED, "flat", *DOWNWARD, UNKNOWN)
DIRECTION_WORDS: Final = {
    "rising": N_("rising"),
    "likely rising": N_("likely rising"),
    MIXED: N_("mixed signs"),
    "flat": N_("no clear trend"),
    "likely falling": N_("likely falling"),
    "falling": N_("falling"),
    UNKNOWN: N_("not estimable"),
}

# A change of this much in a week has a direction. That is all that levels and rates go by.
CLEAR_CHANGE_PCT: Final = 10
# A forecast points up or down once it gives that this chance.
_LEANING: Final = 0.6
_WAVE_WORDS: Final = {
    ("provisional", None): N_("Possible wave"),
    ("provisional", "now likely falling"): N_("Possible wave, now likely falling"),
    ("provisional", "now falling"): N_("Possible wave, now falling"),
    ("confirmed", None): N_("In a wave"),
    ("confirmed", "now likely falling"): N_("In a wave, now likely falling"),
    ("confirmed", "now falling"): N_("In a wave, now falling"),
    ("past_peak", None): N_("Past peak"),
    ("past_peak", "rising again"): N_("Rising again"),
    ("past_peak", "may rise again"): N_("May rise again"),
    ("over", None): N_("Between waves"),
}


class State(NamedTuple):
    """`direction` is one of `DIRECTIONS`, and `trend_words` says it. Only the two fields of words are translated.

    `wave_doubt` is what speaks against the newest wave's status, if anything does, and `wave_words` allows for it.
    `peak_fits` says whether that wave's estimated peak agrees with the rest, and so may be shown.
    """

    direction: str
    trend_words: str
    wave_words: str | None
    wave_doubt: str | None
    peak_fits: bool


def state_of(
    verdict: str,
    rise: float = math.nan,
    change_pct: float = math.nan,
    wave: str | None = None,
    days_to_peak: float = math.nan,
    first_rise: float = math.nan,
) -> State:
    """From the trend's verdict, the forecast's chance of a rise, the latest change and the newest wave's status.

    `days_to_peak` counts from the latest observation to the estimated peak. `first_rise` is the chance of a rise in
    the forecast's first period, which may come before a turn. Any number can be NaN.
    """
    will_rise, will_fall = rise >= _LEANING, rise <= 1 - _LEANING
    direction, words = MIXED, DIRECTION_WORDS[verdict]
    if verdict in UPWARD and will_fall and first_rise >= _LEANING:
        words = N_("up lately, and forecast to rise further before it falls")
    elif verdict in DOWNWARD and will_rise and first_rise <= 1 - _LEANING:
        words = N_("down lately, and forecast to fall further before it rises")
    elif verdict in UPWARD and will_fall:
        words = N_("up lately, but forecast to fall")
    elif verdict in DOWNWARD and will_rise:
        words = N_("down lately, but forecast to rise")
    elif (verdict in UPWARD and change_pct <= -CLEAR_CHANGE_PCT) or (
        verdict in DOWNWARD and change_pct >= CLEAR_CHANGE_PCT
    ):
        words = N_("up and down")
    else:
        direction = verdict

    climbs, doubt = direction in UPWARD or will_rise, None
    if wave == "past_peak" and climbs:
        doubt = "rising again" if direction in UPWARD else "may rise again"
    elif wave in ("provisional", "confirmed") and direction in DOWNWARD:
        doubt = f"now {direction}"
    wave_words = _WAVE_WORDS.get((wave or "", doubt))
    has_turned = direction in DOWNWARD or (wave == "past_peak" and not climbs)
    peak_fits = wave == "over" or not ((days_to_peak < 0 and climbs) or (days_to_peak > 0 and has_turned))
    return State(direction, _(words), wave_words and _(wave_words), doubt, peak_fits)
