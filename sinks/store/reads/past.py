"""Where each series stood on a past date, as the stored readings now show it.

`prepare` makes a temporary table in the shape of `series`, so that all of the desk's queries can run on it.
"""

from bisect import bisect_left, bisect_right
from datetime import date

from sqlalchemy import Connection

from bubblewatch.core.periods import DATED, EPOCH_DAY
from bubblewatch.core.records import finite
from bubblewatch.core.records.write_batch import SeriesState
from bubblewatch.sinks.store.reads import queries
from bubblewatch.sinks.store.sql import NO_LIMIT, run, setting_sql

PAST_TABLE = "series_on_date"


def prepare(connection: Connection, on: date) -> None:
    """Make the table. It vanishes with the caller's transaction, which must not be committed."""
    day = f"'{on.isoformat()}'"  # PostgreSQL takes no parameters in CREATE TABLE
    # An episode was open from the reading that confirmed its onset until the one that confirmed its end.
    episodes = f"""
        SELECT series, e.direction, e.started, e.escalated,
               row_number() OVER (PARTITION BY series ORDER BY e.started) AS place
        FROM (SELECT series, direction, started, escalated FROM past_episodes WHERE started <= {day} AND time > {day}
              UNION ALL SELECT name, direction, started, escalated FROM series WHERE started <= {day}) e
        JOIN series ON name = e.series
        WHERE (SELECT count(*) FROM history h WHERE h.series = e.series AND h.time BETWEEN e.started AND {day})
              >= CAST({setting_sql(connection, "confirm")} AS INTEGER)"""
    no_number = "CAST(NULL AS DOUBLE PRECISION)"
    columns = {name: f"s.{name}" for name in SeriesState._fields}
    columns |= {name: f"h.{name}" for name in ("time", "value", "bsadf", "threshold", "p_value", "estimate")}
    columns |= dict.fromkeys(("rise", "robust_p_value", "trigger_price", "run_up"), no_number)
    columns |= {
        "state": "CAST('{}' AS TEXT)",
        "appraised": "0",
        "holiday_days": "0",
        "direction": "e.direction",
        "started": "e.started",
        "escalated": f"CASE WHEN e.escalated <= {day} THEN e.escalated END",
        "severity": f"CASE WHEN e.escalated <= {day} THEN 'warning' WHEN e.direction = 'up' THEN 'watch' END",
    }
    latest = f"SELECT max(time) FROM history WHERE series = s.name AND time <= {day}"
    # The limit keeps the planner from merging the inner query, and then scanning all history.
    sql = f"""CREATE TEMPORARY TABLE {PAST_TABLE} AS
              SELECT {", ".join(f"{expression} AS {name}" for name, expression in columns.items())}
              FROM (SELECT s.*, ({latest}) AS time_then FROM series s LIMIT {NO_LIMIT}) s
              JOIN history h ON h.series = s.name AND h.time = s.time_then
              LEFT JOIN ({episodes}) e ON e.series = s.name AND e.place = 1"""
    connection.exec_driver_sql(sql)


def end_of_day(on: date) -> float:
    """Return the day's last second in UTC, in epoch seconds."""
    return 86_400.0 * (on.toordinal() + 1 - EPOCH_DAY) - 1


def revised_names(connection: Connection, on: date) -> set[str]:
    """Return the series whose data up to that date is known to have been changed since."""
    sql = """SELECT series FROM revisions WHERE time <= :on AND received_at > :end
             UNION SELECT series FROM first_readings
             WHERE time <= :on AND series NOT IN (SELECT series FROM revisions)"""
    return set(run(connection, sql, on=on.isoformat(), end=end_of_day(on)).scalars())


def with_rises(connection: Connection, states: list[SeriesState]) -> list[SeriesState]:
    """Give each past state that is in a rise the largest rise that its episode had reached by then."""
    return [state._replace(rise=_rise_so_far(connection, state)) if state.severity else state for state in states]


def with_counts(connection: Connection, state: SeriesState) -> SeriesState:
    """Give a past state the numbers of observations, gaps and alerts that its series had by then."""
    sql = """SELECT (SELECT count(*) FROM history WHERE series = :name AND time <= :time),
                    (SELECT count(*) FROM notices WHERE series = :name AND time <= :time AND kind = 'gap'),
                    (SELECT count(*) FROM alerts WHERE series = :name AND time <= :time)"""
    observations, gaps, alerts = run(connection, sql, name=state.name, time=state.time).one()
    return state._replace(observations=observations, gaps=gaps, alerts=alerts)


def _rise_so_far(connection: Connection, state: SeriesState) -> float | None:
    import numpy as np

    from bubblewatch.core.detection.preparation import Preparer  # numba is slow to import
    from bubblewatch.core.detection.rises import Rises

    settings = state.settings
    history = queries.history(connection, state.name)
    count = bisect_right(history.days, date.fromisoformat(state.time).toordinal())
    days = history.days[:count]
    inputs = [history.inputs.get(day) for day in days] if settings.divide_by or settings.splits else ()
    prepared = Preparer(settings.without_fundamentals()).extend(days, history.values[:count], inputs)
    start = bisect_left(days, date.fromisoformat(str(state.started)).toordinal())
    onset = min(start + settings.confirm, count) - 1
    rises = Rises(settings, DATED, days, prepared.adjusted_values.tolist()).between(onset, count)
    return finite(float(np.fmax.reduce(rises)))
