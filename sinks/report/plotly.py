"""The scripts behind the charts, and the data that they draw."""

import base64
import hashlib
from functools import cache
from html import escape
from importlib import metadata, resources
from pathlib import Path
from textwrap import wrap
from typing import Any

from bubblewatch.core.periods import EPOCH_DAY
from bubblewatch.sinks.export.cells import nullable
from bubblewatch.sinks.report.panels import panels_of, spans
from bubblewatch.sinks.results import SeriesResult

_POLICY = "default-src 'none'; style-src 'unsafe-inline'; img-src data:; form-action 'self'; base-uri 'none'"


@cache
def scripts() -> dict[str, str]:
    """Plotly's own bundle, read without importing Plotly."""
    library = Path(str(metadata.distribution("plotly").locate_file("plotly/package_data/plotly.min.js")))
    own = resources.files(__package__) / "templates" / "charts.js"
    return {"plotly.js": library.read_text(encoding="utf-8"), "charts.js": own.read_text(encoding="utf-8")}


@cache
def digests() -> dict[str, str]:
    return {name: base64.b64encode(hashlib.sha256(text.encode()).digest()).decode() for name, text in scripts().items()}


def policy(charts: str) -> str:
    """`charts` is `inline`, `served` or empty. No other script can run, and nothing can be fetched."""
    allowed = " ".join(f"'sha256-{digest}'" for digest in digests().values()) if charts == "inline" else "'self'"
    return f"{_POLICY}; script-src {allowed}" if charts else _POLICY


def chart_data(result: SeriesResult, revisions: list[tuple[int, str]]) -> dict[str, Any]:
    """Times are days since 1970, or row numbers. Plotly reads tags in text, so that is escaped."""
    shift = EPOCH_DAY if result.axis.dated else result.axis.origin
    values = dict(zip(result.days, result.block.values, strict=True))
    marks = {"notice": [(n.time, f"{n.kind}: {n.message}") for n in result.notices], "revision": revisions}
    return {
        "dated": result.axis.dated,
        "days": [day - shift for day in result.days],
        "panels": [
            {
                "title": escape(panel.title, quote=False),
                "label": escape(panel.label, quote=False),
                "log": panel.log,
                "line": nullable(panel.line.round(4) if panel.threshold is not None else panel.line),
                "threshold": None if panel.threshold is None else nullable(panel.threshold.round(4)),
            }
            for panel in panels_of(result)
        ],
        "spans": [(first - shift, last - shift, grade) for first, last, grade in spans(result)],
        "marks": {
            kind: [(day - shift, values[day], _lines(text)) for day, text in found if day in values]
            for kind, found in marks.items()
        },
    }


def _lines(text: str) -> str:
    return "<br>".join(escape(line, quote=False) for line in wrap(text, 44))
