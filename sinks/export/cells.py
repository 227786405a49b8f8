"""A block's columns as the cells of SQL and JSON, which have no NaN."""

from typing import Any

import numpy as np
from numpy.typing import NDArray


def nullable(column: NDArray[np.float64]) -> list[float | None]:
    cells = column.astype(object)
    cells[np.isnan(column)] = None
    return list(cells.tolist())


def directions(columns: NDArray[np.float64]) -> list[str | None]:
    """`up` or `down` where the reading lies above its threshold."""
    words: Any = np.array([None, "down", "up"], dtype=object)
    return list(words[(columns[0] > columns[1]) * (1 + (columns[5] > 0))].tolist())
