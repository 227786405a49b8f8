"""Flags made from the models that define the settings, so that each name is defined once."""

from collections.abc import Callable, Collection, Iterator
from pathlib import Path
from typing import Any, Literal, TypeVar, get_args, get_origin

import click
from pydantic import BaseModel
from pydantic.fields import FieldInfo

from bubblewatch.core.errors import InputError
from bubblewatch.core.settings import DEFAULTS, Settings
from bubblewatch.reader.options import FIND_PUBLICATION_DATES, ReadOptions, VintageOptions

Command = TypeVar("Command", bound=Callable[..., Any])
OUTPUT = click.Path(dir_okay=False, path_type=Path)


def flags_of(model: type[BaseModel], exclude: Collection[str] = ()) -> Callable[[Command], Command]:
    """Return a decorator that adds a flag for each of the model's fields.

    Values stay text, for the model to check. A flag that is not given arrives as None; see `given`.
    """

    def decorate(command: Command) -> Command:
        # click lists the flag that was added last first.
        for name, field in reversed(model.model_fields.items()):
            if name not in exclude:
                add_flag = click.option(
                    _declaration(name, field), help=_help_text(name, field), **_value_options(name, field.annotation)
                )
                command = add_flag(command)
        return command

    return decorate


def _declaration(name: str, field: FieldInfo) -> str:
    flag = name.replace("_", "-")
    can_be_on = field.default is True or name == "seasonal"  # which an asset turns on
    return f"--{flag}/--no-{flag}" if can_be_on else f"--{flag}"


def _help_text(name: str, field: FieldInfo) -> str:
    description = field.description or ""
    if _are_many(choices := list(choices_in(field.annotation))):
        description += f" One of: {', '.join(choices)}."
    if name in DEFAULTS["monthly"]:
        return f"{description}  [default: by frequency]"
    if field.default not in (None, (), False) and name != "frequency":
        return f"{description}  [default: {field.default}]"
    return description


def _value_options(name: str, annotation: Any) -> dict[str, Any]:
    """Return the arguments of `click.option` that say what kind of value the flag takes."""
    if annotation is bool:
        return {"is_flag": True, "default": None}
    choices = list(choices_in(annotation))
    if choices:
        return {"type": click.Choice(choices)} | ({"metavar": "CHOICE"} if _are_many(choices) else {})
    return {"metavar": "N" if _is_numeric(annotation) else "TEXT", "multiple": name == "column"}


def _are_many(choices: list[str]) -> bool:
    """Return whether the choices are too long to stand beside their flag."""
    return len("|".join(choices)) > 25


def choices_in(annotation: Any) -> Iterator[str]:
    """Yield the values of every `Literal` in the annotation."""
    if get_origin(annotation) is Literal:
        yield from get_args(annotation)
        return
    for part in get_args(annotation):
        yield from choices_in(part)


def _is_numeric(annotation: Any) -> bool:
    return annotation in (int, float) or any(map(_is_numeric, get_args(annotation)))


def settings_flags(command: Command) -> Command:
    """Add a flag for each setting. Use it together with `reader_flags`, which adds `--zone`."""
    add_join = click.option(
        "--join", multiple=True, metavar="FILE", help="Take inputs from this file's columns. Repeatable."
    )
    add_others = flags_of(Settings, exclude=("zone", "join"))
    return add_others(add_join(command))


def vintage_flags(command: Command) -> Command:
    """Add the flags that say when the values were published. A bare --published finds the layout by itself."""
    help_text = VintageOptions.model_fields["published"].description
    add_published = click.option(
        "--published", is_flag=False, flag_value=FIND_PUBLICATION_DATES, metavar="[COLUMN]", help=help_text
    )
    return add_published(flags_of(VintageOptions, exclude=("published",))(command))


def plot_flags(command: Command) -> Command:
    add_plot = click.option(
        "--plot", type=OUTPUT, help="Write a PNG, SVG or PDF chart. With {series} in the name, write one for each."
    )
    add_title = click.option("--title", default="", help="The chart's title. --unit and --credit also go on it.")
    return add_plot(add_title(command))


reader_flags = flags_of(ReadOptions)
frequency_flag = flags_of(Settings, exclude=set(Settings.model_fields) - {"frequency"})
json_flag = click.option("--json", "as_json", is_flag=True, help="Print strict JSON.")


def given(flags: dict[str, Any]) -> dict[str, Any]:
    """Return only the flags that the user passed."""
    return {name: value for name, value in flags.items() if value is not None and value != ()}


def parse_assignments(flag: str, texts: Collection[str]) -> dict[str, str]:
    """Return the values of a repeated NAME=VALUE flag, by name."""
    values = {}
    for text in texts:
        if "=" not in text:
            raise InputError(f"{flag} takes NAME=VALUE")
        name, _, value = text.partition("=")
        values[name.strip().replace("-", "_")] = value.strip()
    return values
