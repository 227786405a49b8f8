"""One stored series in full. It stands apart from `queries`, which must import quickly."""

from sqlalchemy import Connection

from bubblewatch.core.detection.episodes import EpisodeTracker
from bubblewatch.core.write_batch import HistoryChunk
from bubblewatch.sinks.results import SeriesResult
from bubblewatch.sinks.store import encoding, queries
from bubblewatch.sinks.store.sql import run


def stored_block(connection: Connection, name: str) -> HistoryChunk:
    rows = run(connection, f"SELECT {', '.join(encoding.HISTORY)} FROM history WHERE series = :n ORDER BY time", n=name)
    return encoding.block_of(rows.all())


def series_result(connection: Connection, name: str) -> SeriesResult | None:
    found = queries.series_states(connection, [name])
    if not found:
        return None
    settings = found[0].settings
    state = found[0].state
    return SeriesResult(
        name=name,
        settings=settings,
        block=stored_block(connection, name),
        notices=queries.notices(connection, name),
        alerts=queries.alerts(connection, name),
        past=queries.past_episodes(connection, [name]),
        open=EpisodeTracker(settings.confirm, settings.release).load(state.get("tracker", {})).open,
        summary=found[0],
    )
