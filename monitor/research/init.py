"""`init`: a short configuration for the user's own files and URLs."""

import json
import os
import secrets
from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from bubblewatch.core.asset_hints import is_as_smooth_as_house_prices
from bubblewatch.core.errors import InputError
from bubblewatch.core.records import Observation
from bubblewatch.engine.series_config import SettingsResolver
from bubblewatch.reader.fetch.local import is_url, title_of
from bubblewatch.reader.options import ReadOptions
from bubblewatch.research.inspect import inspect_with_options
from bubblewatch.sources.config import SourceSections
from bubblewatch.sources.files.decoder import stem_of
from bubblewatch.sources.files.url_names import url_series_name
from bubblewatch.sources.preview import read_files_and_urls

_FEW_SERIES = 5  # which are named to the user
_HEAD = """\
# Check this file with `bubblewatch run --config {name} --check`.
# Without --check, that command starts the service, and shows the desk at http://127.0.0.1:9464.

[database]
url = "sqlite:///bubblewatch.db"

[http]
# listen = "127.0.0.1:9464"  # where the desk is served
write_token = "{write_token}"  # log in with this on the desk, to acknowledge, comment and mute

[defaults]
jumps = "mend"  # so that a typo cannot hide a later bubble
"""
_RECEIVER = """\
# To be told of warnings, remove the # from the lines below, and give your own address.
# [[webhooks]]
# name = "risk-desk"
# url = "http://127.0.0.1:8080/hook"
# format = "json"  # or slack, teams, pagerduty
# events = ["onset", "escalation", "end"]  # an escalation says that a watch has become a warning
"""


@dataclass
class _Input:
    """One file or URL, and what its section will say."""

    location: str
    label: str  # for its prefix and group
    options: dict[str, Any]  # for the reader
    settings: dict[str, Any]
    values: dict[str, list[float]]  # by series
    prefix: str = ""
    comments: list[str] = field(default_factory=list)
    guesses: list[str] = field(default_factory=list)  # the user is told these, and the file keeps them as comments


def write_configuration(locations: Sequence[str], asset: str | None, path: Path, given: dict[str, Any]) -> list[str]:
    """Write a new configuration, and return lines that tell the user what it holds and what was guessed."""
    if os.path.lexists(path):
        raise _exists(path)
    inputs = [_examine(location, given) for location in dict.fromkeys(locations)]
    _make_labels_unique(inputs)
    _prefix_clashing_names(inputs)
    for one in inputs:
        _choose_asset(one, asset)
        if len(one.values) > 1:
            one.settings["group"] = one.label
    sections = ["\n".join(_section_lines(one)) + "\n" for one in inputs]
    head = _HEAD.format(name=_one_line(path.name), write_token=secrets.token_urlsafe(24))
    _create(path, "\n".join([head, *sections, _RECEIVER]))

    lines = []
    for one in inputs:
        prefix = f", under the prefix {one.prefix!r}" if one.prefix else ""
        lines.append(f"{title_of(one.location)}: {len(one.values):,} series{prefix}")
        if 1 < len(one.values) <= _FEW_SERIES:
            lines.append(f"  They are {', '.join(one.values)}. To watch only some, delete {path} and add --column.")
        lines += [f"  {guess}" for guess in one.guesses]
    return lines


def _examine(location: str, given: dict[str, Any]) -> _Input:
    """Find the options that the file needs, and read it with them as the service would."""
    if location == "-":
        raise InputError("the service cannot watch standard input: give a file or a URL")
    if os.path.isdir(location):
        raise InputError(f"{location} is a folder: name the files in it")
    findings, suggested = inspect_with_options(location, given)
    if "published" in suggested:
        raise InputError(f"{title_of(location)} holds vintages, which are for `replay`: watch the latest release")
    if problem := findings.to_dict()["problem"]:
        raise InputError(f"{title_of(location)}: {problem}")
    options = {name: value for name, value in suggested.items() if name in ReadOptions.model_fields}
    options.pop("skip_bad_rows", None)  # the service always goes on, and keeps such a row among its rejects
    # A short series needs no smaller `min_window`, since it will grow.
    settings: dict[str, Any] = {name: suggested[name] for name in ("frequency", "transform") if name in suggested}

    section = {"urls": [{"url": location} | options]} if is_url(location) else {"files": {"paths": location} | options}
    (preview,) = read_files_and_urls(SourceSections.model_validate(section), SettingsResolver(settings))
    if preview.error:
        raise InputError(f"{title_of(location)}: {preview.error}")
    values = defaultdict(list)
    for item in preview.items:
        if isinstance(item, Observation):
            values[item.series].append(item.value)
    frequencies = set((preview.frequencies or {}).values())
    if len(frequencies) == 1:
        settings = {"frequency": frequencies.pop()} | settings

    label = url_series_name(location, "") if is_url(location) else stem_of(Path(location).name)
    examined = _Input(location, _one_line(label)[:100], options, settings, values)
    if guessed := {name: value for name, value in options.items() if name not in ("all_columns", *given)}:
        examined.guesses.append(f"Check these guesses with `bubblewatch inspect`: {_pairs(guessed)}.")
    if "transform" in settings:
        examined.guesses.append("Many values are zero or negative, so the values are tested, and not their logarithms.")
    return examined


def _make_labels_unique(inputs: list[_Input]) -> None:
    counts = Counter(one.label for one in inputs)
    for number, one in enumerate(inputs, 1):
        if counts[one.label] > 1:
            one.label = f"{one.label}-{number}"


def _prefix_clashing_names(inputs: list[_Input]) -> None:
    counts = Counter(name for one in inputs for name in one.values)
    for one in inputs:
        if shared := [name for name in one.values if counts[name] > 1]:
            one.prefix = f"{one.label}/"
            one.comments.append(f"The prefix is needed because another source also has a series {shared[0]!r}.")


def _choose_asset(one: _Input, asset: str | None) -> None:
    frequency = one.settings.get("frequency", "daily")
    smooth = sum(is_as_smooth_as_house_prices(np.array(values), frequency) for values in one.values.values())
    if asset:
        one.settings["asset"] = asset
    elif 2 * smooth > len(one.values):
        one.settings["asset"] = "housing"
        one.guesses.append('These prices are as smooth as house prices, so asset = "housing" is a guess.')
    else:
        one.comments.append('Add its kind to the settings: asset = "equity", "commodity", "crypto" or "housing".')


def _section_lines(one: _Input) -> Iterator[str]:
    for comment in (*one.guesses, *one.comments):
        yield f"# {_one_line(comment)}"
    if is_url(one.location):
        yield "[[urls]]"
        yield f"url = {_toml(one.location)}"
    else:
        yield "[[files]]"
        yield f"paths = {_toml([one.location])}"
    for name, value in one.options.items():
        yield f"{name} = {_toml(value)}"
    if one.prefix:
        yield f"prefix = {_toml(one.prefix)}"
    yield f"settings = {{ {_pairs(one.settings)} }}"


def _pairs(values: dict[str, Any]) -> str:
    return ", ".join(f"{name} = {_toml(value)}" for name, value in values.items())


def _toml(value: Any) -> str:
    """TOML writes texts, numbers, switches and lists as JSON does, but allows no DEL character."""
    return json.dumps(value, ensure_ascii=False).replace("\x7f", "\\u007f")


def _one_line(text: str) -> str:
    return "".join(character if character.isprintable() else " " for character in text)


def _create(path: Path, text: str) -> None:
    """Only its owner may read the file, since it holds a token."""
    try:
        content = text.encode()
        with open(path, "xb", opener=lambda name, flags: os.open(name, flags, 0o600)) as file:
            file.write(content)
    except UnicodeEncodeError:
        raise InputError("a file's name is not valid UTF-8, so a configuration cannot hold it: rename it") from None
    except FileExistsError:
        raise _exists(path) from None
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror}") from None


def _exists(path: Path) -> InputError:
    return InputError(f"{path} exists, and was left as it is: move it, or pass --output with another name")
