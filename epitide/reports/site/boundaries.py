"""The shapes that the map draws."""

from dataclasses import dataclass, field


@dataclass(frozen=True)
class Boundaries:
    """`paths` and `centres` are of `regions`, on a grid of `size`. A file that could not be used gives none.

    `backdrop` is one path of the shapes that are no region. `insets` are boxes: left, top, right and bottom.
    `unmatched` leaves out totals, and the parts of a region that is drawn.
    `matched_by` has the values of `object`, `property` and `against` in `[map]`, whether stated or guessed.
    """

    regions: list[str] = field(default_factory=list)
    unmatched: list[str] = field(default_factory=list)
    paths: list[str] = field(default_factory=list)
    centres: list[list[int]] = field(default_factory=list)
    backdrop: str = ""
    insets: list[list[int]] = field(default_factory=list)
    size: list[int] = field(default_factory=list)
    matched_by: tuple[str, str, str] = ("", "", "")
    is_planar: bool = False
