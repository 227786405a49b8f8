"""The `status` and `alerts` commands, which show what the database holds now, and `retry`."""

from contextlib import closing
from typing import Any

import click
from sqlalchemy import Connection

from bubblewatch.cli.database import config_flag, database_url, db_flag, public_url_of, read_database
from bubblewatch.cli.flags import json_flag
from bubblewatch.cli.help import command
from bubblewatch.cli.output import echo, print_json
from bubblewatch.core.errors import InputError
from bubblewatch.core.periods import iso
from bubblewatch.core.records import Alert
from bubblewatch.core.records.write_batch import BufferState, Provisional, SeriesState
from bubblewatch.reader.cells.dates import parse_date_range
from bubblewatch.sinks.delivery.interface import Envelope, page_url
from bubblewatch.sinks.store import buffers, outbox
from bubblewatch.sinks.store.database import Database
from bubblewatch.sinks.store.reads import queries
from bubblewatch.sinks.text.status import present_rows, trigger_text
from bubblewatch.sinks.text.tables import format_table, printable, terminal_width

Row = dict[str, Any]
_SERIES_COLUMNS = ("name", "state", "grade", "since", "time", "feed", "value", "bsadf", "threshold", "trigger", "gaps")
_BACKLOG_COLUMNS = ("receiver", "waiting", "parked", "error")
_series_flag = click.option("--series", metavar="NAME", help="Only this series.")


@command("status", "status", "status --series prices --json")
@db_flag
@config_flag
@_series_flag
@json_flag
def status_command(*, db: str | None, config: str | None, series: str | None, as_json: bool) -> None:
    """Show where each series stands, what each source has brought, and which alerts wait for delivery."""
    names = [series] if series else None
    with read_database(db, config) as connection:
        _check_series(connection, series)
        buffer_by_name = {buffer.name: buffer for buffer in buffers.buffer_states(connection, names)}
        states = queries.series_states(connection, names)
        rows = present_rows(connection, states)
        sources = queries.sources(connection)
        backlog = queries.backlog(connection)
    for row, state in zip(rows, states, strict=True):
        row["settings"] = state.settings.model_dump(mode="json")
    pending = [_pending_row(buffer) for buffer in buffer_by_name.values() if buffer.provisional or buffer.waiting]
    if as_json:
        print_json({"series": rows, "pending": pending, "sources": sources, "outbox": backlog})
        return
    paragraphs = _series_paragraphs(states, rows)
    backlog_rows = [_select(row, _BACKLOG_COLUMNS) for row in backlog]
    paragraphs += [format_table(table) for table in (pending, sources, backlog_rows) if table]
    echo("\n\n".join(paragraphs) or "No series yet.")


@command("alerts", "alerts --since 2020 --limit 5")
@db_flag
@config_flag
@_series_flag
@json_flag
@click.option("--since", metavar="DATE", help="Only alerts of this date or later.")
@click.option("--limit", type=click.IntRange(0, 10**9), default=0, metavar="N", help="Only the latest N.")
def alerts_command(
    *, db: str | None, config: str | None, series: str | None, as_json: bool, since: str | None, limit: int
) -> None:
    """List alerts, oldest first."""
    first_date = None
    if since:
        first_day, _last_day = parse_date_range(since, "--since")
        first_date = iso(int(first_day))
    with read_database(db, config) as connection:
        _check_series(connection, series)
        stored = queries.alerts(connection, series, since=first_date, limit=limit)
    if as_json:
        public_url = public_url_of(config)
        print_json({"alerts": [Envelope(alert, url=page_url(public_url, alert.series)).as_json() for alert in stored]})
    else:
        echo("\n".join(map(_alert_line, stored)) or "No alerts.")


@command("retry", "retry --receiver risk-desk")
@db_flag
@config_flag
@click.option("--receiver", metavar="NAME", help="Only this receiver's.")
@click.option("--drop", is_flag=True, help="Give up on them instead. They stay in the table of alerts.")
@json_flag
def retry_command(*, db: str | None, config: str | None, receiver: str | None, drop: bool, as_json: bool) -> None:
    """Queue again the alerts that were parked because their receiver refused them."""
    with closing(Database(database_url(db, config))) as database:
        count = outbox.unpark(database.open(create=False), receiver, drop=drop)
    action = "dropped" if drop else "queued"
    if as_json:
        print_json({action: count})
    else:
        click.echo(f"{action} {count:,} parked alerts and notices")


def _check_series(connection: Connection, series: str | None) -> None:
    """Refuse a `--series` that the database does not hold."""
    if series is None:
        return
    names = [series.encode(errors="replace").decode()]  # an argument can hold bytes that are not UTF-8
    if not queries.series_states(connection, names) and not buffers.buffer_states(connection, names):
        raise InputError(f"the database holds no series {series!r}: `bubblewatch status` lists them")


def _series_paragraphs(states: list[SeriesState], rows: list[Row]) -> list[str]:
    """Return the table of series, if there are any. A single series is followed by its outlook."""
    if not rows:
        return []
    table = []
    for row, state in zip(rows, states, strict=True):
        in_words = {"grade": row["severity"], "trigger": trigger_text(state), "feed": _feed_words(row)}
        table.append(_select(row | in_words, _SERIES_COLUMNS))
    for name in ("acknowledged_by", "muted_until"):
        if any(row[name] for row in rows):
            table = [cells | {name.replace("_", " "): row[name]} for cells, row in zip(table, rows, strict=True)]
    paragraphs = [format_table(table)]
    if len(rows) == 1 and rows[0]["outlook"]:
        paragraphs.append(printable(str(rows[0]["outlook"])))
    return paragraphs


def _feed_words(row: Row) -> str:
    """Data that was read today may still be old, and must not be called fresh."""
    if not row["overdue"]:
        return str(row["feed"])
    return "overdue" if row["feed"] == "fresh" else "overdue, silent"


def _pending_row(buffer: BufferState) -> Row:
    reading = buffer.provisional._asdict() if buffer.provisional else dict.fromkeys(Provisional._fields)
    time = reading.pop("time")
    return {"name": buffer.name, "provisional": time, **reading, "unjoined": buffer.waiting}


def _alert_line(alert: Alert) -> str:
    """In a pipe each alert keeps to one line. On a terminal its message is wrapped below it."""
    heading = f"{iso(alert.time)}  {alert.kind:5}  {alert.direction:4}"
    message = printable(alert.sentence())
    return f"{heading.rstrip()}\n    {message}" if terminal_width() else f"{heading}  {message}"


def _select(row: Row, columns: tuple[str, ...]) -> Row:
    return {name: row[name] for name in columns}
