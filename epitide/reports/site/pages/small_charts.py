"""Charts that need no script: SVG paths in a square of 100 units, which the style sheet stretches."""

import datetime as dt
import math
from typing import Final, NamedTuple

import numpy as np

from epitide.panel import Dates, Floats

_SIDE: Final = 100
# A wide range runs off the top, rather than flatten the past.
_HEADROOM: Final = 1.5
_ROUND_STEPS: Final = (1, 1.2, 1.5, 2, 2.5, 3, 4, 5, 6, 8, 10)
_BLOCKS: Final = "▁▂▃▄▅▆▇"


class Fan(NamedTuple):
    """`bands` has the 95% range, then the 50%. `now` is where the history ends, across and down."""

    history: str
    forecast: str
    bands: list[str]
    top: float
    now: tuple[float, float]
    first_day: dt.date
    last_day: dt.date


def fan(dates: Dates, values: Floats, targets: Dates, quantiles: Floats) -> Fan | None:
    """`quantiles` is [target, `SHOWN_QUANTILES`]. Time is to scale, since a forecast week can overlap the last days."""
    known = np.flatnonzero(~np.isnan(values))
    if len(known) < 2:
        return None
    dates, values = dates[known[0] : known[-1] + 1], values[known[0] : known[-1] + 1]
    is_ahead = (targets > dates[-1]) & ~np.isnan(quantiles).any(axis=1)
    ahead = np.append(dates[-1], targets[is_ahead])
    median, *ends = np.vstack([np.full(quantiles.shape[1], values[-1]), quantiles[is_ahead]]).T
    highest = np.nanmax([*values, *median])
    top = _round_up(max(highest, min(ends[-1].max(), _HEADROOM * highest)))
    past_xs, ahead_xs = (_SIDE * ((days - dates[0]) / (ahead[-1] - dates[0])) for days in (dates, ahead))
    outline = np.append(ahead_xs, ahead_xs[::-1])
    bands = [_path(outline, np.append(high, low[::-1]) / top) for low, high in (ends[2:], ends[:2])]
    return Fan(
        history=_path(past_xs, values / top),
        forecast=_path(ahead_xs, median / top) if is_ahead.any() else "",
        bands=bands if is_ahead.any() else [],
        top=top,
        now=(round(past_xs[-1], 1), round(_SIDE * (1 - values[-1] / top), 1)),
        first_day=dates[0].item(),
        last_day=ahead[-1].item(),
    )


def sparkline(values: Floats) -> str:
    return _path(np.linspace(0, _SIDE, len(values)), values / (np.nan_to_num(values).max() or 1))


def in_blocks(values: Floats) -> str:
    """As characters, because mail programs drop drawings."""
    top = np.nan_to_num(values).max() or 1
    steps = (len(_BLOCKS) - 1) * values.clip(0) / top
    return "".join("·" if np.isnan(step) else _BLOCKS[round(step)] for step in steps)


def _round_up(value: float) -> float:
    """To a number whose half is round too."""
    if value <= 0:
        return 2
    unit = 2 * 10.0 ** math.floor(math.log10(value / 2))
    return next((step * unit for step in _ROUND_STEPS if step * unit >= value), value)


def _path(xs: Floats, heights: Floats) -> str:
    commands = np.where(np.append(True, np.isnan(heights[:-1])), "M", "L")
    points = zip(commands.tolist(), xs.tolist(), (_SIDE * (1 - heights)).tolist(), strict=True)
    return "".join(f"{command}{x:.1f},{y:.1f}" for command, x, y in points if not math.isnan(y))
