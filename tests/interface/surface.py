"""The public interface as a sorted list of facts. Run this file to record additions in surface.txt."""

import inspect
import tempfile
from pathlib import Path
from typing import get_args

import click
import sqlalchemy
from pydantic import BaseModel

import bubblewatch
from bubblewatch.cli.main import COMMANDS, cli
from bubblewatch.core.errors import REASONS
from bubblewatch.core.settings import DEFAULTS, Settings
from bubblewatch.service.config import Config
from bubblewatch.service.health import Health
from bubblewatch.service.web.app import Site
from bubblewatch.sinks.prometheus.metrics import Metrics
from bubblewatch.sinks.store import queries
from bubblewatch.sinks.store.database import Database
from support.service import as_json

RECORD = Path(__file__).with_name("surface.txt")


def _callable(name, function):
    yield f"python {name}"
    if inspect.isfunction(function):
        for place, p in enumerate(inspect.signature(function).parameters.values()):
            where = f"#{place} " if p.kind is p.POSITIONAL_OR_KEYWORD else ""
            default = "" if p.default is p.empty else f"={p.default!r}"
            yield f"python {name}({where}{'**' if p.kind is p.VAR_KEYWORD else p.name}{default})"


def _python():
    for name, thing in ({name: getattr(bubblewatch, name) for name in bubblewatch.__all__}).items():
        yield from _callable(name, thing)
        if inspect.isclass(thing) and not issubclass(thing, Exception):
            for member in set(dir(thing)) - set(dir(tuple)):
                if not member.startswith("_"):
                    yield from _callable(f"{name}.{member}", getattr(thing, member))
    yield f"python Reading = {', '.join(bubblewatch.Reading._fields)}"


def _flags():
    for name in COMMANDS:
        for parameter in cli.get_command(click.Context(cli), name).params:
            yield from (f"command {name} {flag}" for flag in parameter.opts)
            yield from (
                f"command {name} {parameter.opts[0]} {choice}" for choice in getattr(parameter.type, "choices", ())
            )


def _keys(model, prefix):
    for name, field in model.model_fields.items():
        inner = [
            kind
            for kind in (field.annotation, *get_args(field.annotation))
            if inspect.isclass(kind) and issubclass(kind, BaseModel)
        ]
        if inner:
            yield from _keys(inner[0], f"{prefix}{name}.")
        else:
            default = getattr(field.default, "get_secret_value", lambda field=field: field.default)()
            yield prefix + name + ("" if field.is_required() else f" = {default!r}")


def _paths(content, prefix):
    if isinstance(content, dict):
        for name, value in content.items():
            if name != "settings":
                yield from _paths(value, f"{prefix}.{name}")
    elif isinstance(content, list):
        yield from _paths(content[0] if content else None, f"{prefix}[]")
    else:
        yield prefix


def _served(url):
    database = Database(url).open()
    metrics = Metrics(database, ["hook"])
    metrics.sources = queries.SourceFilter()
    metrics.lag = {"source": 0}
    metrics.deliveries.labels("hook", "failed")
    for family in metrics.registry.collect():
        if family.name.startswith("bubblewatch"):
            yield f"metric {family.name} {family.type}"
            yield from (f"metric {sample.name}{{{','.join(sorted(sample.labels))}}}" for sample in family.samples)
    yield from (f"route {route}" for route in Site(database, metrics, Health()).routes)
    with database.reading() as connection:
        for table in ("observations", "readings", "alerts", "revisions", "rejected"):
            yield from (
                f"column {table}.{column['name']}" for column in sqlalchemy.inspect(connection).get_columns(table)
            )
    database.close()


def _outputs():
    with tempfile.TemporaryDirectory() as folder:
        file = f"{folder}/p.csv"
        url = f"sqlite:///{folder}/a.db"
        lines = [
            f"simulate --process evans --seed 1 --output {file}",
            f"replay {file} --transform level --db {url}",
            f"status --db {url}",
            f"alerts --db {url}",
            f"test {file} --transform level --against dividend --delta 0 --paths 100",
            f"fit {file} --model markov --transform level --paths 20 --draws 400",
            "evaluate --process psy --length 200 --paths 50",
            "thresholds",
            f"score {Path(__file__).with_name('stored') / 'prices.csv'} --years 1",
        ]
        for line in lines:
            yield from _paths(as_json(*line.split()), f"json {line.split()[0]} ")
        yield from _served(url)


def facts():
    defaults = (
        f"default {frequency} {name} = {value}" for frequency, row in DEFAULTS.items() for name, value in row.items()
    )
    reasons = (f"reason {reason}" for reason in REASONS)
    return {
        *_python(),
        *_flags(),
        *_keys(Settings, "setting "),
        *_keys(Config, "config "),
        *defaults,
        *reasons,
        *_outputs(),
    }


if __name__ == "__main__":
    # It only ever adds: a fact that has stopped being true is a broken promise.
    RECORD.write_text("".join(f"{fact}\n" for fact in sorted(facts() | set(RECORD.read_text().splitlines()))))
