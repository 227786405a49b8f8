"""Results as pandas data frames. pandas is slow to import, so each function imports it when called."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from bubblewatch.core.periods import EPOCH_DAY
from bubblewatch.sinks.export.files import Rows

if TYPE_CHECKING:
    import pandas as pd

    from bubblewatch.core.result import SeriesResult

# These columns have the same type in every frame, even where all their cells are missing.
_WORDS = {"direction", "severity"}
_TIMES = {
    "time",
    "window_start",
    "started",
    "ended",
    "start",
    "peak",
    "end",
    "since",
    "escalated",
    "rise_since",
    "published",
    "robust_p_time",
}
_NUMBERS = {
    "value",
    "bsadf",
    "threshold",
    "p_value",
    "adf",
    "peak_bsadf",
    "estimate",
    "change",
    "rise",
    "robust_p_value",
    "robust_p_latest",
    "root_ls",
    "root",
    "root_low",
    "root_high",
    "doubling_time",
}


def rows_to_frame(columns: Sequence[str], rows: Rows, *, dated: bool) -> "pd.DataFrame":
    """Return the rows as a frame. Times become dates if `dated`, and otherwise row numbers."""
    import pandas as pd

    frame = pd.DataFrame(list(rows), columns=list(columns))
    for name in columns:
        if name in _TIMES:
            cells = [row.get(name) for row in rows]
            frame[name] = np.array(cells, dtype="datetime64[s]") if dated else pd.array(cells, dtype="Int64")
        elif name in _NUMBERS:
            frame[name] = frame[name].astype(float)
        elif name in _WORDS:
            frame[name] = pd.Series([row.get(name) for row in rows], dtype=object)
    return frame


def reading_frame(result: "SeriesResult") -> "pd.DataFrame":
    """Return what `rows.reading_rows` does, with the series' name. It is built from whole columns, for speed."""
    import pandas as pd

    readings = result.readings
    days = np.array(result.days, dtype=np.int64)
    times: Any
    if result.axis.dated:
        times = (days - EPOCH_DAY).astype("datetime64[D]").astype("datetime64[s]")
    else:
        times = pd.array(days - result.axis.origin, dtype="Int64")
    start_positions = np.arange(len(days)) + 1 - np.maximum(readings.window, 1)
    columns = {
        "series": result.name,
        "time": times,
        "value": result.values,
        "bsadf": readings.bsadf,
        "threshold": readings.threshold,
        "p_value": readings.p_value,
        "adf": readings.adf,
        "window_start": pd.Series(times[start_positions]).where(readings.window > 0),
        "direction": pd.Series(readings.directions(), dtype=object),
    }
    if result.measure:
        columns[result.measure] = readings.estimate
    return pd.DataFrame(columns)
