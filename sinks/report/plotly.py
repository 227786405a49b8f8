"""The scripts behind the interactive charts, and the data that they draw."""

import base64
import hashlib
from functools import cache
from html import escape
from importlib import metadata, resources
from pathlib import Path
from textwrap import wrap
from typing import Any, NamedTuple

from bubblewatch.core.periods import EPOCH_DAY
from bubblewatch.core.result import SeriesResult
from bubblewatch.sinks.export.rows import nullable
from bubblewatch.sinks.report.panels import Panel, Span, panels_of, spans_of

_BASE_POLICY = (
    "default-src 'none'; style-src 'unsafe-inline'; img-src 'self' data:; form-action 'self'; base-uri 'none'"
)
_TOOLTIP_WIDTH = 44  # characters
_STATISTIC_DECIMALS = 4


class Mark(NamedTuple):
    """A notice or a revision, shown on the price's line."""

    day: int
    value: float
    tooltip: str


@cache
def scripts() -> dict[str, str]:
    """Return the text of each script by its name. Plotly's bundle is read without importing Plotly."""
    bundle = Path(str(metadata.distribution("plotly").locate_file("plotly/package_data/plotly.min.js")))
    charts = resources.files(__package__) / "templates" / "charts.js"
    return {"plotly.js": bundle.read_text(encoding="utf-8"), "charts.js": charts.read_text(encoding="utf-8")}


@cache
def script_hashes() -> dict[str, str]:
    """Return the SHA-256 of each script by its name, in base 64."""
    hashes = {}
    for name, text in scripts().items():
        digest = hashlib.sha256(text.encode()).digest()
        hashes[name] = base64.b64encode(digest).decode()
    return hashes


def content_security_policy(charts: str) -> str:
    """Return a policy under which no other script can run, and nothing can be fetched.

    `charts` says how the page gets the scripts: `inline`, `served`, or empty if it has none.
    """
    if not charts:
        return _BASE_POLICY
    sources = "'self'"
    if charts == "inline":
        sources = " ".join(f"'sha256-{digest}'" for digest in script_hashes().values())
    return f"{_BASE_POLICY}; script-src {sources}"


def chart_data(result: SeriesResult, revisions: list[tuple[int, str]]) -> dict[str, Any]:
    """Return what charts.js draws. `revisions` holds the day and the description of each revision to mark.

    Times are days since 1970, or row numbers. Text is escaped, since Plotly reads tags in it.
    A `Span` or a `Mark` becomes a JSON array, which `readData` in charts.js names again.
    """
    origin = EPOCH_DAY if result.axis.dated else result.axis.origin
    value_by_day = dict(zip(result.days, result.history.values, strict=True))

    def marks(events: list[tuple[int, str]]) -> list[Mark]:
        return [Mark(day - origin, value_by_day[day], _tooltip(text)) for day, text in events if day in value_by_day]

    notices = [(notice.time, f"{notice.kind}: {notice.message}") for notice in result.notices]
    return {
        "dated": result.axis.dated,
        "days": [day - origin for day in result.days],
        "panels": [_panel_data(panel) for panel in panels_of(result)],
        "spans": [Span(span.first - origin, span.last - origin, span.grade) for span in spans_of(result)],
        "marks": {"notice": marks(notices), "revision": marks(revisions)},
    }


def _panel_data(panel: Panel) -> dict[str, Any]:
    line = panel.line
    threshold = None
    if panel.threshold is not None:  # a statistic is rounded to keep the page small, but a price is exact
        line = line.round(_STATISTIC_DECIMALS)
        threshold = nullable(panel.threshold.round(_STATISTIC_DECIMALS))
    return {
        "title": escape(panel.title, quote=False),
        "label": escape(panel.label, quote=False),
        "log": panel.log,
        "line": nullable(line),
        "threshold": threshold,
        "firstSeen": None if panel.first_seen is None else nullable(panel.first_seen.round(_STATISTIC_DECIMALS)),
    }


def _tooltip(text: str) -> str:
    return "<br>".join(escape(line, quote=False) for line in wrap(text, _TOOLTIP_WIDTH))
