"""Marks the series that schemas 1 and 2 may hold wrong results for. The service recomputes them when it starts."""

from sqlalchemy import Connection

from bubblewatch.core.detection.preparation import Preparer
from bubblewatch.core.detection.rises import Rises
from bubblewatch.core.periods import DATED, years_from
from bubblewatch.core.records.flags import HALT, SEASONAL
from bubblewatch.core.records.write_batch import RECOMPUTE, SeriesState, WriteBatch, new_version
from bubblewatch.sinks.store import writes
from bubblewatch.sinks.store.reads import queries
from bubblewatch.sinks.store.sql import day_sql, run


def mark_for_recomputing(connection: Connection) -> None:
    sql = f"SELECT series, min({day_sql(connection, 'time')}) AS day FROM history WHERE direction = 'up' GROUP BY 1"
    first_rises = {row.series: row.day for row in run(connection, sql)}
    batch = WriteBatch()
    for stored in queries.series_states(connection):
        if stored.settings.alerts and _is_affected(connection, stored, first_rises.get(stored.name)):
            batch.expected_versions[stored.name] = stored.version
            batch.states.append(stored._replace(version=new_version(), state=stored.state | {RECOMPUTE: True}))
    writes.write_states(connection, batch)


def _is_affected(connection: Connection, stored: SeriesState, first_rise: int | None) -> bool:
    """Return whether the series rose while it was too young to be graded, has had a halt, or needs `seasonal`.

    Those schemas also lack an open episode's latest robust p-value, and a present run-up.
    """
    settings = stored.settings
    if stored.direction:
        return True
    history = queries.history(connection, stored.name)
    if first_rise is not None and years_from(first_rise, -settings.rise_years, settings.frequency) < history.days[0]:
        return True
    inputs = [history.inputs.get(day) for day in history.days] if settings.divide_by else ()
    preparer = Preparer(settings.without_fundamentals())
    prepared = preparer.extend(history.days, history.values, inputs)
    rise = Rises(settings, DATED, history.days, prepared.adjusted_values.tolist()).at(len(history.days) - 1)
    return bool(prepared.all_flags & (HALT | SEASONAL)) or rise.change >= settings.large_rise
