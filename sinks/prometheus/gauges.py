"""The gauges of series. There may be a million samples, so they are read in columns and written without objects."""

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

from sqlalchemy import Connection

from bubblewatch.core.periods import EPOCH_DAY
from bubblewatch.core.records import DIRECTION_WORDS
from bubblewatch.core.write_batch import SILENT_AFTER
from bubblewatch.sinks.store import queries
from bubblewatch.sinks.store.sql import by_frequency, day_sql, run


class Gauge(NamedTuple):
    name: str
    documentation: str
    series: Sequence[str]
    values: Sequence[float | None]
    direction: str = ""


def read_gauges(connection: Connection, sources: queries.SourceFilter | None) -> list[Gauge]:
    plain = {
        "bsadf": ("The latest statistic.", "bsadf"),
        "threshold": ("The latest threshold.", "threshold"),
        "p_value": ("The latest family-wise p-value.", "p_value"),
        "trigger_price": ("The lowest next value that would lie above the threshold.", "trigger_price"),
        "episode_warning": (
            "1 while the open episode is a warning, and not only a watch.",
            _flag("severity = 'warning'"),
        ),
        "episode_rise": ("The open episode's largest rise; 1 is a doubling.", "rise"),
        "episode_robust_p_value": ("The open episode's smallest robust p-value.", "robust_p_value"),
        "gaps": ("Places where periods are missing.", "gaps"),
        "last_observation_timestamp_seconds": (
            "The time that the latest observation carries.",
            f"86400 * CAST({day_sql(connection, 'time')} - {EPOCH_DAY} AS BIGINT)",
        ),
        "last_received_timestamp_seconds": ("When the series last changed.", "received_at"),
        "silent_after_timestamp_seconds": (
            "When the feed counts as silent if nothing more comes.",
            f"received_at + 86400 * {by_frequency(SILENT_AFTER)}",
        ),
        "backfilling": (
            "1 while the open episode may yet prove to be history.",
            "CASE WHEN name IN (SELECT series FROM held) THEN 1 END",
        ),
    }
    names, directions, measures, estimates, *columns = _columns(
        connection, "series", sources, ["direction", "measure", "estimate", *(sql for _, sql in plain.values())]
    )
    found = [Gauge(name, text, names, values) for (name, (text, _)), values in zip(plain.items(), columns, strict=True)]
    for way in DIRECTION_WORDS:
        found.append(
            Gauge("episode_active", "1 while an episode is open.", names, [int(d == way) for d in directions], way)
        )
    for measure in sorted(set(measures) - {None}):
        own = [x if m == measure else None for m, x in zip(measures, estimates, strict=True)]
        found.append(Gauge(measure, "The attached model's latest estimate.", names, own))
    staged, provisional, waiting = _columns(connection, "stages", sources, ["bsadf", "waiting"])
    found.append(Gauge("provisional_bsadf", "The statistic of a period that is still open.", staged, provisional))
    return [*found, Gauge("unjoined_observations", "Observations that wait for a joined input.", staged, waiting)]


def exposition(gauges: list[Gauge]) -> Iterator[str]:
    """In Prometheus' text format."""
    escaped: dict[int, list[str]] = {}
    for before, gauge in zip([None, *gauges], gauges, strict=False):
        name = f"bubblewatch_{gauge.name}"
        direction = gauge.direction and f'direction="{gauge.direction}",'
        if not before or before.name != gauge.name:
            yield f"# HELP {name} {gauge.documentation}\n# TYPE {name} gauge\n"
        if id(gauge.series) not in escaped:  # a name holds no line break
            escaped[id(gauge.series)] = [s.replace("\\", "\\\\").replace('"', '\\"') for s in gauge.series]
        head = f'{name}{{{direction}series="'
        pairs = zip(escaped[id(gauge.series)], gauge.values, strict=True)
        yield "".join([f'{head}{series}"}} {value + 0.0!r}\n' for series, value in pairs if value is not None])


def _flag(condition: str) -> str:
    return f"CASE WHEN {condition} THEN 1 ELSE 0 END"


def _columns(
    connection: Connection, table: str, sources: queries.SourceFilter | None, sql: list[str]
) -> list[Sequence[Any]]:
    condition, values = queries.where_clause(None, sources)
    rows = run(connection, f"SELECT name, {', '.join(sql)} FROM {table} WHERE {condition}", **values).all()
    return list(zip(*rows, strict=True)) or [()] * (1 + len(sql))
