"""A block's columns as the cells of SQL and JSON, which have no NaN."""

import numpy as np
from numpy.typing import NDArray


def nullable(column: NDArray[np.float64]) -> list[float | None]:
    cells = column.astype(object)
    cells[np.isnan(column)] = None
    return list(cells.tolist())
