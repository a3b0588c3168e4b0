"""The base of every group of settings, the types that they share, and readable messages for their mistakes."""

import re
from collections.abc import Mapping
from typing import Annotated, Any, Final, TypeVar
from zoneinfo import ZoneInfo, available_timezones

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    StringConstraints,
    ValidationError,
    model_validator,
)
from pydantic_core import PydanticCustomError

from epitide.errors import InputError, suggest

# Spellings that work wherever the documented key does.
KEY_ALIASES: Final = {"time_zone": "timezone"}
_SECRET: Final = re.compile(r"://|@|[a-z]: |bearer|\S{24}", re.IGNORECASE)


def _as_texts(value: Any) -> Any:
    """Let one item stand for a list of one, and a whole number for its digits."""
    items = value if isinstance(value, list) else [value]
    return [str(item) if type(item) is int else item for item in items]


def _known_timezone(name: str) -> str:
    try:
        return ZoneInfo(name).key
    except (KeyError, ValueError, OSError):
        raise ValueError(f"unknown time zone '{name}'. {suggest(name, sorted(available_timezones()))}") from None


Name = Annotated[str, StringConstraints(strip_whitespace=True, min_length=1)]
Texts = Annotated[list[Annotated[str, StringConstraints(strip_whitespace=True)]], BeforeValidator(_as_texts)]
Timezone = Annotated[str, AfterValidator(_known_timezone)]


class Settings(BaseModel):
    """Immutable settings that refuse a key they do not know."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)

    @model_validator(mode="before")
    @classmethod
    def _check_keys_are_known(cls, data: Any) -> Any:
        if not isinstance(data, Mapping):
            return data
        data = dict(data)
        for alias, key in KEY_ALIASES.items():
            if alias in data and key in cls.model_fields:
                value = data.pop(alias)
                if data.setdefault(key, value) != value:
                    raise ValueError(f"`{key}` and `{alias}` are one setting, and they differ. Remove `{alias}`.")
        if unknown := [key for key in data if key not in cls.model_fields]:
            message = " ".join(f"unknown key '{key}'. {suggest(str(key), cls.model_fields)}" for key in unknown)
            raise PydanticCustomError("unknown_key", "{message}", {"message": message})
        return data


SettingsType = TypeVar("SettingsType", bound=Settings)


def parse_settings(kind: type[SettingsType], data: Mapping[str, Any], where: str) -> SettingsType:
    """Validate `data`, or raise an error that names `where` it came from and each key at fault."""
    try:
        return kind.model_validate(data)
    except ValidationError as error:
        faults = []
        for fault in error.errors():
            key = ".".join(str(part) for part in fault["loc"])
            message = fault["msg"].removeprefix("Value error, ")
            # This message is sent to the notification addresses, and a mistyped address or header holds a secret.
            is_plain = isinstance(fault["input"], str | int | float) and not _SECRET.search(str(fault["input"]))
            if is_plain and fault["type"] != "value_error":
                message += f", not {fault['input']!r}"
            faults.append(f"{key}: {message}" if key else message)
        raise InputError(f"{where}: " + "\n  ".join(faults)) from None
