"""The `digest` command."""

import logging
from contextlib import closing

import click

from bubblewatch.cli.database import db_flag, read_database
from bubblewatch.cli.flags import json_flag
from bubblewatch.cli.help import command
from bubblewatch.cli.output import echo, print_json
from bubblewatch.core.errors import InputError, Outage
from bubblewatch.sinks.store.reads.desk import SeriesFilter
from bubblewatch.sinks.text.digest import Digest, Since

log = logging.getLogger(__name__)


@command("digest", "digest --since 7d --format markdown")
@click.option("--since", default="7d", show_default=True, metavar="WHEN", help="A date, or a span such as 12h or 3m.")
@click.option(
    "--format",
    "output_format",
    type=click.Choice(["text", "markdown", "html", "json"]),
    default="text",
    show_default=True,
)
@click.option("--group", default="", help="Only this group's series.")
@click.option("--limit", type=click.IntRange(1, 10**6), default=500, show_default=True, help="The most in each list.")
@click.option("--send", multiple=True, metavar="NAME", help="Also send it to this receiver of --config. Repeatable.")
@db_flag
@click.option("--config", metavar="FILE", help="Take the database and receivers from the service's configuration.")
@json_flag
def digest_command(
    *,
    since: str,
    output_format: str,
    group: str,
    limit: int,
    send: tuple[str, ...],
    db: str | None,
    config: str | None,
    as_json: bool,
) -> None:
    """Tell what changed, what is in an episode, and what is near its threshold."""
    start = Since.of(since)
    with read_database(db, config) as connection:
        report = Digest.of(connection, SeriesFilter(group=group), start, limit, limit)
    if group and not report.tallies:
        raise InputError(f"the database holds no group {group!r}")
    if send:
        _send(report, send, config)
    if as_json or output_format == "json":
        print_json(report.as_json())
    elif output_format == "html":
        from bubblewatch.sinks.report.pages import render

        click.echo(render("digest", digest=report))
    elif output_format == "markdown":
        click.echo(report.markdown())
    else:
        echo(report.text())


def _send(report: Digest, names: tuple[str, ...], path: str | None) -> None:
    """Send the digest once to each named receiver. A receiver that fails does not stop the others."""
    from bubblewatch.service.config import load
    from bubblewatch.service.delivery import receivers_of
    from bubblewatch.sinks.delivery.interface import DeliveryError, Envelope, page_url

    if not path:
        raise click.UsageError("--send needs --config, which names the receivers.")
    config = load(path)
    receivers = {receiver.name: receiver for receiver in receivers_of(config)}
    for name in names:
        if name not in receivers:
            raise InputError(f"{path} has no receiver {name!r}, only: {', '.join(receivers) or 'none'}")
    failures = []
    for name in dict.fromkeys(names):
        try:
            with closing(receivers[name]) as receiver:
                receiver.send(Envelope(report, url=page_url(config.http.public_url, "")))
            log.info("sent the digest to %s", name)
        except DeliveryError as error:
            failures.append(f"{name} did not take the digest ({error})")
    if failures:
        raise Outage("delivery", "; ".join(failures))
