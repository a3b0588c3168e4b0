"""Giving a workspace its map."""

from epitide.config.catalog import load_catalog
from epitide.config.file import ConfigDraft
from epitide.errors import InputError
from epitide.operations.setup import stored_location
from epitide.pipeline.publication.boundaries import matched_boundaries, read_boundaries
from epitide.reports.site.boundaries import Boundaries
from epitide.sources.fetching.addresses import is_url
from epitide.storage.database.connection import open_store
from epitide.storage.locks import run_lock
from epitide.storage.regions import observed_regions, read_regions
from epitide.wording import counted
from epitide.workspace import Workspace

_NAMES_SHOWN = 10
_AGAINST = {
    "code": "the regions' codes",
    "name": "the regions' names",
    "subdivision": "the names of the subdivisions that the regions' codes stand for",
    "code_ending": "the last digits of the regions' codes",
}


def add_boundaries(workspace: Workspace, location: str) -> list[str]:
    """Set the file in the config if it can be used, and return what was understood. Other keys of `[map]` stay."""
    if is_url(location):
        raise InputError("--boundaries takes a file, not an address. Download it first.")
    sources = list(load_catalog(workspace.config).sources)
    with run_lock(workspace):
        draft = ConfigDraft(workspace.config_file)
        draft.set_key("map", "boundaries", stored_location(workspace, location))
        drafted = Workspace(workspace.root, draft.config())
        with open_store(workspace) as db:
            regions, observed = read_regions(db, sources), observed_regions(db)
        if not observed or regions.empty:
            shapes = counted(sum(map(len, read_boundaries(drafted).values())), "shape")
            understood = [
                f"Boundaries: {shapes}.",
                "There are no regions yet. Repeat this after a run to see the match.",
            ]
        else:
            named = regions[regions["region"].isin(observed)]
            names = dict(zip(named["region"], named["name"].fillna(""), strict=True))
            understood = _describe(matched_boundaries(drafted, regions), names)
        draft.save()
    return understood


def _describe(boundaries: Boundaries, names: dict[str, str]) -> list[str]:
    """`names` has the regions that have observations. No others are counted."""
    layer, label, against = boundaries.matched_by
    matched = len(names.keys() & set(boundaries.regions))
    unmatched = [region for region in boundaries.unmatched if region in names]
    what = "each shape's id" if label == "id" else f"the property '{label}'"
    where = f" in the object '{layer}'" if layer else ""
    lines = [
        f"Boundaries: {matched:,} of {counted(matched + len(unmatched), 'region')} matched.",
        f"Matched by {what}{where}, against {_AGAINST[against]}.",
        f"To match otherwise, set {'`object`, ' if layer else ''}`property` or `against` under [map] in epitide.toml.",
    ]
    if unmatched:
        shown = [f"{code} ({names[code]})" if names[code] else code for code in unmatched[:_NAMES_SHOWN]]
        more = (
            f"; and {len(unmatched) - len(shown):,} more, which the overview lists" if unmatched[len(shown) :] else ""
        )
        lines.append(f"No shape: {'; '.join(shown)}{more}. Pair any of them by hand under [map.shapes].")
    if boundaries.is_planar:
        lines.append("The coordinates are not longitudes and latitudes, so they are drawn as they are, with y upwards.")
    return lines
