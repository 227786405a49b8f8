"""Parquet files. arro3 reads them, since pyarrow would add a fifth to the size of an installation."""

import ast
import io
import json
from dataclasses import replace
from typing import TYPE_CHECKING, Any

from bubblewatch.core.errors import InputError
from bubblewatch.reader.formats import frames
from bubblewatch.reader.formats.base import MAX_CELLS, Grid, check_size

if TYPE_CHECKING:
    import pandas as pd

_ROWS_AT_ONCE = 8192


def matches(data: bytes) -> bool:
    return data.startswith(b"PAR1")


def read(data: bytes) -> list[Grid]:
    try:
        grid = frames.to_grid(_read_frame(data))
    except (InputError, KeyboardInterrupt):
        raise
    except BaseException as error:  # a damaged file raises anything, and a panic in Rust is no `Exception`
        raise InputError(f"cannot open the Parquet file ({str(error)[:200]})") from None
    return [replace(grid, lines_are_labels=False)]


def _read_frame(data: bytes) -> "pd.DataFrame":
    import arro3.io
    import pandas as pd

    batches = arro3.io.read_parquet(io.BytesIO(data), batch_size=_ROWS_AT_ONCE)
    schema = batches.schema
    columns: list[list[Any]] = [[] for _ in schema.names]
    for batch in batches:
        check_size((len(columns[0]) + batch.num_rows) * len(columns), MAX_CELLS, "cells")
        for cells, array in zip(columns, batch.columns, strict=True):
            cells += array.to_pylist()
    fields = [schema.field(index) for index in range(len(columns))]
    frame = pd.DataFrame(dict(enumerate(map(_as_column, fields, columns)))).set_axis(schema.names, axis=1)
    from_pandas = schema.metadata_str.get("pandas")
    return _with_pandas_index(frame, json.loads(from_pandas)) if from_pandas else frame


def _as_column(field: Any, cells: list[Any]) -> Any:
    """pandas stores periods as their numbers."""
    import pandas as pd

    if field.metadata_str.get("ARROW:extension:name") != "pandas.period":
        return cells
    frequency = json.loads(field.metadata_str["ARROW:extension:metadata"])["freq"]
    return [pd.NaT if cell is None else pd.Period(ordinal=cell, freq=frequency) for cell in cells]


def _with_pandas_index(frame: "pd.DataFrame", metadata: dict[str, Any]) -> "pd.DataFrame":
    """Restore the index and the headings of the frame that pandas saved."""
    import pandas as pd

    names = {column.get("field_name", column["name"]): column["name"] for column in metadata["columns"]}
    levels = metadata["index_columns"]
    if levels and all(isinstance(level, str) for level in levels):
        arrays = [pd.Index(frame.pop(level).array, name=names[level]) for level in levels]
        frame = frame.set_axis(arrays[0] if len(arrays) == 1 else pd.MultiIndex.from_arrays(arrays))
    elif levels:  # a range is only described
        numbers = pd.RangeIndex(levels[0]["start"], levels[0]["stop"], levels[0]["step"], name=levels[0]["name"])
        if len(numbers) == len(frame):
            frame = frame.set_axis(numbers)
    if len(metadata.get("column_indexes", ())) > 1:  # each heading is then a tuple, written as text
        frame = frame.set_axis([ast.literal_eval(name) for name in frame.columns], axis=1)
    return frame
