"""The reports and the pages. They ask for nothing outside themselves, and read without their scripts."""

import time
from datetime import UTC, datetime
from typing import Any

from jinja2 import Environment, PackageLoader, StrictUndefined

from bubblewatch.core.periods import iso
from bubblewatch.core.records import DIRECTION_WORDS
from bubblewatch.sinks.report import heatmap, plotly, svg
from bubblewatch.sinks.report.panels import spans
from bubblewatch.sinks.results import SeriesResult
from bubblewatch.sinks.text import scores, status
from bubblewatch.sinks.text.tables import format_number, printable


def _ago(moment: float) -> str:
    seconds = max(0, time.time() - moment)
    unit, size = next(pair for pair in (("d", 86_400), ("h", 3600), ("min", 60), ("s", 0)) if seconds >= 2 * pair[1])
    return f"{seconds / (size or 1):.0f} {unit} ago"


def _setting(value: object) -> str:
    if isinstance(value, tuple):
        value = ", ".join(item if isinstance(item, str) else " from ".join(item) for item in value)
    return ("" if value is None else str(value)) or "none"


_pages = Environment(
    loader=PackageLoader(__package__), autoescape=True, undefined=StrictUndefined, trim_blocks=True, lstrip_blocks=True
)
_pages.policies["json.dumps_kwargs"] = {"separators": (",", ":"), "allow_nan": False}
_pages.globals |= {
    "chart": svg.chart,
    "direction_words": DIRECTION_WORDS,
    "chart_data": plotly.chart_data,
    "scripts": plotly,
    "outlook": status.trigger_sentence,
    "trigger_text": status.trigger_text,
    "iso": iso,
    "clock": time.time,
    "zip": zip,
}
_pages.filters |= {
    "number": lambda value: format_number(value).replace("-", "–" if value is None else "−", 1),
    "statistic": lambda value: "–" if value is None else f"{value:.2f}".replace("-", "−"),
    "percent": lambda share: "–" if share is None else f"{share:,.0%}".replace("-", "−"),
    "count": "{:,}".format,
    "printable": printable,
    "ago": _ago,
    "setting": _setting,
    "moment": lambda moment: f"{datetime.fromtimestamp(moment, UTC):%Y-%m-%d %H:%M} UTC",
}


def render(template: str, charts: str = "", **values: Any) -> str:
    """The charts' scripts are `inline`, `served` or left out."""
    return _pages.get_template(f"{template}.html").render(values, charts=charts)


def report(results: list[SeriesResult], title: str) -> str:
    strips = [
        heatmap.Strip(
            r.name,
            f"#series-{n}",
            r.settings.group,
            r.days[0],
            r.days[-1],
            spans(r),
            (r.open.severity or "fall") if r.open else "",
        )
        for n, r in enumerate(results, 1)
    ]
    axis = svg.Axis(
        min(s.first for s in strips), max(s.last for s in strips), results[0].axis.dated, results[0].axis.origin
    )
    return render("report", "inline", results=results, title=title, axis=axis, heat=heatmap.heat_map(strips, axis))


def score_report(content: dict[str, Any]) -> str:
    from bubblewatch.sinks.report import figures

    return render(
        "score",
        heading=scores.heading(content),
        rules=scores.rule_rows(content),
        reading=scores.reading_of(content),
        detectors=scores.comparison(content),
        settings=content["settings"],
        picture=figures.data_url(figures.of_score(content)),
    )
