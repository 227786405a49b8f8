"""Stata's .dta files."""

import io
import re
import warnings
from dataclasses import replace

from bubblewatch.core.errors import InputError
from bubblewatch.reader.formats import frames
from bubblewatch.reader.formats.base import Grid

_SIGNATURE = re.compile(rb"<stata_dta>|[\x66-\x73][\x01\x02]\x01")
_LEFT_ALIGNED_DATE_FORMAT = re.compile(rb"%-(?P<format>t[cCdwmqhy][!-~]{0,40})\0")


def matches(data: bytes) -> bool:
    return bool(_SIGNATURE.match(data))


def read(data: bytes) -> list[Grid]:
    import pandas as pd

    # pandas does not take %-td for a date format. The second zero byte keeps the file's length.
    data = _LEFT_ALIGNED_DATE_FORMAT.sub(lambda match: b"%" + match["format"] + b"\0\0", data)
    try:
        with warnings.catch_warnings(action="ignore"):
            frame = pd.read_stata(io.BytesIO(data))
    except Exception as error:  # pandas passes on whatever a damaged file causes
        raise InputError(f"cannot open the Stata file ({type(error).__name__}): save it again, or as CSV") from None
    has_row_numbers = "index" in frame and frame["index"].tolist() == list(range(len(frame)))
    if has_row_numbers:
        frame = frame.drop(columns=["index"])
    return [replace(frames.to_grid(frame), lines_are_labels=False, from_stata=True)]
