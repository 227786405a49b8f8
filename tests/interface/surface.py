"""The public interface as a sorted list of facts. Run this file to record additions in surface.txt."""

import inspect
import tempfile
from pathlib import Path
from typing import get_args

import click
import sqlalchemy
from pydantic import BaseModel, SecretStr

import bubblewatch
from bubblewatch.cli.main import COMMANDS, cli
from bubblewatch.core.errors import REASONS
from bubblewatch.core.settings import DEFAULTS, Settings
from bubblewatch.service.config import Config
from bubblewatch.service.health import Health
from bubblewatch.service.web.app import WebApp
from bubblewatch.sinks.prometheus.metrics import Metrics
from bubblewatch.sinks.store.database import Database
from bubblewatch.sinks.store.reads import queries
from support.service import as_json

RECORD = Path(__file__).with_name("surface.txt")


def _signature_facts(name, function):
    yield f"python {name}"
    if not inspect.isfunction(function):
        return
    for index, parameter in enumerate(inspect.signature(function).parameters.values()):
        position = f"#{index} " if parameter.kind is parameter.POSITIONAL_OR_KEYWORD else ""
        label = "**" if parameter.kind is parameter.VAR_KEYWORD else parameter.name
        default = "" if parameter.default is parameter.empty else f"={parameter.default!r}"
        yield f"python {name}({position}{label}{default})"


def _python_facts():
    for name in bubblewatch.__all__:
        public = getattr(bubblewatch, name)
        yield from _signature_facts(name, public)
        if inspect.isclass(public) and not issubclass(public, Exception):
            for member in set(dir(public)) - set(dir(tuple)):
                if not member.startswith("_"):
                    yield from _signature_facts(f"{name}.{member}", getattr(public, member))
    yield f"python Reading = {', '.join(bubblewatch.Reading._fields)}"


def _flag_facts():
    for name in COMMANDS:
        for parameter in cli.get_command(click.Context(cli), name).params:
            for flag in parameter.opts:
                yield f"command {name} {flag}"
            for choice in getattr(parameter.type, "choices", ()):
                yield f"command {name} {parameter.opts[0]} {choice}"


def _nested_model(annotation):
    """Return the model that a field holds, alone, in a list or as an option. Return None for a plain field."""
    for kind in (annotation, *get_args(annotation)):
        if inspect.isclass(kind) and issubclass(kind, BaseModel):
            return kind
    return None


def _key_facts(model, prefix):
    for name, field in model.model_fields.items():
        nested = _nested_model(field.annotation)
        if nested:
            yield from _key_facts(nested, f"{prefix}{name}.")
        elif field.is_required():
            yield prefix + name
        else:
            default = field.default.get_secret_value() if isinstance(field.default, SecretStr) else field.default
            yield f"{prefix}{name} = {default!r}"


def _default_facts():
    for frequency, defaults in DEFAULTS.items():
        for name, value in defaults.items():
            yield f"default {frequency} {name} = {value}"


def _json_paths(content, prefix):
    if isinstance(content, dict):
        for name, value in content.items():
            if name != "settings":
                yield from _json_paths(value, f"{prefix}.{name}")
    elif isinstance(content, list):
        yield from _json_paths(content[0] if content else None, f"{prefix}[]")
    else:
        yield prefix


def _service_facts(url):
    database = Database(url).open()
    metrics = Metrics(database, ["hook"])
    metrics.sources = queries.SourceFilter()
    metrics.lag = {"source": 0}
    metrics.deliveries.labels("hook", "failed")
    for family in metrics.registry.collect():
        if family.name.startswith("bubblewatch"):
            yield f"metric {family.name} {family.type}"
            yield from (f"metric {sample.name}{{{','.join(sorted(sample.labels))}}}" for sample in family.samples)
    yield from (f"route {route}" for route in WebApp(database, metrics, Health()).routes)
    with database.reading() as connection:
        for table in ("observations", "readings", "alerts", "revisions", "rejected"):
            for column in sqlalchemy.inspect(connection).get_columns(table):
                yield f"column {table}.{column['name']}"
    database.close()


def _output_facts():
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
            command, *arguments = line.split()
            yield from _json_paths(as_json(command, *arguments), f"json {command} ")
        yield from _service_facts(url)


def facts():
    return {
        *_python_facts(),
        *_flag_facts(),
        *_key_facts(Settings, "setting "),
        *_key_facts(Config, "config "),
        *_default_facts(),
        *(f"reason {reason}" for reason in REASONS),
        *_output_facts(),
    }


if __name__ == "__main__":
    # Facts are only ever added: one that has stopped being true is a broken promise.
    recorded = set(RECORD.read_text().splitlines())
    RECORD.write_text("".join(f"{fact}\n" for fact in sorted(facts() | recorded)))
