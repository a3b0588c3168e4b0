"""Every name that a user's script or config can rely on, as lists of text that two releases can compare."""

import dataclasses
import inspect
import pkgutil
from importlib.resources import files
from typing import get_args

import typer
import yaml
from pydantic import BaseModel

from epitide.config.base import KEY_ALIASES

# Shown by a released manual, outside `epitide.api`.
IMPORTS = [
    "epitide.models.comparison:compare",
    "epitide.models.contract:Forecaster",
    "epitide.models.trend:estimate_trends",
    "epitide.models.trend:rt_history",
    "epitide.models.tunable:Between",
    "epitide.models.tunable:OneOf",
    "epitide.models.waves.outlook:Outlook",
    "epitide.models.waves.outlook:Refusal",
    "epitide.models.waves.outlook:project_wave",
    "epitide.models.waves.richards:Richards",
    "epitide.models.waves.richards:fit_cumulative",
    "epitide.reports.critical_difference:critical_difference_diagram",
]


def public_surface():
    import epitide.flows  # noqa: F401 (turns Prefect's telemetry off)
    from epitide import api
    from epitide.cli import app
    from epitide.config.schema import Config
    from epitide.models.registry import available, model_class

    deployments = yaml.safe_load(files("epitide.service").joinpath("prefect.yaml").read_text())["deployments"]
    python = {name: pkgutil.resolve_name(name) for name in [*IMPORTS, *(f"epitide.api:{one}" for one in api.__all__)]}
    return {
        "commands": [
            f"{name} {flag}" if flag.startswith("-") else f"{name} argument {position}"
            for name, command in typer.main.get_command(app).commands.items()
            for position, parameter in enumerate(command.params)
            for flag in parameter.opts + parameter.secondary_opts
        ]
        + list(typer.main.get_command(app).commands),
        "config": [
            *_keys(Config, ""),
            *(key for name in available() for key in [name, *_keys(model_class(name), f"models.{name}.")]),
        ],
        "deployments": [
            line
            for one in deployments
            for line in _signature(f"{one['name']} {one['entrypoint']}", pkgutil.resolve_name(one["entrypoint"]).fn)
        ],
        "python": [line for name, found in python.items() for line in _members(name, found)],
    }


def _keys(annotation, prefix):
    if inspect.isclass(annotation) and issubclass(annotation, BaseModel):
        for name, field in annotation.model_fields.items():
            yield f"{prefix}{name}"
            yield from (f"{prefix}{alias}" for alias, key in KEY_ALIASES.items() if key == name)
            yield from _keys(field.annotation, f"{prefix}{name}.")
    for argument in get_args(annotation):
        yield from _keys(argument, prefix)


def _members(name, found):
    yield name
    if inspect.isfunction(found) or dataclasses.is_dataclass(found):
        yield from _signature(name, found)
    owners = [one for one in getattr(found, "__mro__", ()) if one.__module__.startswith("epitide")]
    for key in dict.fromkeys(key for owner in owners for key in vars(owner)):
        if not key.startswith(("_", "model_")):
            yield f"{name}.{key}"
            if inspect.isroutine(member := getattr(found, key)):
                yield from _signature(f"{name}.{key}", member)


def _signature(name, function):
    """An argument keeps its position, and stays optional."""
    for position, parameter in enumerate(inspect.signature(function).parameters.values()):
        place = "keyword" if parameter.kind is parameter.KEYWORD_ONLY else position
        yield f"{name}({parameter.name}, {place})"
        if parameter.default is not parameter.empty:
            yield f"{name}({parameter.name}, optional)"
