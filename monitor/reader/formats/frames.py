"""Objects in memory: the frames and series of pandas, polars and Arrow, and plain containers."""

import sys
from collections.abc import Iterator, Mapping, Sequence, Set
from decimal import Decimal
from numbers import Real
from typing import TYPE_CHECKING, Any

from bubblewatch.core.errors import InputError
from bubblewatch.reader.formats.base import Grid, to_cell

if TYPE_CHECKING:
    import pandas as pd

_MAX_LABEL = 3_000_000  # an undated row's label is used as its day, and days end with the year 9999


def read(source: Any) -> Grid:
    """Return the grid of a data frame, a series, a dictionary of columns, or a sequence of numbers or of rows."""
    import pandas as pd

    if isinstance(source, pd.DataFrame):
        return to_grid(source)
    if isinstance(source, pd.Series):
        return to_grid(source.to_frame("value" if source.name is None else source.name))
    if (columns := _columns_by_name(source)) is not None:
        return columns_to_grid(columns)
    try:
        frame = pd.DataFrame(_plain_container(source))
    except (TypeError, ValueError):
        raise InputError(
            f"cannot read a {type(source).__name__}: pass a path, a sequence of numbers, "
            "or a frame or series of pandas, polars or Arrow"
        ) from None
    if list(map(str, frame.columns)) == ["0"]:
        frame = frame.set_axis(["value"], axis=1)
    return to_grid(frame)


def _columns_by_name(source: Any) -> dict[str, list[Any]] | None:
    """Return the columns of a frame or series that narwhals knows, or None for any other object."""
    import narwhals

    arrow = sys.modules.get("pyarrow")  # narwhals knows only Arrow's chunked forms
    if arrow and isinstance(source, arrow.Array):
        source = arrow.chunked_array([source])
    elif arrow and isinstance(source, arrow.RecordBatch):
        source = arrow.table(source)
    try:
        wrapped = narwhals.from_native(source, allow_series=True, pass_through=True)
    except narwhals.exceptions.NarwhalsError as error:
        raise InputError(f"cannot read the table: {error}") from None
    if isinstance(wrapped, narwhals.Series):
        return {wrapped.name or "value": wrapped.to_list()}
    if isinstance(wrapped, narwhals.LazyFrame):
        wrapped = wrapped.collect()
    return wrapped.to_dict(as_series=False) if isinstance(wrapped, narwhals.DataFrame) else None


def _plain_container(source: Any) -> Any:
    """Raises `TypeError` for an object of which pandas might make a frame in some unexpected way."""
    import numpy as np

    if isinstance(source, (dict, list, tuple, np.ndarray)):
        return source
    if isinstance(source, (Set, Mapping)):
        raise TypeError
    items = np.asarray(source).tolist() if hasattr(source, "__array__") else list(source)
    are_numbers = all(item is None or isinstance(item, (Real, Decimal)) for item in items)
    are_rows = isinstance(source, Iterator) and all(isinstance(item, (dict, list, tuple)) for item in items)
    if not (are_numbers or are_rows) or getattr(getattr(source, "dtype", None), "kind", "") in ("M", "m"):
        raise TypeError
    return items


def columns_to_grid(columns: Mapping[str, Sequence[Any]]) -> Grid:
    """Return the grid of columns that have no index. Their rows are numbered from 0."""
    rows = [[to_cell(cell) for cell in row] for row in zip(*columns.values(), strict=True)]
    return Grid(rows, range(1, len(rows) + 1), list(columns), lines_are_labels=True)


def to_grid(frame: "pd.DataFrame") -> Grid:
    """Return a data frame's cells. Its index becomes a column, unless the index only numbers the rows."""
    import pandas as pd

    if isinstance(frame.index, pd.PeriodIndex):
        frame = frame.set_axis(frame.index.to_timestamp())
    index = frame.index
    if not _is_integer(index) or index.name is not None or _holds_years(index):
        # A frame built column by column is fragmented, and pandas would warn the user about our insertion.
        frame = frame.copy().reset_index(names=[name or "time" for name in index.names], allow_duplicates=True)
    columns = []
    for _, column in frame.items():
        if isinstance(column.dtype, pd.PeriodDtype):
            column = column.dt.to_timestamp()
        cells = column.astype(object).where(column.notna(), None).tolist()
        holds_numbers_or_times = column.dtype.kind in "fiuM"
        columns.append(cells if holds_numbers_or_times else [to_cell(cell) for cell in cells])
    return Grid(
        rows=[list(row) for row in zip(*columns, strict=True)],
        lines=[label + 1 for label in _row_labels(index)],
        header=[_column_name(name) for name in frame.columns],
        lines_are_labels=True,
    )


def _is_integer(index: "pd.Index[Any]") -> bool:
    return index.dtype.kind in "iu"


def _holds_years(index: "pd.Index[Any]") -> bool:
    import pandas as pd

    if len(index) == 0 or index.dtype.kind != "i" or isinstance(index, pd.RangeIndex):
        return False
    return bool(index.min() >= 1000 and index.max() < 2200)


def _row_labels(index: "pd.Index[Any]") -> Sequence[int]:
    """Return the index if it is rising integers of a usable size, and otherwise the positions."""
    rises = _is_integer(index) and len(index) > 0 and index.is_unique and index.is_monotonic_increasing
    if rises and index[0] >= 0 and index[-1] < _MAX_LABEL:
        return index.tolist()
    return range(len(index))


def _column_name(name: object) -> str:
    if isinstance(name, tuple):  # from a MultiIndex
        return " ".join(map(str, name)).strip()
    return str(name)
