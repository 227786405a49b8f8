"""Rows as pandas data frames."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

from bubblewatch.sinks.export.files import Rows

if TYPE_CHECKING:
    import pandas as pd


_TIMES = {"time", "window_start", "started", "ended", "start", "peak", "end", "since", "escalated", "rise_since"}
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
    "root_ls",
    "root",
    "root_low",
    "root_high",
    "doubling_time",
}


def rows_to_frame(columns: Sequence[str], rows: Rows, dated: bool) -> "pd.DataFrame":
    import numpy as np  # the command line imports this module for every error
    import pandas as pd

    found = pd.DataFrame(list(rows), columns=list(columns))
    for name in columns:
        if name in _TIMES:
            cells = [row.get(name) for row in rows]
            found[name] = np.array(cells, dtype="datetime64[s]") if dated else pd.array(cells, dtype="Int64")
        elif name in _NUMBERS:
            found[name] = found[name].astype(float)
        elif name in ("direction", "severity"):  # the same type whether or not any reading has one
            found[name] = pd.Series([row.get(name) for row in rows], dtype=object)
    return found
