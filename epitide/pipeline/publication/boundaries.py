"""The map's shapes, matched to the regions. They are drawn again only when the file or the regions change."""

import logging
from collections.abc import Iterator, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Final

import pandas as pd
from pydantic import TypeAdapter

from epitide import __version__
from epitide.config.boundaries import Against
from epitide.config.catalog import load_catalog
from epitide.errors import InputError
from epitide.fingerprint import digest, fingerprint
from epitide.pipeline.analyses import dispensable
from epitide.problems import Problem, ProblemKind
from epitide.reports.site.boundaries import Boundaries
from epitide.sources.boundaries.matching import match_regions
from epitide.sources.boundaries.reading import Shape, read_shapes
from epitide.storage.files import move_into_place, scratch_folder
from epitide.strata import ALL, stratum_of
from epitide.workspace import Workspace

logger = logging.getLogger(__name__)

_KEPT: Final = TypeAdapter(tuple[str, Boundaries])
# Shapes without a region are drawn as a backdrop, unless the regions would be lost among them.
_LEAST_MATCHED_SHARE: Final = 0.2


def published_boundaries(workspace: Workspace, regions: pd.DataFrame, failures: list[Problem]) -> Boundaries | None:
    """None if no file is set. A file that cannot be used gives no shapes, and a row in `failures`."""
    if workspace.boundaries is None:
        return None
    try:
        with dispensable("Drawing the map", failures):
            return matched_boundaries(workspace, regions)
    except InputError as error:
        logger.warning("The map is left out. %s", error)
        failures.append(Problem(ProblemKind.ANALYSIS_FAILED, f"The map is left out. {error}"))
    return Boundaries()


def read_boundaries(workspace: Workspace) -> dict[str, list[Shape]]:
    return read_shapes(_content(workspace), _file(workspace).name)


def matched_boundaries(workspace: Workspace, regions: pd.DataFrame) -> Boundaries:
    regions = regions[[stratum_of(key) == ALL for key in regions["region"]]]
    country, kept = _country(workspace), workspace.private / "map.json"
    described = regions[["region", "name", "parent", "aggregate"]].reset_index(drop=True)
    key = digest(_content(workspace), fingerprint(__version__, workspace.config.map, country, described))
    with suppress(OSError, ValueError):
        kept_key, boundaries = _KEPT.validate_json(kept.read_bytes())
        if kept_key == key:
            return boundaries
    boundaries = _drawn(workspace, described, country)
    with scratch_folder(workspace) as scratch:
        (scratch / kept.name).write_bytes(_KEPT.dump_json((key, boundaries)))
        move_into_place(scratch / kept.name, kept)
    return boundaries


def _file(workspace: Workspace) -> Path:
    if workspace.boundaries is None:
        raise InputError("No boundaries are set. Add them with `epitide add --boundaries FILE`.")
    return workspace.boundaries


def _content(workspace: Workspace) -> bytes:
    """The message is published, so it does not name the file's folder."""
    try:
        return _file(workspace).read_bytes()
    except OSError as error:
        raise InputError(f"The boundaries in {_file(workspace).name} cannot be read: {error.strerror}.") from None


def _drawn(workspace: Workspace, regions: pd.DataFrame, country: str | None) -> Boundaries:
    from epitide.sources.boundaries.outlines import outlines_of  # Loads shapely, which a daily run does not need.

    layers = read_boundaries(workspace)
    match = match_regions(layers, _spellings(regions, country), workspace.config.map)
    parts = regions.dropna(subset="parent")
    parents = dict(zip(parts["region"], parts["parent"], strict=True))
    # A total's shape would cover those of its parts.
    covering = {total for region in match.shapes for total in _totals_of(region, parents)}
    shapes, taken = layers[match.layer], set(match.shapes.values())
    placed = {region: at for region, at in match.shapes.items() if region not in covering}
    has_backdrop = len(taken) >= _LEAST_MATCHED_SHARE * len(shapes)
    backdrop = [shape for at, shape in enumerate(shapes) if has_backdrop and at not in taken]
    outlines = outlines_of([*(shapes[at] for at in placed.values()), *backdrop])
    totals = {*regions["region"][regions["aggregate"]], *parents.values()}
    unmatched = [
        region
        for region in regions["region"]
        if region not in placed and region not in totals and placed.keys().isdisjoint(_totals_of(region, parents))
    ]
    return Boundaries(
        regions=list(placed),
        unmatched=unmatched,
        paths=outlines.paths[: len(placed)],
        centres=outlines.centres[: len(placed)],
        backdrop="".join(outlines.paths[len(placed) :]),
        insets=outlines.insets,
        size=outlines.size,
        matched_by=(match.layer, match.label, match.against),
        is_planar=outlines.is_planar,
    )


def _totals_of(region: str, parents: Mapping[str, str]) -> Iterator[str]:
    seen = {region}
    while (region := parents.get(region, region)) not in seen:
        seen.add(region)
        yield region


def _country(workspace: Workspace) -> str | None:
    stated = [workspace.config.calendar, *(preset.calendar for preset in load_catalog(workspace.config).presets)]
    return next((calendar.country.upper().partition("-")[0] for calendar in stated if calendar.country), None)


def _spellings(regions: pd.DataFrame, country: str | None) -> dict[Against, dict[str, str]]:
    codes = regions["region"].tolist()
    subdivisions = _subdivision_names(country) if country else {}
    return {
        "code": dict(zip(codes, codes, strict=True)),
        "name": dict(zip(codes, regions["name"].fillna(regions["region"]), strict=True)),
        "subdivision": {code: subdivisions[code] for code in codes if code in subdivisions},
    }


def _subdivision_names(country: str) -> dict[str, str]:
    """By ISO 3166-2 code, without the country's prefix."""
    import holidays

    with suppress(NotImplementedError):
        aliases = holidays.country_holidays(country).get_subdivision_aliases()
        return {code: max(names, key=len) for code, names in aliases.items() if names}
    return {}
