"""Running SQL, and the few places where SQLite and PostgreSQL differ in it."""

from collections.abc import Mapping, Sequence
from typing import Any

from sqlalchemy import Connection, CursorResult, bindparam, text


def run(connection: Connection, sql: str, **values: Any) -> CursorResult[*tuple[Any, ...]]:
    """Execute with named parameters; a list fills an `IN`."""
    lists: list[Any] = [bindparam(name, expanding=True) for name, value in values.items() if isinstance(value, list)]
    # PostgreSQL would take an empty list for one of integers.
    return connection.execute(text(sql).bindparams(*lists), {n: [None] if v == [] else v for n, v in values.items()})


def run_many(connection: Connection, sql: str, rows: Sequence[tuple[Any, ...]]) -> int:
    """Execute once for each row, with `?` for parameters. Returns the number of rows changed."""
    if not rows:
        return 0
    sql = sql if connection.dialect.name == "sqlite" else sql.replace("?", "%s")
    return connection.exec_driver_sql(sql, list(rows)).rowcount


def insert(
    connection: Connection,
    table: str,
    columns: Sequence[str],
    rows: Sequence[tuple[Any, ...]],
    types: Sequence[str] = (),
) -> None:
    """Given the columns' `types`, PostgreSQL takes many rows in binary, which saves spelling out each number."""
    target = f"{table} ({', '.join(columns)})"
    if connection.dialect.name == "sqlite" or len(rows) < 20:
        run_many(connection, f"INSERT INTO {target} VALUES ({', '.join('?' * len(columns))})", rows)
        return
    command = f"COPY {target} FROM STDIN" + " (FORMAT BINARY)" * bool(types)
    with connection.connection.cursor() as cursor, cursor.copy(command) as copy:  # type: ignore[attr-defined]
        if types:
            copy.set_types(types)
        for row in rows:
            copy.write_row(row)


def day_sql(connection: Connection, column: str) -> str:
    """SQL for a date column as a day number."""
    if connection.dialect.name == "sqlite":
        return f"CAST(julianday({column}) - 1721424.5 AS INTEGER)"
    return f"({column} - DATE '0001-01-01' + 1)"


def by_frequency(numbers: Mapping[str, int]) -> str:
    """SQL that picks one by a series' frequency, with which its stored settings start."""
    cases = (f"""WHEN settings LIKE '{{"frequency":"{name}"%' THEN {number}""" for name, number in numbers.items())
    return f"CASE {' '.join(cases)} END"
