"""The smallest charts, which need no script."""

from typing import Final, NamedTuple

import numpy as np

from epitide.panel import Floats
from epitide.reports.site.pages.region_summary import RegionSummary

_WIDTH: Final = 280
_HEIGHT: Final = 64
_MARGIN: Final = 4
# A wide range runs off the top, rather than flatten the past.
_HEADROOM: Final = 1.3
_BLOCKS: Final = "▁▂▃▄▅▆▇"


class SmallFan(NamedTuple):
    """SVG paths of a region's past weeks, its forecast and the 95% range."""

    history: str
    forecast: str
    band: str
    view_box: str = f"0 0 {_WIDTH} {_HEIGHT}"


def small_fan(summary: RegionSummary, row: int) -> SmallFan:
    """Time is to scale, since the first forecast week can overlap the last seven days."""
    weeks, (median, low, high) = summary.weeks[row], summary.forecast[row].T
    past = 7.0 * np.arange(1 - len(weeks), 1)
    ahead = np.append(0, (summary.targets - np.datetime64(summary.table["latest_date"][row])).astype(float))
    top = min(np.nanmax([*weeks, *high]), _HEADROOM * np.nanmax([*weeks, *median])) or 1

    def path(days: Floats, values: Floats) -> str:
        xs = _MARGIN + (_WIDTH - 2 * _MARGIN) * (days - past[0]) / (ahead[-1] - past[0])
        ys = _HEIGHT - 1 - (_HEIGHT - _MARGIN) * values / top
        commands = np.where(np.append(True, np.isnan(ys[:-1])), "M", "L")
        return "".join(
            f"{command}{x:.1f},{y:.1f}" for command, x, y in zip(commands, xs, ys, strict=True) if not np.isnan(y)
        )

    band = path(np.append(ahead, ahead[:0:-1]), np.concatenate([weeks[-1:], high, low[::-1]]))
    return SmallFan(path(past, weeks), path(ahead, np.append(weeks[-1], median)), band)


def in_blocks(weeks: Floats) -> str:
    """As characters, because mail programs drop drawings."""
    top = np.nan_to_num(weeks).max() or 1
    return "".join("·" if np.isnan(week) else _BLOCKS[round((len(_BLOCKS) - 1) * week / top)] for week in weeks)
