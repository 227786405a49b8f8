"""The report and the status pages. They hold no script and ask for nothing outside themselves."""

import time
from datetime import UTC, datetime
from typing import Any

from jinja2 import Environment, PackageLoader, StrictUndefined

from bubblewatch.core.records import DIRECTION_WORDS
from bubblewatch.sinks import export, scores
from bubblewatch.sinks.report import figures, svg
from bubblewatch.sinks.results import SeriesResult

POLICY = "default-src 'none'; style-src 'unsafe-inline'; img-src data:; form-action 'self'; base-uri 'none'"


def _ago(moment: float) -> str:
    seconds = max(0, time.time() - moment)
    unit, size = next(pair for pair in (("d", 86_400), ("h", 3600), ("min", 60), ("s", 0)) if seconds >= 2 * pair[1])
    return f"{seconds / (size or 1):.0f} {unit} ago"


def _setting(value: object) -> str:
    return (", ".join(value) if isinstance(value, tuple) else "" if value is None else str(value)) or "none"


_pages = Environment(
    loader=PackageLoader(__package__), autoescape=True, undefined=StrictUndefined, trim_blocks=True, lstrip_blocks=True
)
_pages.globals |= {
    "chart": svg.chart,
    "direction_words": DIRECTION_WORDS,
    "policy": POLICY,
    "clock": time.time,
    "zip": zip,
}
_pages.filters |= {
    "number": lambda value: export.number(value).replace("-", "–" if value is None else "−", 1),
    "statistic": lambda value: "–" if value is None else f"{value:.2f}".replace("-", "−"),
    "percent": lambda share: "–" if share is None else f"{share:,.0%}".replace("-", "−"),
    "count": "{:,}".format,
    "printable": export.printable,
    "ago": _ago,
    "setting": _setting,
    "moment": lambda moment: f"{datetime.fromtimestamp(moment, UTC):%Y-%m-%d %H:%M} UTC",
}


def render(template: str, **values: Any) -> str:
    return _pages.get_template(f"{template}.html").render(values)


def report(results: list[SeriesResult], title: str) -> str:
    return render("report", results=results, title=title, axis=svg.Axis(results))


def score_report(content: dict[str, Any]) -> str:
    return render(
        "score",
        heading=scores.heading(content),
        rules=scores.rule_rows(content),
        reading=scores.reading_of(content),
        detectors=scores.comparison(content),
        settings=content["settings"],
        picture=figures.data_url(figures.of_score(content)),
    )
