"""`run` and `publish`."""

import gc
import logging
import signal
import sys
import threading
from typing import Any

import click

from bubblewatch.cli.flags import given, json_flag, print_json, reader_flags
from bubblewatch.core.errors import InputError, Outage, SettingsError
from bubblewatch.core.settings import pop_options
from bubblewatch.reader.options import ReadOptions
from bubblewatch.reader.read import Reader, read_prices
from bubblewatch.reader.series.parsed import oldest_first
from bubblewatch.service import config, logs
from bubblewatch.service.health import Health
from bubblewatch.sources.config import check_topic

log = logging.getLogger(__name__)


@click.command()
@click.option("--config", "path", required=True, metavar="FILE", help="The TOML configuration.")
@click.option("--once", is_flag=True, help="Drain the sources, deliver the alerts and exit, as under cron.")
@click.option(
    "--deadline",
    type=click.FloatRange(0, min_open=True),
    metavar="SECONDS",
    help="With --once: give up after this long. It always does after 90 s without progress.",
)
@click.option("--check", is_flag=True, help="Only check the configuration.")
def run(path: str, once: bool, deadline: float | None, check: bool) -> None:
    """Follow Kafka topics, files and URLs, store the results, serve /metrics and deliver alerts."""
    from bubblewatch.service.service import Service

    if deadline and not once:
        raise click.UsageError("--deadline goes with --once.")
    settings = config.load(path)
    redact = logs.Redactor(settings.secrets())
    service = Service(settings, Health(redact), once, deadline)
    if check:
        click.echo(f"{path} is valid")
        return
    # A batch makes many short-lived tuples. At the default, collecting them takes a tenth of the time.
    gc.set_threshold(20_000, 10, 10)
    logs.configure(settings.log, redact)
    for number in (signal.SIGTERM, signal.SIGINT):
        # From a thread: the handler may interrupt the very wait that holds the event's lock.
        signal.signal(number, lambda *_: threading.Thread(target=service.stopping.set).start())
    try:
        service.run()
    except InputError as error:
        raise InputError(redact(str(error))) from None
    except Outage as error:
        raise Outage(error.part, redact(error.detail)) from None
    except Exception:
        log.exception("the service failed; what it had committed is safe")
        sys.exit(1)


@click.command()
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
@json_flag
@reader_flags
def publish(
    file: str,
    bootstrap_servers: str | None,
    topic: str | None,
    path: str | None,
    inputs: str | None,
    key: str | None,
    as_json: bool,
    **flags: Any,
) -> None:
    """Send the observations of FILE to Kafka, oldest first and keyed by series."""
    from bubblewatch.sources.kafka.publish import publish as send

    kafka = config.load(path).kafka if path else None
    servers = bootstrap_servers or (kafka.bootstrap_servers if kafka else None)
    if not servers:
        raise SettingsError("pass --bootstrap-servers HOST:PORT, or --config with a [kafka] section")
    topic = check_topic(topic or (kafka.topic_names[0] if kafka else "observations"))
    names = [name.strip() for name in inputs.split(",")] if inputs and inputs != "none" else []
    found = read_prices(Reader(pop_options(ReadOptions, given(flags)), names, all_inputs=inputs is None), file)
    if not found[0].dated:
        raise InputError(f"{file} has no dates, and a message needs one")
    observations = oldest_first(found)
    send(observations, servers, topic, kafka.options if kafka else {}, key)
    if as_json:
        print_json({"topic": topic, "series": [{"name": p.name, "observations": len(p.rows)} for p in found]})
    else:
        click.echo(f"published {len(observations):,} observations of {len(found):,} series to {topic}")
