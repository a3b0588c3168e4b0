"""Deciding which shape is which region."""

import re
import unicodedata
from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Final

from epitide.config.boundaries import Against, MapSettings
from epitide.errors import InputError, suggest
from epitide.sources.boundaries.reading import Shape

# Letters whose stroke Unicode does not count as an accent.
_STROKED: Final = str.maketrans("đðłøı", "ddloi")
# The ends of a few codes can equal a few ids by chance.
_ENDINGS_SHARE: Final = 0.5
# So can a few whole codes, where the file is of other places.
_TELLING_SHARE: Final = 0.2

# A region's texts, by what they are and then by its code.
Spellings = Mapping[Against, Mapping[str, str]]


@dataclass(frozen=True)
class Match:
    """`shapes` has each matched region's position among the shapes of `layer`."""

    layer: str
    label: str
    against: Against
    shapes: Mapping[str, int]


def match_regions(layers: Mapping[str, Sequence[Shape]], spellings: Spellings, settings: MapSettings) -> Match:
    """The way that matches the most regions, among those that the settings leave open."""
    if settings.object is not None:
        if settings.object not in layers:
            raise InputError(f"The boundaries have no object '{settings.object}'. {suggest(settings.object, layers)}")
        layers = {settings.object: layers[settings.object]}
    labels = list(dict.fromkeys(label for shapes in layers.values() for shape in shapes for label in shape.labels))
    if not labels:
        raise InputError("The shapes have neither ids nor properties, so nothing says which region each one is.")
    if settings.property is not None and settings.property not in labels:
        raise InputError(f"The shapes have no property '{settings.property}'. {suggest(settings.property, labels)}")
    matches = [
        _with_stated(match, shapes, spellings["code"], settings.shapes)
        for layer, shapes in layers.items()
        for label in ([settings.property] if settings.property else labels)
        for match in _matches(layer, shapes, label, spellings, settings.against)
    ]
    best = max(matches, key=lambda match: len(match.shapes))
    if not best.shapes:
        raise InputError(_nothing_matches(layers, spellings))
    most = min(len(layers[best.layer]), len(spellings["code"]))
    if len(best.shapes) < _TELLING_SHARE * most and not (settings.property or settings.shapes):
        raise InputError(
            f"Only {len(best.shapes):,} of the {len(layers[best.layer]):,} shapes can be matched, by '{best.label}', "
            "which may be chance. Use the boundaries of these regions, or confirm it with `property` under [map]."
        )
    for rival in matches:
        is_tied = rival.layer == best.layer and len(rival.shapes) == len(best.shapes)
        if is_tied and any(rival.shapes.get(region, at) != at for region, at in best.shapes.items()):
            raise InputError(
                f"The shapes' '{best.label}' matches as many regions by {best.against} as their '{rival.label}' does "
                f"by {rival.against}, but they disagree. Choose with `property` and `against` under [map]."
            )
    return best


def _matches(
    layer: str, shapes: Sequence[Shape], label: str, spellings: Spellings, wanted: Against | None
) -> Iterator[Match]:
    values = {at: shape.labels[label] for at, shape in enumerate(shapes) if label in shape.labels}
    for against, texts in spellings.items():
        if wanted in (None, against):
            yield Match(layer, label, against, _paired(texts, values))
    if wanted in (None, "code_ending"):
        # A code can be a national one with a prefix for the country.
        digits = max((len(value) for value in values.values() if value.isdecimal()), default=0)
        endings = {code: code[-digits:] for code in spellings["code"] if 0 < digits < len(code)}
        paired = _paired({code: ending for code, ending in endings.items() if ending.isdecimal()}, values)
        is_telling = wanted or len(paired) >= _ENDINGS_SHARE * max(len(values), len(endings))
        yield Match(layer, label, "code_ending", paired if is_telling else {})


def _paired(texts: Mapping[str, str], values: Mapping[int, str]) -> dict[str, int]:
    """A text that several regions or shapes share pairs none, unless their exact spellings tell them apart."""
    groups: defaultdict[str, tuple[list[str], list[int]]] = defaultdict(lambda: ([], []))
    for region, text in texts.items():
        groups[_plain(text)][0].append(region)
    for at, value in values.items():
        groups[_plain(value)][1].append(at)
    groups.pop("", None)
    paired = {}
    for regions, places in groups.values():
        if len(regions) == len(places) == 1:
            paired[regions[0]] = places[0]
        elif regions and places:
            uses = Counter(texts[region] for region in regions)
            only = _places_of_unique({at: values[at] for at in places})
            paired |= {one: only[texts[one]] for one in regions if uses[texts[one]] == 1 and texts[one] in only}
    return paired


def _places_of_unique(values: Mapping[int, str]) -> dict[str, int]:
    uses = Counter(values.values())
    return {value: at for at, value in values.items() if uses[value] == 1}


def _plain(text: str) -> str:
    """Without case, accents, punctuation or leading zeros. `1.11` and `11.1` stay apart."""
    letters = re.sub(r"[\u0300-\u036f]", "", unicodedata.normalize("NFKD", text.casefold())).translate(_STROKED)
    parted = re.sub(r"(?<=\d)[\W_]+(?=\d)", "|", letters)
    kept = "".join(sign for sign in parted if sign == "|" or unicodedata.category(sign)[0] in "LMN")
    return re.sub(r"^0+(?=\d)", "", kept)


def _with_stated(match: Match, shapes: Sequence[Shape], codes: Mapping[str, str], stated: Mapping[str, str]) -> Match:
    if not stated:
        return match
    places = _places_of_unique(
        {at: one.labels[match.label] for at, one in enumerate(shapes) if match.label in one.labels}
    )
    chosen = {region: places[value] for region, value in stated.items() if region in codes and value in places}
    taken = set(chosen.values())
    others = {region: at for region, at in match.shapes.items() if region not in stated and at not in taken}
    return replace(match, shapes=others | chosen)


def _nothing_matches(layers: Mapping[str, Sequence[Shape]], spellings: Spellings) -> str:
    first = next(shape.labels for shapes in layers.values() for shape in shapes if shape.labels)
    labels = ", ".join(f"{label} = '{value[:40]}'" for label, value in list(first.items())[:8])
    codes = ", ".join(f"'{code}'" for code in list(spellings["code"])[:3])
    return (
        f"No shape matches a region. The regions have codes such as {codes}, and the first shape has {labels}. "
        "Use a file with the regions' codes or names, or pair them under [map.shapes]."
    )
