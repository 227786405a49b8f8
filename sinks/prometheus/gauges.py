"""The gauges of series. There may be a million samples, so they are read in columns and written without objects."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

from sqlalchemy import Connection

from bubblewatch.core.periods import EPOCH_DAY
from bubblewatch.core.records.write_batch import SILENT_AFTER
from bubblewatch.core.wording import DIRECTION_WORDS
from bubblewatch.sinks.store import acts
from bubblewatch.sinks.store.reads import queries
from bubblewatch.sinks.store.sql import by_frequency, day_sql, overdue_at_sql, run


class Gauge(NamedTuple):
    """One gauge's samples. A series whose value is None has no sample."""

    name: str  # without the prefix `bubblewatch_`
    documentation: str
    series: Sequence[str]
    values: Sequence[float | None]
    direction: str = ""  # a further label, unless it is empty


class _SqlGauge(NamedTuple):
    """A gauge whose value is a SQL expression on the table `series`."""

    name: str
    documentation: str
    sql: str


def read_gauges(connection: Connection, sources: queries.SourceFilter | None) -> list[Gauge]:
    """Return the gauges of the series of these sources, or of all series."""
    return [*_series_gauges(connection, sources), *_buffer_gauges(connection, sources)]


def exposition(gauges: list[Gauge]) -> Iterator[str]:
    """Yield the gauges in Prometheus' text format. Gauges that share a name must be adjacent."""
    labels_by_id: dict[int, list[str]] = {}  # many gauges share one sequence of series, which is escaped once
    previous_name = None
    for gauge in gauges:
        name = f"bubblewatch_{gauge.name}"
        if name != previous_name:
            yield f"# HELP {name} {gauge.documentation}\n# TYPE {name} gauge\n"
        previous_name = name
        if id(gauge.series) not in labels_by_id:
            labels_by_id[id(gauge.series)] = _escape_labels(gauge.series)
        direction = f'direction="{gauge.direction}",' if gauge.direction else ""
        prefix = f'{name}{{{direction}series="'
        samples = zip(labels_by_id[id(gauge.series)], gauge.values, strict=True)
        # Adding 0.0 makes a float of an integer, more quickly than `float` does.
        yield "".join([f'{prefix}{label}"}} {value + 0.0!r}\n' for label, value in samples if value is not None])


def _escape_labels(names: Sequence[str]) -> list[str]:
    # The format also escapes line breaks, but a series' name holds none.
    return [name.replace("\\", "\\\\").replace('"', '\\"') for name in names]


def _sql_gauges(connection: Connection) -> list[_SqlGauge]:
    return [
        _SqlGauge("bsadf", "The latest statistic.", "bsadf"),
        _SqlGauge("threshold", "The latest threshold.", "threshold"),
        _SqlGauge("p_value", "The latest family-wise p-value.", "p_value"),
        _SqlGauge("trigger_price", "The lowest next value that would lie above the threshold.", "trigger_price"),
        _SqlGauge(
            "episode_warning",
            "1 while the open episode is a warning, and not only a watch.",
            "CASE WHEN severity = 'warning' THEN 1 ELSE 0 END",
        ),
        _SqlGauge("episode_rise", "The open episode's largest rise; 1 is a doubling.", "rise"),
        _SqlGauge("episode_robust_p_value", "The open episode's smallest robust p-value.", "robust_p_value"),
        _SqlGauge("gaps", "Places where periods are missing.", "gaps"),
        _SqlGauge(
            "last_observation_timestamp_seconds",
            "The time that the latest observation carries.",
            f"86400 * CAST({day_sql(connection, 'time')} - {EPOCH_DAY} AS BIGINT)",
        ),
        _SqlGauge("last_received_timestamp_seconds", "When the series last changed.", "received_at"),
        _SqlGauge(
            "silent_after_timestamp_seconds",
            "When the feed counts as silent if nothing more comes.",
            f"received_at + 86400 * ({by_frequency(connection, SILENT_AFTER)} + holiday_days)",
        ),
        _SqlGauge(
            "overdue_after_timestamp_seconds",
            "When the latest observation's own date becomes too old for the series' frequency.",
            overdue_at_sql(connection),
        ),
        _SqlGauge("muted", "1 while a mute covers the series.", f"CASE WHEN {acts.mute_end_sql()} > 0 THEN 1 END"),
        _SqlGauge(
            "acknowledged",
            "1 while someone's acknowledgement of the open episode holds.",
            f"CASE WHEN name IN ({acts.ACKNOWLEDGED_NAMES}) THEN 1 END",
        ),
        _SqlGauge(
            "backfilling",
            "1 while the open episode may yet prove to be history.",
            "CASE WHEN name IN (SELECT series FROM held) THEN 1 END",
        ),
    ]


def _series_gauges(connection: Connection, sources: queries.SourceFilter | None) -> list[Gauge]:
    sql_gauges = _sql_gauges(connection)
    expressions = {column: column for column in ("name", "direction", "measure", "estimate")}
    expressions |= {gauge.name: gauge.sql for gauge in sql_gauges}
    columns = _read_columns(connection, "series", expressions, sources)
    names = columns["name"]
    gauges = [Gauge(gauge.name, gauge.documentation, names, columns[gauge.name]) for gauge in sql_gauges]

    for direction in DIRECTION_WORDS:
        is_active = [int(open_direction == direction) for open_direction in columns["direction"]]
        gauges.append(Gauge("episode_active", "1 while an episode is open.", names, is_active, direction))

    # What an attached model measures gives its gauge a name.
    for measure in sorted(set(columns["measure"]) - {None}):
        pairs = zip(columns["measure"], columns["estimate"], strict=True)
        estimates = [estimate if series_measure == measure else None for series_measure, estimate in pairs]
        gauges.append(Gauge(measure, "The attached model's latest estimate.", names, estimates))
    return gauges


def _buffer_gauges(connection: Connection, sources: queries.SourceFilter | None) -> list[Gauge]:
    expressions = {column: column for column in ("name", "bsadf", "waiting")}
    columns = _read_columns(connection, "stages", expressions, sources)
    names = columns["name"]
    return [
        Gauge("provisional_bsadf", "The statistic of a period that is still open.", names, columns["bsadf"]),
        Gauge("unjoined_observations", "Observations that wait for a joined input.", names, columns["waiting"]),
    ]


def _read_columns(
    connection: Connection, table: str, expressions: Mapping[str, str], sources: queries.SourceFilter | None
) -> dict[str, Sequence[Any]]:
    """Return the values of each SQL expression over the table's rows, under the expression's key."""
    condition, values = queries.where_clause(None, sources)
    rows = run(connection, f"SELECT {', '.join(expressions.values())} FROM {table} WHERE {condition}", **values).all()
    if not rows:
        return dict.fromkeys(expressions, ())
    return dict(zip(expressions, zip(*rows, strict=True), strict=True))
