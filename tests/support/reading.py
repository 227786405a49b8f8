"""Small files made in memory, and what the reader makes of them."""

import json

import pandas as pd
import pytest

from bubblewatch.core.periods import iso
from bubblewatch.reader.options import ReadOptions
from bubblewatch.reader.read import Reader
from support.data import bubbly

VALUES = bubbly(length=120).tolist()
DAYS = pd.bdate_range("2021-01-04", periods=120)


def read(content, frequency=None, **options):
    """Return each series' rows, and all the notes and warnings. `content` is bytes, text, or a value for JSON."""
    if not isinstance(content, (bytes, str)):
        content = json.dumps(content)
    if isinstance(content, str):
        content = content.encode()
    reader = Reader(ReadOptions(**options), frequency=frequency)
    rows_by_name = {}
    for series in reader.read(content):
        rows_by_name[series.name] = [(iso(int(row.time)), pytest.approx(row.value, rel=1e-12)) for row in series.rows]
    return rows_by_name, " ".join(reader.diagnostics.notes + reader.diagnostics.warnings)


def only(content, **options):
    (rows,) = read(content, **options)[0].values()
    return rows


def pairs(times=DAYS, values=VALUES):
    return [(str(t.date()), x) for t, x in zip(times, values, strict=True)]


def lines(form, header="", times=DAYS, values=VALUES):
    body = "".join(form.format(t=t, x=x) + "\n" for t, x in zip(times, values, strict=True))
    return f"{header}\n{body}" if header else body
