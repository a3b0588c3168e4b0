"""The keys of `[map]`."""

from typing import Literal

from pydantic import Field, field_validator

from epitide.config.base import Name, Settings

Against = Literal["code", "name", "subdivision", "code_ending"]


class MapSettings(Settings):
    boundaries: Name | None = None
    """A GeoJSON or TopoJSON file with the regions' shapes. Left out, the overview has no map."""
    object: str | None = None
    """The TopoJSON object to draw. Left out, the one that matches the most regions."""
    property: Name | None = None
    """The shapes' property that says which region each is, or `id`. Left out, the one that matches the most."""
    against: Against | None = None
    """What of a region it holds. A `subdivision` is the name that the code stands for in `calendar.country`."""
    shapes: dict[str, str] = Field(default_factory=dict)
    """By region code, the value of that property, for regions that do not match by themselves."""

    @field_validator("shapes")
    @classmethod
    def _one_region_a_shape(cls, shapes: dict[str, str]) -> dict[str, str]:
        if len(set(shapes.values())) < len(shapes):
            raise ValueError("two regions are given the same shape. Give each its own.")
        return shapes
