"""The `init`, `run`, `peek` and `publish` commands, which work with the service's configuration."""

import gc
import json
import logging
import shlex
import signal
import sys
import threading
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import click

from bubblewatch.cli.flags import OUTPUT, frequency_flag, given, json_flag, reader_flags, vintage_flags
from bubblewatch.cli.help import command
from bubblewatch.cli.output import print_json
from bubblewatch.core.assets import PROFILES
from bubblewatch.core.errors import InputError, Outage, SettingsError
from bubblewatch.core.options import pop_options
from bubblewatch.core.records import Observation
from bubblewatch.reader.options import ReadOptions, VintageOptions
from bubblewatch.reader.read import Reader
from bubblewatch.reader.series.parsed import ParsedSeries, oldest_first
from bubblewatch.reader.vintages.read import read_prices
from bubblewatch.service import config, logs
from bubblewatch.service.health import Health
from bubblewatch.sinks.text.tables import printable
from bubblewatch.sources.config import check_topic

log = logging.getLogger(__name__)


@command("init", "init prices.csv --asset housing")
@click.argument("locations", nargs=-1, required=True, metavar="FILE_OR_URL...")
@click.option("--asset", type=click.Choice(list(PROFILES)), help="The kind of price that they all hold.")
@click.option("--output", type=OUTPUT, default="bubblewatch.toml", show_default=True, help="The file to write.")
@reader_flags
@frequency_flag
def init_command(*, locations: tuple[str, ...], asset: str | None, output: Path, **flags: Any) -> None:
    """Look at your files or URLs, and write a configuration that watches them. It never overwrites a file.

    A reading option applies to all of them, and is needed only where a file could be read in two ways.
    """
    from bubblewatch.research.init import write_configuration

    for line in write_configuration(locations, asset, output, given(flags)):
        click.echo(printable(line))
    click.echo(printable(f"Wrote {output}. Next: {shlex.join(['bubblewatch', 'run', '--config', str(output)])}"))


@command("run", "run --check", "run --config bubblewatch.toml")
@click.option(
    "--config", "path", default="bubblewatch.toml", show_default=True, metavar="FILE", help="The TOML configuration."
)
@click.option("--once", is_flag=True, help="Drain the sources, deliver the alerts and exit, as under cron.")
@click.option(
    "--deadline",
    type=click.FloatRange(0, min_open=True),
    metavar="SECONDS",
    help="With --once: give up after this long. It always does after 90 s without progress.",
)
@click.option("--check", is_flag=True, help="Only show each source's series and their settings, and what looks wrong.")
def run_command(*, path: str, once: bool, deadline: float | None, check: bool) -> None:
    """Follow Kafka topics, files and URLs, store the results, serve /metrics and deliver alerts.

    SIGHUP reloads the configuration.
    """
    from bubblewatch.service.service import Service

    if deadline and not once:
        raise click.UsageError("--deadline goes with --once.")
    settings = config.load(path)
    redact = logs.Redactor(settings.secrets())

    def load_again() -> config.Config:
        loaded = config.load(path)
        redact.add(loaded.secrets())
        return loaded

    service = Service(settings, Health(redact), once=once, deadline=deadline, load_config=load_again)
    if check:
        _print_check(path, settings, redact)
        return
    # A batch makes many short-lived tuples. At the default, collecting them takes a tenth of the time.
    gc.set_threshold(20_000, 10, 10)
    sys.setswitchinterval(0.001)  # or delivery would wait 5 ms for the busy engine at each of its many steps
    logs.configure(settings.log, redact)
    for warning in settings.warnings():
        log.warning(warning)
    _set_on_signal(service.stopping, signal.SIGTERM)
    _set_on_signal(service.stopping, signal.SIGINT)
    if hasattr(signal, "SIGHUP") and not once:
        _set_on_signal(service.reloading, signal.SIGHUP)
    try:
        service.run()
    except InputError as error:
        raise InputError(redact(str(error))) from None
    except Outage as error:
        raise Outage(error.part, redact(error.detail)) from None
    except Exception:
        log.exception("the service failed; what it had committed is safe")
        sys.exit(1)


def _print_check(path: str, settings: config.Config, redact: logs.Redactor) -> None:
    from bubblewatch.service.check import check

    report = check(settings, settings.resolver())
    for line in report.lines:
        click.echo(printable(redact(line)))
    for warning in report.warnings:
        log.warning("warning: %s", printable(redact(warning)))
    count = len(report.warnings)
    caveat = f", but has {count} {'warning' if count == 1 else 'warnings'}" if count else ""
    click.echo(f"{path} is valid{caveat}")


def _set_on_signal(event: threading.Event, number: signal.Signals) -> None:
    def handle(*_: object) -> None:
        # A thread sets the event, since this handler may have interrupted the very wait that holds the event's lock.
        threading.Thread(target=event.set).start()

    signal.signal(number, handle)


@command("peek", "peek --config bubblewatch.toml")
@click.option("--config", "path", required=True, metavar="FILE", help="The service's configuration.")
@click.option("--count", type=click.IntRange(1, 1000), default=5, show_default=True, help="Messages from each source.")
@json_flag
def peek_command(*, path: str, count: int, as_json: bool) -> None:
    """Show the latest messages of each source, how they would be read, and fields that fit. Nothing is stored.

    It reads the Kafka topics, files and URLs of a configuration. For a file that you mean to backtest, use `inspect`.
    """
    from bubblewatch.sources.peek import peek

    settings = config.load(path)
    redact = logs.Redactor(settings.secrets())
    try:
        sources = [_redacted(source, redact) for source in peek(settings, settings.resolver(), count)]
    except Outage as error:
        raise Outage(error.part, redact(error.detail)) from None
    if as_json:
        print_json({"sources": sources})
    else:
        lines = [line for source in sources for line in _source_lines(source)]
        click.echo("\n".join(map(printable, lines)))


def _redacted(content: Any, redact: logs.Redactor) -> Any:
    if isinstance(content, dict):
        return {name: _redacted(value, redact) for name, value in content.items()}
    if isinstance(content, list):
        return [_redacted(value, redact) for value in content]
    return redact(content) if isinstance(content, str) else content


def _source_lines(source: dict[str, Any]) -> Iterator[str]:
    if "error" in source:
        yield f"{source['source']}: {source['error']}"
    else:
        yield source["source"]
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


@command("publish", "publish prices.csv --bootstrap-servers 127.0.0.1:9092")
@click.argument("file")
@click.option("--bootstrap-servers", metavar="HOST:PORT", help="The brokers, separated by commas.")
@click.option("--topic", help="The topic, which is created if it is missing.  [default: observations]")
@click.option("--config", "path", metavar="FILE", help="Take brokers, topic, SASL and TLS from the service's [kafka].")
@click.option("--inputs", metavar="A,B", help="Columns to send as inputs, or 'none'.  [default: all other numbers]")
@click.option(
    "--key",
    type=click.Choice(["series", "period"]),
    help="period survives compaction.  [default: series, unless compacted]",
)
@click.option(
    "--pause-seconds",
    type=click.FloatRange(0, 86_400),
    default=0,
    help="With vintages: how long to wait between releases.",
)
@json_flag
@reader_flags
@vintage_flags
def publish_command(
    *,
    file: str,
    bootstrap_servers: str | None,
    topic: str | None,
    path: str | None,
    inputs: str | None,
    key: str | None,
    pause_seconds: float,
    as_json: bool,
    **flags: Any,
) -> None:
    """Send the observations of FILE to Kafka, oldest first and keyed by series. Vintages go release by release."""
    from bubblewatch.sources.kafka.publish import publish

    kafka = config.load(path).kafka if path else None
    if kafka:
        bootstrap_servers = bootstrap_servers or kafka.bootstrap_servers
        topic = topic or kafka.topic_names[0]
    if not bootstrap_servers:
        raise SettingsError("pass --bootstrap-servers HOST:PORT, or --config with a [kafka] section")
    topic = check_topic(topic or "observations")
    reader = Reader(pop_options(ReadOptions, given(flags)), _input_names(inputs), all_inputs=inputs is None)
    all_series = read_prices(reader, file, pop_options(VintageOptions, given(flags)))
    if not all_series[0].dated:
        raise InputError(f"{file} has no dates, and a message needs one")
    releases = _by_release(all_series)
    publish(releases, bootstrap_servers, topic, kafka.options if kafka else {}, key, pause_seconds)
    if as_json:
        counts = [{"name": series.name, "observations": len(series.rows)} for series in all_series]
        print_json({"topic": topic, "series": counts})
    else:
        click.echo(f"published {sum(map(len, releases)):,} observations of {len(all_series):,} series to {topic}")


def _by_release(all_series: list[ParsedSeries]) -> list[list[Observation]]:
    """Return what each release changed, in order. A file without vintages is one release."""
    if all_series[0].releases is None:
        return [oldest_first(all_series)]
    by_day: dict[int, list[Observation]] = defaultdict(list)
    releases = [release for series in all_series for release in series.releases or ()]
    for release in releases:
        by_day[release.published] += release.observations
    if any(release.withdrawn for release in releases):
        log.warning("warning: some releases withdraw values, which the service will keep: its alerts may differ")
    return [by_day[day] for day in sorted(by_day)]


def _input_names(inputs: str | None) -> list[str]:
    if not inputs or inputs == "none":
        return []
    return [name.strip() for name in inputs.split(",")]
