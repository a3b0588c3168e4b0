"""The base of every group of settings, and readable messages for their mistakes."""

from collections.abc import Mapping
from typing import Any, TypeVar

from pydantic import BaseModel, ConfigDict, ValidationError, model_validator
from pydantic_core import PydanticCustomError

from epitide.errors import InputError, suggest


class Settings(BaseModel):
    """Immutable settings that refuse a key they do not know."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)

    @model_validator(mode="before")
    @classmethod
    def _refuse_unknown_keys(cls, data: Any) -> Any:
        if isinstance(data, Mapping) and (unknown := [key for key in data if key not in cls.model_fields]):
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
            if isinstance(fault["input"], str | int | float) and fault["type"] != "value_error":
                message += f", not {fault['input']!r}"
            faults.append(f"{key}: {message}" if key else message)
        raise InputError(f"{where}: " + "\n  ".join(faults)) from None
