"""The `series drop` and `series rename` commands."""

from contextlib import closing

import click
from sqlalchemy import Connection

from bubblewatch.cli.database import config_flag, database_url, db_flag, write_database
from bubblewatch.cli.help import CommandWithExamples
from bubblewatch.core.errors import InputError
from bubblewatch.core.records.source_names import KAFKA_PREFIX, without_partition
from bubblewatch.sinks.store import manage
from bubblewatch.sinks.store.database import Database
from bubblewatch.sinks.store.reads import queries
from bubblewatch.sinks.text.tables import format_table, printable


@click.group("series")
def series_command() -> None:
    """Drop or rename stored series. The service may go on running.

    Example: bubblewatch series rename prices gold
    """


@series_command.command("drop", cls=CommandWithExamples, examples=["series drop prices --yes"])
@click.argument("names", nargs=-1, required=True, metavar="NAME...")
@click.option("--yes", is_flag=True, help="Delete them. Without this, only show what would be deleted.")
@db_flag
@config_flag
def drop_command(*, names: tuple[str, ...], yes: bool, db: str | None, config: str | None) -> None:
    """Delete all that is stored about these series. Receivers are sent the end of any open episode."""
    unique_names = list(dict.fromkeys(names))
    with closing(Database(database_url(db, config))) as database:
        with database.open(create=False).reading() as connection:
            all_holdings = [manage.holdings(connection, name) for name in unique_names]
            notes = [note for holdings in all_holdings for note in _consequences(connection, holdings)]
        rows = [
            {"name": holdings.name, **holdings.counts, "episode": "open" if holdings.in_episode else "none"}
            for holdings in all_holdings
        ]
        click.echo(format_table(rows))
        for note in notes:
            click.echo(printable(note))
        if not yes:
            raise InputError("nothing was deleted: pass --yes to delete this for good")
        write_database(db, config, lambda connection: manage.drop(connection, unique_names))
    click.echo(f"dropped {len(unique_names):,} series")


@series_command.command("rename", cls=CommandWithExamples, examples=["series rename prices gold"])
@click.argument("old")
@click.argument("new")
@db_flag
@config_flag
def rename_command(*, old: str, new: str, db: str | None, config: str | None) -> None:
    """Give the stored series OLD the name NEW, with all its readings and alerts."""
    with closing(Database(database_url(db, config))) as database:
        with database.open(create=False).reading() as connection:
            notes = _consequences(connection, manage.holdings(connection, old))
        write_database(db, config, lambda connection: manage.rename(connection, old, new))
    for line in (f"renamed {old!r} to {new!r}", *notes):
        click.echo(printable(line))


def _consequences(connection: Connection, holdings: manage.Holdings) -> list[str]:
    """Return sentences that say what becomes of the name once the series has given it up."""
    name = holdings.name
    notes = []
    if holdings.source != queries.REPLAYED:
        is_topic = holdings.source.startswith(KAFKA_PREFIX)
        start = "with no earlier history" if is_topic else "with all of that file's history"
        notes.append(
            f"If {without_partition(holdings.source)} still feeds {name!r}, its next value starts a new series of "
            f"that name, {start}. To prevent that, change or remove the source."
        )
    if others := manage.series_that_join(connection, name):
        notes.append(f"These series take an input from {name!r}, so change their `join`: {', '.join(others)}.")
    return notes
