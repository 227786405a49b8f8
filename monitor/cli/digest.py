"""`digest`."""

from contextlib import closing

import click

from bubblewatch.cli.flags import json_flag, print_json
from bubblewatch.cli.status import database_url
from bubblewatch.core.errors import InputError, Outage
from bubblewatch.sinks.store.database import Database
from bubblewatch.sinks.store.desk import SeriesFilter
from bubblewatch.sinks.text.digest import Digest, Since


@click.command()
@click.option("--since", default="7d", show_default=True, metavar="WHEN", help="A date, or a span such as 12h or 3m.")
@click.option(
    "--format", "form", type=click.Choice(["text", "markdown", "html", "json"]), default="text", show_default=True
)
@click.option("--group", default="", help="Only this group's series.")
@click.option("--limit", type=click.IntRange(1, 10**6), default=500, show_default=True, help="The most in each list.")
@click.option("--send", multiple=True, metavar="NAME", help="Also send it to this receiver of --config. Repeatable.")
@click.option("--db", metavar="URL", help="The database.  [default: sqlite:///bubblewatch.db]")
@click.option("--config", metavar="FILE", help="Take the database and receivers from the service's configuration.")
@json_flag
def digest(
    since: str,
    form: str,
    group: str,
    limit: int,
    send: tuple[str, ...],
    db: str | None,
    config: str | None,
    as_json: bool,
) -> None:
    """Tell what changed, what is in an episode, and what is near its threshold."""
    start = Since.of(since)
    with closing(Database(database_url(db, config))) as database, database.open_to_read().reading() as connection:
        found = Digest.of(connection, SeriesFilter(group=group), start, limit, limit)
    if group and not found.tallies:
        raise InputError(f"the database holds no group {group!r}")
    if send:
        _send(found, send, config)
    if as_json or form == "json":
        print_json(found.as_json())
    elif form == "html":
        from bubblewatch.sinks.report.pages import render

        click.echo(render("digest", digest=found))
    else:
        click.echo(found.markdown() if form == "markdown" else found.text())


def _send(found: Digest, names: tuple[str, ...], path: str | None) -> None:
    from bubblewatch.service.config import load
    from bubblewatch.service.delivery import receivers_of
    from bubblewatch.sinks.delivery.receivers import DeliveryError

    if not path:
        raise click.UsageError("--send needs --config, which names the receivers.")
    receivers = {receiver.name: receiver for receiver in receivers_of(load(path))}
    failures = []
    if unknown := [name for name in names if name not in receivers]:
        raise InputError(f"{path} has no receiver {unknown[0]!r}, only: {', '.join(receivers) or 'none'}")
    for name in dict.fromkeys(names):
        try:
            with closing(receivers[name]) as receiver:
                receiver.send(found)
        except DeliveryError as error:
            failures.append(f"{name} did not take the digest ({error})")
    if failures:
        raise Outage("delivery", "; ".join(failures))
