"""Writes the manual's reference pages from the code: `make docs`."""

import inspect
import json
import tempfile
from contextlib import closing

import click
from prometheus_client.parser import text_string_to_metric_families
from pydantic import BaseModel, SecretStr

import bubblewatch
from bubblewatch.cli.flags import choices_in
from bubblewatch.cli.help import OPTION_GROUPS, SETTING_GROUPS
from bubblewatch.cli.main import COMMANDS_BY_JOB, cli
from bubblewatch.core.settings import DEFAULTS, Settings
from bubblewatch.reader.options import ReadOptions, VintageOptions
from bubblewatch.service import config
from bubblewatch.service.web.config import HttpConfig
from bubblewatch.service.web.routing import ROUTERS
from bubblewatch.sinks.acts import MuteRequest, RemarkRequest
from bubblewatch.sinks.delivery.interface import ReceiverConfig
from bubblewatch.sinks.delivery.webhook import WebhookConfig
from bubblewatch.sinks.prometheus.metrics import Metrics
from bubblewatch.sinks.store.database import Database
from bubblewatch.sources import config as sources
from support.data import ROOT, bubbly, monthly
from support.pages import markdown

FOLDER = ROOT / "docs" / "reference"
_GENERATED = "<!-- `make docs` writes this page from the code. -->"
_SECTIONS = {
    "`[[files]]`": sources.FilesConfig,
    "`[[urls]]`": sources.UrlConfig,
    "`[kafka]`": sources.KafkaConfig,
    "An entry of `topics`": sources.TopicConfig,
    "`fields`": sources.Fields,
    "`schema_registry`": sources.RegistryConfig,
    "Any source": sources.SeriesKeys,
    "`[[webhooks]]`": WebhookConfig,
    "`[kafka_alerts]`": config.KafkaAlertsConfig,
    "Any receiver": ReceiverConfig,
    "`[delivery]`": config.DeliveryConfig,
    "`[database]`": config.DatabaseConfig,
    "`[http]`": HttpConfig,
    "`[limits]`": config.LimitsConfig,
    "`[log]`": config.LogConfig,
}
_SHARED_KEYS = (ReadOptions, sources.SeriesKeys, ReceiverConfig)  # which are listed once


def _cell(text):
    return " ".join(text.split()).replace("|", "\\|").replace("$", "\\$").replace("[", "\\[")


def _default(name, field):
    if field.is_required():
        return "required"
    if name in DEFAULTS["monthly"]:
        return "by frequency"
    value = field.default.get_secret_value() if isinstance(field.default, SecretStr) else field.default
    if value in (None, "", (), [], {}) or isinstance(value, BaseModel):
        return "none"
    return f"`{json.dumps(value, default=str)}`"


def _keys(model, names=None):
    rows = []
    for name in names or model.model_fields:
        field = model.model_fields[name]
        assert field.description, f"{model.__name__}.{name} has no description"
        choices = ", ".join(f"`{choice}`" for choice in choices_in(field.annotation))
        meaning = _cell(field.description) + (f" One of {choices}." if choices else "")
        rows.append({"Name": f"`{name}`", "Default": _default(name, field), "Meaning": meaning})
    return markdown(rows)


def settings():
    yield "# Settings"
    yield (
        "A setting says how one series is monitored. Each has one name: `large_rise` is a Python argument, a key under "
        '`[defaults]` or `[series."NAME"]`, and the flag `--large-rise`. [Methods](../methods.md) explains the tests.'
    )
    for heading, names in SETTING_GROUPS.items():
        yield f"## {heading}"
        yield _keys(Settings, names)
    yield "The setting `model` names a saved fit, which then runs beside the test."
    yield "## Defaults by frequency"
    yield "An `asset` [replaces some of these](../worth.md#kinds-of-asset)."
    yield markdown(
        [
            {"Setting": f"`{name}`"}
            | {frequency: f"{row[name]:g}" if row[name] else "none" for frequency, row in DEFAULTS.items()}
            for name in DEFAULTS["monthly"]
        ]
    )
    yield "## Reading a file"
    yield "These are flags, Python arguments, and keys under `[[files]]` and `[[urls]]`."
    yield _keys(ReadOptions)
    yield "## Data as it was published"
    yield "These are flags and Python arguments of `replay` and `score`."
    yield _keys(VintageOptions)


def configuration():
    yield "# The service's configuration"
    yield (
        "The file is TOML, and `bubblewatch init` writes a first one. It needs at least one source: `[[files]]`, "
        "`[[urls]]` or `[kafka]`. An unknown key is an error. `bubblewatch run --check` shows what the file would do."
    )
    yield (
        '`[defaults]` and `[series."NAME"]` take [settings](settings.md). A series takes the section with its exact '
        "name, or else the first pattern that matches. That section wins over its source's `settings`, and those win "
        "over `[defaults]`. `[[files]]` and `[[urls]]` also take the [reading options](settings.md#reading-a-file)."
    )
    for heading, model in _SECTIONS.items():
        shared = {name for base in _SHARED_KEYS if base in model.__mro__[1:] for name in base.model_fields}
        yield f"## {heading}"
        yield _keys(model, [name for name in model.model_fields if name not in shared])


def all_commands():
    """Yield each job, with the name and the command of each of its commands."""
    context = click.Context(cli)
    for job, listings in COMMANDS_BY_JOB.items():
        for name in listings:
            command = cli.get_command(context, name)
            for subname, subcommand in getattr(command, "commands", {"": command}).items():
                yield job, f"{name} {subname}".strip(), subcommand


def commands():
    yield "# Commands"
    yield (
        "A command exits with 0 when it is done, with 1 if it failed while running, and with 2 for bad usage or input. "
        "Results go to standard output, and notes and warnings to standard error."
    )
    latest_job = None
    for job, name, command in all_commands():
        if job != latest_job:
            yield f"## {job}"
        latest_job = job
        context = click.Context(command, info_name=name)
        arguments = [piece for piece in command.collect_usage_pieces(context) if piece != "[OPTIONS]"]
        yield f"### {' '.join([name, *arguments])}"
        yield inspect.cleandoc(command.help)
        yield "\n".join(["```text", *command.examples, "```"])
        by_heading = command.options_by_heading(context)
        own = [(flags, text) for flags, text in by_heading.pop("Options") if "--help" not in flags]
        yield markdown([{"Option": f"`{flags.replace('|', ', ')}`", "Meaning": _cell(text)} for flags, text in own])
        shared = [
            name
            for names in OPTION_GROUPS.values()
            for name in names
            if name in {option.name for option in command.params}
        ]
        if by_heading:
            flags = "all [settings and reading options](settings.md)"
            if not set(Settings.model_fields) <= set(shared):
                flags = "these [settings and reading options](settings.md): " + ", ".join(
                    f"`{name}`" for name in shared
                )
            yield f"It also takes {flags}."


def metrics():
    yield "# Metrics"
    yield (
        "`/metrics` serves these in Prometheus' format, with the usual `process_` metrics. Each name starts with "
        "`bubblewatch_`. A member reports the series of its own sources. A series with an attached model also has "
        "`bubble_share` or `regime_probability`. `deploy/prometheus/rules.yml` holds alerting rules."
    )
    with tempfile.TemporaryDirectory() as folder:
        bubblewatch.replay(monthly(bubbly()), db=f"{folder}/a.db")
        with closing(Database(f"{folder}/a.db").open()) as database:
            exported = Metrics(database, ["hook"])
            exported.lag = {"source": 0}
            exported.deliveries.labels("hook", "failed")
            families = list(text_string_to_metric_families(exported.exposition()))
    rows = []
    for family in sorted(families, key=lambda family: family.name):
        if family.name.startswith("bubblewatch_"):
            name = family.name.removeprefix("bubblewatch_") + ("_total" if family.type == "counter" else "")
            unsampled = ["receiver"] if name.startswith("outbox") else ["series"]
            labels = sorted(set(family.samples[0].labels) - {"le"}) if family.samples else unsampled
            rows.append(
                {"Name": f"`{name}`", "Type": family.type, "Labels": ", ".join(labels), "Meaning": family.documentation}
            )
    yield markdown(rows)


def _parameters(route):
    names = []
    for parameter in route.dependant.query_params:
        annotation = parameter.field_info.annotation
        is_model = inspect.isclass(annotation) and issubclass(annotation, BaseModel)
        names += annotation.model_fields if is_model else [parameter.name]
    return ", ".join(f"`{name}`" for name in names)


def routes():
    yield "# Routes"
    yield (
        '`/api/alerts` returns `{"alerts": [...], "next": ...}`, and the other lists follow that pattern. `next` is '
        'the path of the following page, or null. An error returns `{"error": "..."}`. A write needs `write_token` '
        "as a bearer token. `/api/openapi.json` describes every parameter and field."
    )
    rows = {"The API": [], "Pages and files": []}
    for route in (route for router in ROUTERS for route in router.routes):
        (method,) = route.methods
        path = route.path.replace("{image_format}", "png`, `.svg")
        row = {
            "Route": f"`{method} {path}`",
            "Does": route.summary or route.description,
            "Parameters": _parameters(route),
        }
        rows["The API" if path.startswith("/api/") else "Pages and files"].append(row)
    for heading, table in rows.items():
        yield f"## {heading}"
        yield markdown(table)
    for heading, model in (("an acknowledgement or a note", RemarkRequest), ("a mute", MuteRequest)):
        yield f"## The body of {heading}"
        yield _keys(model)


def pages():
    """Return the text of each page by its path."""
    makers = (settings, configuration, commands, metrics, routes)
    return {FOLDER / f"{make.__name__}.md": "\n\n".join([_GENERATED, *make()]) + "\n" for make in makers}


if __name__ == "__main__":
    FOLDER.mkdir(exist_ok=True)
    for path, text in pages().items():
        path.write_text(text)
