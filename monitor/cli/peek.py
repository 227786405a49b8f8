"""`peek`."""

import json
from collections.abc import Iterator
from typing import Any

import click

from bubblewatch.cli.flags import json_flag, print_json
from bubblewatch.core.errors import Outage
from bubblewatch.service import config, logs
from bubblewatch.sinks.text.tables import printable
from bubblewatch.sources.peek import peek as look


@click.command()
@click.option("--config", "path", required=True, metavar="FILE", help="The service's configuration.")
@click.option("--count", type=click.IntRange(1, 1000), default=5, show_default=True, help="Messages from each source.")
@json_flag
def peek(path: str, count: int, as_json: bool) -> None:
    """Show the latest messages of each source, how they would be read, and fields that fit. Nothing is stored."""
    settings = config.load(path)
    redact = logs.Redactor(settings.secrets())
    try:
        found = [_redacted(source, redact) for source in look(settings, settings.plan(), count)]
    except Outage as error:
        raise Outage(error.part, redact(error.detail)) from None
    if as_json:
        print_json({"sources": found})
    else:
        click.echo("\n".join(printable(line) for source in found for line in _lines(source)))


def _redacted(content: Any, redact: logs.Redactor) -> Any:
    if isinstance(content, dict):
        return {name: _redacted(value, redact) for name, value in content.items()}
    if isinstance(content, list):
        return [_redacted(value, redact) for value in content]
    return redact(content) if isinstance(content, str) else content


def _lines(source: dict[str, Any]) -> Iterator[str]:
    yield source["source"] + (f": {source['error']}" if "error" in source else "")
    for message in source["messages"]:
        if "text" in message:
            key = f", key {message['key']}" if message["key"] else ""
            yield f"  partition {message['partition']}, offset {message['offset']}{key}: {message['text']}"
        for item in message["read"]:
            yield "    -> " + ", ".join(f"{name} {value}" for name, value in item.items())
    if source.get("suggested"):
        yield from ("", "These fields may fit:", "", "[kafka.fields]")
        yield from (f"{name} = {json.dumps(text)}" for name, text in source["suggested"].items())
    yield ""
