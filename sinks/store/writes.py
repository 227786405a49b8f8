"""Writes the series of a batch: their states, history, past episodes, revisions and rejects."""

from collections.abc import Mapping, Sequence
from operator import attrgetter, itemgetter

from pydantic_core import to_json
from sqlalchemy import Connection

from bubblewatch.core.periods import iso
from bubblewatch.core.records import PastEpisode
from bubblewatch.core.records.releases import FirstReading
from bubblewatch.core.records.write_batch import Rejected, Revision, SeriesState, WriteBatch
from bubblewatch.sinks.store import encoding
from bubblewatch.sinks.store.sql import BULK_ROWS, FIRST_DATE, Row, insert, insert_sql, is_sqlite, run_many


class VersionConflict(Exception):
    """Another writer has changed a series since this one loaded it."""


class VersionedTable:
    """A table keyed by `name`, whose column `version` shows whether another writer got there first."""

    def __init__(self, table: str, columns: Sequence[str], unchanged: Sequence[str] = ()) -> None:
        """An update leaves the `unchanged` columns as they are."""
        self._updated_columns = [column for column in columns if column not in ("name", *unchanged)]
        self._name_of = itemgetter(columns.index("name"))
        self._updated_cells_of = itemgetter(*map(columns.index, self._updated_columns))
        self._insert_sql = f"{insert_sql(table, columns)} ON CONFLICT DO NOTHING"
        from_parameters = ", ".join(f"{column} = ?" for column in self._updated_columns)
        self._update_sql = f"UPDATE {table} SET {from_parameters} WHERE name = ? AND version = ?"
        # This takes a JSON array of rows and an array of their expected versions, which it calls `unnest`.
        from_json = ", ".join(f"{column} = new.{column}" for column in self._updated_columns)
        self._bulk_update_sql = f"""
            UPDATE {table} t SET {from_json}
            FROM ROWS FROM (
                json_populate_recordset(CAST(NULL AS {table}), CAST(? AS JSON)), unnest(CAST(? AS BIGINT[]))
            ) new
            WHERE t.name = new.name AND t.version = new.unnest"""

    def write(self, connection: Connection, rows: list[Row], expected_versions: Mapping[str, int]) -> None:
        """Update the rows that have an expected version, and insert the others.

        Raises `VersionConflict` if a stored version is not the expected one, or if a new row is already stored.
        """
        old_rows = [row for row in rows if self._name_of(row) in expected_versions]
        new_rows = [row for row in rows if self._name_of(row) not in expected_versions]
        updated = self._update(connection, old_rows, expected_versions)
        inserted = run_many(connection, self._insert_sql, new_rows)
        if updated + inserted != len(rows):
            raise VersionConflict

    def _update(self, connection: Connection, rows: list[Row], expected_versions: Mapping[str, int]) -> int:
        """Update the rows whose stored version is the expected one, and return how many they were."""
        names = list(map(self._name_of, rows))
        if is_sqlite(connection) or len(rows) < BULK_ROWS:
            parameters = [
                (*cells, name, expected_versions[name])
                for name, cells in zip(names, map(self._updated_cells_of, rows), strict=True)
            ]
            return run_many(connection, self._update_sql, parameters)
        # One statement serves all rows, since PostgreSQL would plan each of many.
        cells_by_row = map(self._updated_cells_of, rows)
        objects = [
            dict(zip(self._updated_columns, cells, strict=True), name=name)
            for name, cells in zip(names, cells_by_row, strict=True)
        ]
        records = to_json(objects).decode()
        versions = [expected_versions[name] for name in names]
        return run_many(connection, self._bulk_update_sql, [(records, versions)])


_SERIES_TABLE = VersionedTable("series", SeriesState._fields)
_SERIES_WITH_SAME_SETTINGS = VersionedTable("series", SeriesState._fields, unchanged=("settings", "group_name"))


def write_states(connection: Connection, batch: WriteBatch) -> None:
    """Write where each series stands. Raises `VersionConflict` if another writer got there first."""
    rows = encoding.state_rows(sorted(batch.states, key=attrgetter("name")))
    all_same = batch.same_settings.issuperset(batch.expected_versions)
    table = _SERIES_WITH_SAME_SETTINGS if all_same else _SERIES_TABLE  # the settings are most of a row
    table.write(connection, rows, batch.expected_versions)


def write_history(connection: Connection, batch: WriteBatch) -> None:
    """Write observations and their readings, in place of any that were recomputed."""
    timestamps = [(update.sent, update.series, update.time) for update in batch.timestamp_updates]
    run_many(connection, "UPDATE history SET sent = ? WHERE series = ? AND time = ?", timestamps)
    _keep_first_readings(connection, batch)
    truncations = [(key.series, key.time) for key in batch.truncations]
    run_many(connection, "DELETE FROM history WHERE series = ? AND time >= ?", truncations)
    rows = encoding.history_rows(batch.chunks, dates_as_text=is_sqlite(connection))
    rows += encoding.single_history_rows(batch.rows, dates_as_text=is_sqlite(connection))
    insert(connection, "history", encoding.HISTORY, rows, encoding.HISTORY_TYPES)


def _keep_first_readings(connection: Connection, batch: WriteBatch) -> None:
    """Copy the readings that a revision replaces, unless an earlier revision has already done so."""
    columns = ("series", "time", *FirstReading._fields)
    sql = f"""INSERT INTO first_readings ({", ".join(columns)}) SELECT {", ".join(columns)} FROM history
              WHERE series = ? AND time >= ? AND bsadf IS NOT NULL ON CONFLICT DO NOTHING"""
    run_many(connection, sql, [(key.series, key.time) for key in batch.revised_from])
    rows = [(name, iso(day), *first) for name, by_day in batch.first_readings.items() for day, first in by_day.items()]
    run_many(connection, f"{insert_sql('first_readings', columns)} ON CONFLICT DO NOTHING", rows)


def write_revisions_and_rejects(connection: Connection, batch: WriteBatch) -> None:
    revisions = [encoding.revision_row(revision) for revision in batch.revisions]
    insert(connection, "revisions", Revision._fields, revisions)
    insert(connection, "rejected", Rejected._fields, batch.rejected)


def write_episodes(connection: Connection, batch: WriteBatch) -> None:
    """Write the episodes that have ended, in place of any that were recomputed."""
    replaced = [(key.series, key.time) for key in batch.truncations]
    # A new series may have a namesake that someone deleted, whose episodes are left.
    replaced += [(state.name, FIRST_DATE) for state in batch.states if state.name not in batch.expected_versions]
    run_many(connection, "DELETE FROM past_episodes WHERE series = ? AND time >= ?", replaced)
    rows = [encoding.episode_row(episode) for episode in batch.episodes]
    insert(connection, "past_episodes", PastEpisode._fields, rows)
