"""How commands print results and save charts."""

import json
import math
import os
import re
import textwrap
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import click

from bubblewatch.core.errors import InputError
from bubblewatch.sinks.text.tables import terminal_width

SERIES_PLACEHOLDER = "{series}"  # in an output's name, it asks for a file for each series
_COLOURS = {"warning": "red", "watch": "yellow", "explosive fall": "blue", "overdue": "magenta", "silent": "magenta"}
_COLOURED = re.compile(rf"(?<!\S)({'|'.join(_COLOURS)})(?=[\s.,;]|$)")
_COMMAND = re.compile(r"(\s*|.*: )bubblewatch [a-z]+ ")


def check_outputs(file: str, *outputs: Path | None) -> None:
    """Refuse outputs that would overwrite the input file or one another. Call this before any work is done."""
    paths = [os.path.realpath(path) for path in (file, *outputs) if path]
    for path in paths:
        if paths.count(path) > 1:
            raise InputError(f"{path} is named twice, and would be overwritten: give each output its own file")


def show(result: Any, *, as_json: bool) -> None:
    if as_json:
        print_json(result.to_dict())
    else:
        echo(str(result))


def echo(text: str) -> None:
    """Print text for people: on a terminal it is wrapped, and its grades have colours."""
    if width := terminal_width():
        text = "\n".join(_wrap(line, width) for line in text.split("\n"))
    if not os.environ.get("NO_COLOR"):  # click drops the colours unless it writes to a terminal
        text = _COLOURED.sub(lambda found: click.style(found[0], fg=_COLOURS[found[0]], bold=True), text)
    click.echo(text)


def _wrap(line: str, width: int) -> str:
    if len(line) <= width or _COMMAND.match(line):  # a command must stay whole, to be copied
        return line
    indent = " " * (len(line) - len(line.lstrip()))
    return textwrap.fill(line, width, subsequent_indent=indent, break_on_hyphens=False)


def print_json(content: Any) -> None:
    """Print strict JSON, with null for NaN and infinity."""
    try:
        text = json.dumps(content, allow_nan=False)
    except ValueError:
        text = json.dumps(_without_non_finite(content), allow_nan=False)
    click.echo(text)


def _without_non_finite(content: Any) -> Any:
    if isinstance(content, dict):
        return {name: _without_non_finite(value) for name, value in content.items()}
    if isinstance(content, (list, tuple)):
        return [_without_non_finite(value) for value in content]
    if isinstance(content, float) and not math.isfinite(content):
        return None
    return content


def path_for_series(path: Path, name: str) -> str:
    """Return the path with the series' name in place of `{series}`."""
    from bubblewatch.sinks.export.files import file_name

    return str(path).replace(SERIES_PLACEHOLDER, file_name(name))


def save_charts(result: Any, names: Iterable[str], path: Path, **caption: str) -> None:
    """Save one chart of the result, or one for each named series if the path holds `{series}`."""
    from bubblewatch.sinks.report.canvas import save

    if SERIES_PLACEHOLDER not in str(path):
        save(result.plot(**caption), path)
        return
    for name in names:
        save(result.plot(name, **caption), Path(path_for_series(path, name)))
