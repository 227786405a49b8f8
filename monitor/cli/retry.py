"""`retry`."""

from contextlib import closing

import click

from bubblewatch.cli.flags import json_flag, print_json
from bubblewatch.cli.status import database_url
from bubblewatch.sinks.store import outbox
from bubblewatch.sinks.store.database import Database


@click.command()
@click.option("--db", metavar="URL", help="The database.  [default: sqlite:///bubblewatch.db]")
@click.option("--config", metavar="FILE", help="Take the database from the service's configuration.")
@click.option("--receiver", metavar="NAME", help="Only this receiver's.")
@click.option("--drop", is_flag=True, help="Give up on them instead. They stay in the table of alerts.")
@json_flag
def retry(db: str | None, config: str | None, receiver: str | None, drop: bool, as_json: bool) -> None:
    """Queue again the alerts that were parked because their receiver refused them."""
    with closing(Database(database_url(db, config))) as database:
        count = outbox.unpark(database.open(create=False), receiver, drop)
    if as_json:
        print_json({"dropped" if drop else "queued": count})
    else:
        click.echo(f"{'dropped' if drop else 'queued'} {count:,} parked alerts and notices")
