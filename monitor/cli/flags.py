"""Flags made from the models that define the settings, so that each name is defined once."""

import json
import math
import os
from collections.abc import Callable, Collection, Iterator
from pathlib import Path
from typing import Any, Literal, TypeVar, get_args, get_origin

import click
from pydantic import BaseModel

from bubblewatch.core.errors import InputError
from bubblewatch.core.settings import DEFAULTS, Settings
from bubblewatch.reader.options import ReadOptions

_F = TypeVar("_F", bound=Callable[..., Any])
OUTPUT = click.Path(dir_okay=False, path_type=Path)


def flags_of(model: type[BaseModel], leave: Collection[str] = ()) -> Callable[[_F], _F]:
    """Values stay text, for the model to check. A flag that is not given arrives as None; see `given`."""

    def decorate(command: _F) -> _F:
        for name, field in reversed(model.model_fields.items()):
            if name in leave:
                continue
            text = field.description or ""
            shape = _shape(name, field.annotation)
            if name in DEFAULTS["monthly"]:
                text += "  [default: by frequency]"
            elif field.default not in (None, (), False) and name != "frequency":
                text += f"  [default: {field.default}]"
            flag = name.replace("_", "-")
            command = click.option(
                f"--{flag}/--no-{flag}" if field.default is True else f"--{flag}", help=text, **shape
            )(command)
        return command

    return decorate


def _shape(name: str, annotation: Any) -> dict[str, Any]:
    if annotation is bool:
        return {"is_flag": True, "default": None}
    if choices := list(_choices(annotation)):
        return {"type": click.Choice(choices)}
    numeric = "int" in str(annotation) or "float" in str(annotation)
    return {"metavar": "N" if numeric else "TEXT", "multiple": name == "column"}


def _choices(annotation: Any) -> Iterator[str]:
    for part in get_args(annotation):
        yield from [part] if get_origin(annotation) is Literal else _choices(part)


def settings_flags(command: _F) -> _F:
    """It goes with `reader_flags`, which bring `--zone`."""
    join = click.option(
        "--join", multiple=True, metavar="FILE", help="Take inputs from this file's columns. Repeatable."
    )
    return flags_of(Settings, leave=("zone", "join"))(join(command))


reader_flags = flags_of(ReadOptions)
json_flag = click.option("--json", "as_json", is_flag=True, help="Print strict JSON.")


def given(flags: dict[str, Any]) -> dict[str, Any]:
    return {name: value for name, value in flags.items() if value is not None and value != ()}


def pairs(flag: str, texts: Collection[str]) -> dict[str, str]:
    if not all("=" in text for text in texts):
        raise InputError(f"{flag} takes NAME=VALUE")
    return {name.strip().replace("-", "_"): value.strip() for name, _, value in (t.partition("=") for t in texts)}


def check_outputs(file: str, *outputs: Path | None) -> None:
    """Before any work is done, and before the user's data could be overwritten."""
    paths = [os.path.realpath(path) for path in (file, *outputs) if path]
    if repeated := next((path for path in paths if paths.count(path) > 1), None):
        raise InputError(f"{repeated} is named twice, and would be overwritten: give each output its own file")


def show(result: Any, as_json: bool) -> None:
    if as_json:
        print_json(result.to_dict())
    else:
        click.echo(result)


def print_json(content: Any) -> None:
    try:
        text = json.dumps(content, allow_nan=False)
    except ValueError:
        text = json.dumps(_strict(content), allow_nan=False)
    click.echo(text)


def _strict(content: Any) -> Any:
    if isinstance(content, dict):
        return {name: _strict(value) for name, value in content.items()}
    if isinstance(content, (list, tuple)):
        return [_strict(value) for value in content]
    return None if isinstance(content, float) and not math.isfinite(content) else content
