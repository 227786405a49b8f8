"""Parquet files."""

import io
from dataclasses import replace

from bubblewatch.core.errors import InputError
from bubblewatch.reader.formats import frames
from bubblewatch.reader.formats.base import MAX_CELLS, Grid, check_size


def matches(data: bytes) -> bool:
    return data.startswith(b"PAR1")


def read(data: bytes) -> list[Grid]:
    import pyarrow.parquet

    try:
        file = pyarrow.parquet.ParquetFile(io.BytesIO(data))
        check_size(file.metadata.num_rows * file.metadata.num_columns, MAX_CELLS, "cells")
        grid = frames.to_grid(file.read().to_pandas())
    except InputError:
        raise
    except Exception as error:  # damage to the metadata that pandas keeps in the file raises anything
        raise InputError(f"cannot open the Parquet file ({str(error)[:200]})") from None
    return [replace(grid, lines_are_labels=False)]
