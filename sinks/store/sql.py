"""Runs SQL, and covers the few places where SQLite and PostgreSQL differ in it."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from sqlalchemy import Connection, CursorResult, bindparam, text

from bubblewatch.core.periods import EPOCH_DAY
from bubblewatch.core.records.write_batch import OVERDUE_AFTER

Row = tuple[Any, ...]
BULK_ROWS = 20  # from this many rows on, one bulk statement is quicker on PostgreSQL than a statement for each
NO_LIMIT = 10**9
FIRST_DATE = "0001-01-01"  # day number 1


def is_sqlite(connection: Connection) -> bool:
    return connection.dialect.name == "sqlite"


def run(connection: Connection, sql: str, **values: Any) -> CursorResult[*tuple[Any, ...]]:
    """Execute a statement with named parameters, and return its result. A list fills an `IN`."""
    lists: list[Any] = [bindparam(name, expanding=True) for name, value in values.items() if isinstance(value, list)]
    # PostgreSQL would take an empty list for one of integers. NULL matches nothing, and fits any type.
    parameters = {name: [None] if value == [] else value for name, value in values.items()}
    return connection.execute(text(sql).bindparams(*lists), parameters)


def run_many(connection: Connection, sql: str, rows: Sequence[Row]) -> int:
    """Execute a statement with `?` parameters once for each row, and return the number of rows changed."""
    if not rows:
        return 0
    return connection.exec_driver_sql(driver_sql(connection, sql), list(rows)).rowcount


def driver_sql(connection: Connection, sql: str) -> str:
    """Return the statement with each `?` replaced by the driver's own marker for a parameter."""
    return sql if is_sqlite(connection) else sql.replace("?", "%s")


def insert(
    connection: Connection, table: str, columns: Sequence[str], rows: Sequence[Row], types: Sequence[str] = ()
) -> None:
    """Insert rows. Given the columns' `types`, PostgreSQL takes many rows in binary, which saves formatting numbers."""
    if is_sqlite(connection) or len(rows) < BULK_ROWS:
        run_many(connection, insert_sql(table, columns), rows)
        return
    command = f"COPY {table} ({', '.join(columns)}) FROM STDIN"
    if types:
        command += " (FORMAT BINARY)"
    with connection.connection.cursor() as cursor, cursor.copy(command) as copy:  # type: ignore[attr-defined]
        if types:
            copy.set_types(types)
        for row in rows:
            copy.write_row(row)


def insert_sql(table: str, columns: Sequence[str]) -> str:
    """Return a statement that inserts one row, with a `?` for each column."""
    markers = ", ".join(["?"] * len(columns))
    return f"INSERT INTO {table} ({', '.join(columns)}) VALUES ({markers})"


def chunked(names: list[str], size: int) -> Iterator[list[str]]:
    """Yield the names in lists of at most `size`, since one `IN` can take only so many."""
    for begin in range(0, len(names), size):
        yield names[begin : begin + size]


def reserve_numbers(connection: Connection, counter: str, count: int) -> int:
    """Reserve `count` consecutive numbers of a counter, and return the first."""
    # The row stays locked until the commit. A sequence would let a higher number be seen first, and a reader skip one.
    sql = "UPDATE counters SET value = value + :count WHERE name = :counter RETURNING value"
    last_number: int = run(connection, sql, count=count, counter=counter).scalar_one()
    return last_number - count + 1


def day_sql(connection: Connection, column: str) -> str:
    """Return SQL for the day number of a date column."""
    if is_sqlite(connection):
        return f"CAST(julianday({column}) - 1721424.5 AS INTEGER)"  # that is the Julian day of day number 0
    return f"({column} - DATE '{FIRST_DATE}' + 1)"


def setting_sql(connection: Connection, name: str) -> str:
    """Return SQL for one setting in the column `settings` of the table `series`."""
    if is_sqlite(connection):
        return f"json_extract(settings, '$.{name}')"
    return f"CAST(settings AS JSON) ->> '{name}'"


def by_frequency(connection: Connection, numbers: Mapping[str, int]) -> str:
    """Return SQL that picks one of `numbers` by the frequency in the column `settings` of the table `series`."""
    cases = " ".join(f"WHEN '{name}' THEN {number}" for name, number in numbers.items())
    return f"CASE {setting_sql(connection, 'frequency')} {cases} END"


def overdue_at_sql(connection: Connection) -> str:
    """Return SQL for `SeriesState.overdue_at`, on the table `series`."""
    day = f"{day_sql(connection, 'time')} + {by_frequency(connection, OVERDUE_AFTER)} + holiday_days"
    return f"86400 * CAST({day} - {EPOCH_DAY} AS BIGINT)"
