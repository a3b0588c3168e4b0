"""What a signal's names and values suggest it is. `add` writes the result to the config, which alone has a say."""

import re
from collections.abc import Mapping, Sequence
from typing import Final, NamedTuple

import numpy as np
import numpy.typing as npt

from epitide.config.sources import Meaning
from epitide.vocabulary import Kind

# Each pattern is matched from the start of a word.
_PERCENTAGE: Final = r"%|percent(?!ile)|pct\b|perc\b|prozent|porcent|pourcent|positivity"
_PROPORTION: Final = r"prop\b|proportion|share\b|fraction|anteil"
_RATE: Final = (
    r"rates?\b|ratio\b|per ?(\d|capita|thousand|million|litre|liter|m?l\b)|inzidenz|tasa\b|taxa\b|taux\b|tasso\b|"
    r"concentration|copies|viral load|viruslast|wastewater|temp\b|temperat|humid"
)
_RAIN: Final = r"rain(fall)?\b|precip|lluvia|chuva|niederschlag"
_WEATHER: Final = rf"{_RAIN}|temp\b|temperat|humid"
_NEW: Final = r"new|nuovi|neu|nuevos|novos|admi|ingress|discharg|cum"
_LEVEL: Final = (
    r"beds?\b|occup|census|in use|current|inpatients|in hospital|in icu|icu$|ventilated|active\b|vaccinated|"
    r"ricoverati|ospedalizzati|terapia intensiva|belegt|betten|camas|leitos"
)
_COUNT: Final = r"cases?\b|deaths?\b|admissions?\b|counts?\b|tests?\b"
_COVARIATES: Final = ("recovered", "tests", "vaccinated", "active")
_DISEASES: Final = {
    "covid-19": r"covid|sars cov|c19",
    "influenza": r"flu\b|influenza(?!e)|grippe",
    "rsv": r"rsv",
    "measles": r"measles|masern|sarampi|rougeole|morbillo",
    **{
        name: name
        for name in (
            "chikungunya", "cholera", "dengue", "ebola", "hepatitis", "malaria", "mpox", "mumps", "norovirus",
            "pertussis", "salmonella", "tuberculosis", "typhoid", "zika",
        )
    },
}  # fmt: skip
# Counts that were shared out or corrected hold a few fractions. A measurement holds little else.
_MOSTLY: Final = 0.5


class Guess(NamedTuple):
    """`reason` is a clause for a person, and empty where nothing spoke against a count."""

    kind: Kind
    reason: str = ""


def guess_kind(names: Sequence[str], values: npt.ArrayLike) -> Guess:
    """`names` are the signal's own and then its columns'. The first that says anything decides."""
    numbers = np.asarray(values, dtype=float)
    numbers = numbers[np.isfinite(numbers) & (numbers != 0)]
    are_fractions = len(numbers) > 0 and np.mean(numbers != np.round(numbers)) > _MOSTLY
    if names[0] in ("vaccinated", "active"):
        return Guess("level", f"by the name '{names[0]}'")
    for name in names:
        if _says(name, f"{_PERCENTAGE}|{_PROPORTION}|{_RATE}|{_RAIN}"):
            return Guess("rate", f"by the name '{name}'")
        if _says(name, _LEVEL) and not _says(name, _NEW):
            return Guess("level", f"by the name '{name}'")
    if are_fractions and not all(names_a_count(name) for name in names):
        return Guess("rate", "as its values are not whole numbers")
    return Guess("count")


def infer_meaning(names: Sequence[str], values: npt.ArrayLike, kind: Kind, file_name: str = "") -> Meaning:
    """The rest of what a signal of this kind is."""
    numbers = np.asarray(values, dtype=float)
    numbers = numbers[np.isfinite(numbers)]
    unit, upper_bound = None, None
    if kind == "rate" and len(numbers):
        # A slip of the pen must not cost a percentage its bound.
        high = np.quantile(numbers, 0.99, method="lower")
        if any(_says(name, _PERCENTAGE) for name in names) and high <= 100:
            unit, upper_bound = "%", 100
        elif any(_says(name, _PROPORTION) for name in names) and high <= 1:
            upper_bound = 1
    return Meaning(
        kind=kind,
        forecast=not any(map(is_weather, names)) and names[0] not in _COVARIATES,
        unit=unit,
        upper_bound=upper_bound,
        disease=disease_in([*names, file_name]) if kind == "count" else None,
    )


def is_weather(name: str) -> bool:
    return _says(name, _WEATHER)


def names_a_count(name: str) -> bool:
    return _says(name, _COUNT)


def disease_in(names: Sequence[str]) -> str | None:
    """The disease of the first name that holds exactly one."""
    found = (_matching(name, _DISEASES) for name in names)
    return next((diseases[0] for diseases in found if len(diseases) == 1), None)


def _matching(name: str, patterns: Mapping[str, str]) -> list[str]:
    return [key for key, pattern in patterns.items() if _says(name, pattern)]


def _says(name: str, pattern: str) -> bool:
    words = re.sub(r"(?<=[a-z])(?=[A-Z])|[^\w%]+|_|(?=%)", " ", name).lower().strip()
    return re.search(rf"(?:^| )(?:{pattern})", words) is not None
