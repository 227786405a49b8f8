"""`status` and `alerts`: what the database holds now."""

import os
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager
from typing import Any

import click
from sqlalchemy import Connection

from bubblewatch.cli.flags import json_flag, print_json
from bubblewatch.core.errors import InputError
from bubblewatch.core.periods import iso
from bubblewatch.core.write_batch import BufferState, Provisional
from bubblewatch.reader.cells.dates import parse_date_range
from bubblewatch.sinks.store import buffers, queries
from bubblewatch.sinks.store.database import Database
from bubblewatch.sinks.text.status import series_row, trigger_text
from bubblewatch.sinks.text.tables import format_table, printable

_COLUMNS = ("name", "state", "severity", "since", "time", "value", "bsadf", "threshold", "trigger", "gaps", "feed")


def _database_flags(command: Callable[..., None]) -> Callable[..., None]:
    command = click.option("--series", metavar="NAME", help="Only this series.")(json_flag(command))
    command = click.option("--config", metavar="FILE", help="Take the database from the service's configuration.")(
        command
    )
    return click.option("--db", metavar="URL", help="The database.  [default: sqlite:///bubblewatch.db]")(command)


def database_url(db: str | None, config: str | None) -> str:
    if config and not db:
        from bubblewatch.service.config import load

        db = load(config).database.url.get_secret_value()
    return db or os.environ.get("BUBBLEWATCH_DATABASE__URL") or "sqlite:///bubblewatch.db"


@contextmanager
def _reading(db: str | None, config: str | None, series: str | None) -> Iterator[Connection]:
    with closing(Database(database_url(db, config))) as database, database.open_to_read().reading() as connection:
        names = [(series or "").encode(errors="replace").decode()]
        if series is not None and not (
            queries.series_states(connection, names) or buffers.buffer_states(connection, names)
        ):
            raise InputError(f"the database holds no series {series!r}: `bubblewatch status` lists them")
        yield connection


@click.command()
@_database_flags
def status(db: str | None, config: str | None, series: str | None, as_json: bool) -> None:
    """Show where each series stands, what each source has brought, and which alerts wait for delivery."""
    with _reading(db, config, series) as connection:
        names = [series] if series else None
        staged = {stage.name: stage for stage in buffers.buffer_states(connection, names)}
        found = queries.series_states(connection, names)
        rows = [series_row(s, staged.get(s.name)) | {"settings": s.settings.model_dump(mode="json")} for s in found]
        sources = queries.sources(connection)
        backlog = queries.backlog(connection)
    pending = [_pending(stage) for stage in staged.values() if stage.provisional or stage.waiting]
    if as_json:
        print_json({"series": rows, "pending": pending, "sources": sources, "outbox": backlog})
        return
    shown = [
        {name: row[name] for name in _COLUMNS} | {"trigger": trigger_text(s)}
        for row, s in zip(rows, found, strict=True)
    ]
    waiting = [{name: row[name] for name in ("receiver", "waiting", "parked", "error")} for row in backlog]
    parts = [format_table(part) for part in (shown, pending, sources, waiting) if part]
    parts[1:1] = [printable(str(row["outlook"])) for row in rows if len(rows) == 1 and row["outlook"]]
    click.echo("\n\n".join(parts) or "No series yet.")


@click.command()
@_database_flags
@click.option("--since", metavar="DATE", help="Only alerts of this date or later.")
@click.option("--limit", type=click.IntRange(0, 10**9), default=0, metavar="N", help="Only the latest N.")
def alerts(
    db: str | None, config: str | None, series: str | None, as_json: bool, since: str | None, limit: int
) -> None:
    """List alerts, oldest first."""
    first = iso(int(parse_date_range(since, "--since")[0])) if since else None
    with _reading(db, config, series) as connection:
        found = queries.alerts(connection, series, since=first, limit=limit)
    if as_json:
        print_json({"alerts": [alert.as_json() for alert in found]})
    else:
        lines = [f"{iso(a.time)}  {a.kind:5}  {a.direction:4}  {printable(a.sentence())}" for a in found]
        click.echo("\n".join(lines) or "No alerts.")


def _pending(stage: BufferState) -> dict[str, Any]:
    reading = stage.provisional._asdict() if stage.provisional else dict.fromkeys(Provisional._fields)
    return {"name": stage.name, "provisional": reading.pop("time"), **reading, "unjoined": stage.waiting}
