"""Reads one stored series in full. This stands apart from `queries`, which must import quickly."""

from sqlalchemy import Connection

from bubblewatch.core.detection.episodes import EpisodeTracker
from bubblewatch.core.records.write_batch import HistoryChunk
from bubblewatch.core.result import SeriesResult
from bubblewatch.sinks.store import encoding
from bubblewatch.sinks.store.reads import queries
from bubblewatch.sinks.store.sql import run


def stored_chunk(connection: Connection, name: str) -> HistoryChunk:
    """Return all observations and readings of a series that exists."""
    sql = f"SELECT {', '.join(encoding.HISTORY)} FROM history WHERE series = :name ORDER BY time"
    return encoding.chunk_from_rows(run(connection, sql, name=name).all())


def series_result(connection: Connection, name: str) -> SeriesResult | None:
    """Return all that is stored about a series, or None if there is no such series."""
    states = queries.series_states(connection, [name])
    if not states:
        return None
    (stored,) = states
    settings = stored.settings
    tracker = EpisodeTracker(settings.confirm, settings.release).load(stored.state.get("tracker", {}))
    return SeriesResult(
        name=name,
        settings=settings,
        history=stored_chunk(connection, name),
        notices=queries.notices(connection, name),
        alerts=queries.alerts(connection, name),
        past_episodes=queries.past_episodes(connection, [name]),
        open=tracker.open,
        state=stored,
        first_readings=queries.first_readings(connection, name),
    )
