"""What must be said wherever a model's scores are shown."""

from collections.abc import Iterable

from epitide.errors import EpitideError
from epitide.models.registry import forecaster_class


def caveats_of(models: Iterable[str]) -> dict[str, str]:
    """By model, for those that have one."""
    caveats = {}
    for name in sorted(set(models)):
        try:
            caveat = forecaster_class(name).caveat
        except EpitideError:  # Stored scores can outlive a model's package.
            continue
        if caveat:
            caveats[name] = caveat
    return caveats
