"""A series' results as rows of plain values, for JSON, CSV and tables."""

from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from bubblewatch.core.periods import iso
from bubblewatch.core.records import Alert, Episode, Notice, Root, finite, state_word
from bubblewatch.core.records.releases import RealTime
from bubblewatch.core.wording import is_explosive

if TYPE_CHECKING:  # it is slow to import, and the store needs only `nullable`
    from bubblewatch.core.result import SeriesResult

Row = dict[str, Any]
EPISODE_COLUMNS = (
    "direction",
    "start",
    "peak",
    "end",
    "peak_bsadf",
    *Root._fields,
    "severity",
    "escalated",
    "rise",
    "robust_p_value",
    "robust_p_time",
    "robust_p_latest",
    "against_explosive",
    "residual_explosive",
)


def nullable(column: NDArray[np.float64]) -> list[float | None]:
    """Return the numbers as a list with None for NaN, which SQL and JSON lack."""
    cells = column.astype(object)
    cells[np.isnan(column)] = None
    return list(cells.tolist())


def overview_row(result: "SeriesResult") -> Row:
    """Return the series' line in the table of a panel."""
    episode = result.open
    direction = episode.direction if episode else None
    return {
        "series": result.name,
        "time": result.axis.format(result.days[-1]),
        "state": state_word(direction, result.latest_bsadf, result.latest_threshold),
        "grade": episode.severity if episode else None,
        "since": result.axis.format(episode.start) if episode else None,
        "bsadf": result.latest_bsadf,
        "threshold": result.latest_threshold,
        "episodes": len(result.episodes),
    }


def reading_rows(result: "SeriesResult") -> list[Row]:
    readings = result.readings
    times = [result.axis.format(day) for day in result.days]
    windows = readings.window.tolist()
    window_starts = [times[position + 1 - window] if window else None for position, window in enumerate(windows)]
    columns: dict[str, Sequence[Any]] = {
        "time": times,
        "value": result.history.values,
        "bsadf": nullable(readings.bsadf),
        "threshold": nullable(readings.threshold),
        "p_value": nullable(readings.p_value),
        "adf": nullable(readings.adf),
        "window_start": window_starts,
        "direction": readings.directions(),
    }
    if result.measure:
        columns[result.measure] = nullable(readings.estimate)
    return [dict(zip(columns, cells, strict=True)) for cells in zip(*columns.values(), strict=True)]


def alert_rows(result: "SeriesResult") -> list[Row]:
    """With releases, these are the alerts that would have been raised at the time."""
    if result.real_time:
        return _with_publication_dates(result.real_time.alerts, result.real_time)
    return [alert.as_json(result.axis.format) for alert in result.alerts]


def real_time_rows(result: "SeriesResult") -> list[Row]:
    readings = result.real_time.readings if result.real_time else []
    return [
        {
            "published": iso(seen.published),
            "time": iso(seen.time),
            "value": seen.value,
            "bsadf": seen.bsadf,
            "threshold": seen.threshold,
        }
        for seen in readings
    ]


def real_time_notice_rows(result: "SeriesResult") -> list[Row]:
    return _with_publication_dates(result.real_time.notices, result.real_time) if result.real_time else []


def _with_publication_dates(events: Sequence[Alert | Notice], real_time: RealTime) -> list[Row]:
    return [event.as_json() | {"published": iso(real_time.published[event.id])} for event in events]


def notice_rows(result: "SeriesResult") -> list[Row]:
    return [notice.as_json(result.axis.format) for notice in result.notices]


def untested_rows(result: "SeriesResult") -> list[Row]:
    format_day = result.axis.format
    return [{"start": format_day(start), "end": format_day(end), "reason": why} for start, end, why in result.untested]


def episode_rows(result: "SeriesResult") -> list[Row]:
    """Return each episode's dates, root and severity."""
    rows = []
    for episode, root in zip(result.episodes, result.roots(), strict=True):
        row = episode_row(episode, root, result.axis.format)
        row["severity"] = episode.severity
        row["escalated"] = None if episode.escalated is None else result.axis.format(episode.escalated)
        row["rise"] = episode.rise
        row["robust_p_value"] = episode.robust_p_value
        row["robust_p_time"] = None if episode.robust_p_time is None else result.axis.format(episode.robust_p_time)
        row["robust_p_latest"] = episode.robust_p_latest
        row["against_explosive"] = is_explosive(episode.against_state)
        row["residual_explosive"] = is_explosive(episode.residual_state)
        rows.append(row)
    return rows


def episode_row(episode: Episode, root: Root, format_day: Callable[[int], object]) -> Row:
    """Return an episode's dates and root, which is all that a full-sample test knows of it."""
    return {
        "direction": episode.direction,
        "start": format_day(episode.start),
        "peak": format_day(episode.peak),
        "end": format_day(episode.end) if episode.end else episode.end,
        "peak_bsadf": finite(episode.peak_bsadf),
        **root._asdict(),
    }
