"""The forecasters of the three papers."""

import tomllib
from importlib.resources import files
from typing import Any


def read_toml(package: str, name: str) -> dict[str, Any]:
    """A TOML file that ships in `package`, such as the values that a paper published."""
    return tomllib.loads(files(package).joinpath(name).read_text(encoding="utf-8"))
