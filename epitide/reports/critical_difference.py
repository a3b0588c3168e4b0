"""The critical-difference diagram, as inline SVG that takes its colour and font from the page around it."""

import math
from collections.abc import Mapping

from markupsafe import Markup

from epitide.translation import _, decimal

_AXIS_WIDTH = 220
_ROW_HEIGHT = 24
_TOP = 52
_NOTE_WIDTH = 96
_LETTER_WIDTH = 8
_LONGEST_LABEL = 28
_MOST_TICKS = 12


def critical_difference_diagram(
    mean_ranks: Mapping[str, float], critical_difference: float, control: str, significant: bool = True
) -> Markup:
    """A row for each model, best first, and a band that reaches one critical difference either side of `control`.

    A model outside the band is marked as better or worse, unless the overall test was not `significant`.
    """
    ranked = sorted(mean_ranks.items(), key=lambda pair: pair[1])
    left = 20 + _LETTER_WIDTH * max(len(_shortened(model)) for model in mean_ranks)
    right, bottom = left + _AXIS_WIDTH, _TOP + _ROW_HEIGHT * len(ranked)

    def x(rank: float) -> float:
        return round(left + _AXIS_WIDTH * min(max((rank - 1) / max(len(ranked) - 1, 1), 0), 1), 1)

    start, end = x(mean_ranks[control] - critical_difference), x(mean_ranks[control] + critical_difference)
    parts = [
        _element("rect", x=start, y=_TOP - 6, width=round(end - start, 1), height=bottom - _TOP + 6, opacity=0.14),
        _element("text", _("Mean rank (1 is best)"), x=(left + right) / 2, y=14, text_anchor="middle"),
        _line(left, _TOP - 6, right, _TOP - 6),
    ]
    for tick in range(1, len(ranked) + 1, math.ceil(len(ranked) / _MOST_TICKS)):
        parts.append(_line(x(tick), _TOP - 11, x(tick), _TOP - 6))
        parts.append(_element("text", str(tick), x=x(tick), y=_TOP - 16, text_anchor="middle"))

    spoken = []
    for row, (model, rank) in enumerate(ranked):
        y, gap = _TOP + _ROW_HEIGHT * (row + 0.5), rank - mean_ranks[control]
        differs = significant and abs(gap) >= critical_difference
        side = _("better") if gap < 0 else _("worse")
        note = f"{decimal(rank, 2)} {side}" if differs else decimal(rank, 2)
        weight = "bold" if model == control else "normal"
        fill = "currentColor" if differs or model == control else "none"
        drawn = [
            _element("title", f"{model}: {note}"),
            _element("text", _shortened(model), x=left - 12, y=y + 4, text_anchor="end", font_weight=weight),
            _line(left, y, right, y, opacity=0.2),
            _element("circle", cx=x(rank), cy=y, r=5, fill=fill, stroke="currentColor", stroke_width=1.5),
            _element("text", note, x=right + 14, y=y + 4, font_weight=weight),
        ]
        parts.append(_element("g", Markup().join(drawn)))
        spoken.append(f"{model} {note}")

    shaded = {"gap": decimal(critical_difference, 2), "model": _shortened(control)}
    key = [_("Shaded: within {gap}, the critical difference, of {model}.", **shaded)]
    key += [] if significant else [_("The overall test finds no difference between the models.")]
    parts += [_element("text", line, x=4, y=bottom + 22 + 18 * row, font_size=12) for row, line in enumerate(key)]
    width, height = right + _NOTE_WIDTH, bottom + 14 + 18 * len(key)
    return _element(
        "svg",
        Markup().join(parts),
        viewBox=f"0 0 {width} {height}",
        width=width,
        style="max-width: 100%; height: auto",
        role="img",
        aria_label=" ".join([_("Mean ranks: {ranks}.", ranks="; ".join(spoken)), *key]),
        fill="currentColor",
        font_size=13,
    )


def _shortened(model: str) -> str:
    return model if len(model) <= _LONGEST_LABEL else model[: _LONGEST_LABEL - 1] + "…"


def _line(x1: float, y1: float, x2: float, y2: float, opacity: float = 1) -> Markup:
    return _element("line", x1=x1, y1=y1, x2=x2, y2=y2, stroke="currentColor", opacity=opacity)


def _element(tag: str, content: str = "", **attributes: str | float) -> Markup:
    """Content and attributes are escaped, unless they are already markup."""
    pairs = (Markup(' {}="{}"').format(name.replace("_", "-"), value) for name, value in attributes.items())
    return Markup("<{0}{1}>{2}</{0}>").format(tag, Markup().join(pairs), content)
