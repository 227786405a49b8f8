"""The reports and the pages. They load nothing from elsewhere, and can be read with scripts switched off."""

import re
import time
from datetime import UTC, date, datetime
from typing import Any

from jinja2 import Environment, PackageLoader, StrictUndefined
from markupsafe import Markup, escape

from bubblewatch.core.periods import EPOCH_DAY, iso, period_name
from bubblewatch.core.records.write_batch import SeriesState
from bubblewatch.core.result import SeriesResult
from bubblewatch.core.track_records import PanelCounts
from bubblewatch.core.wording import DIRECTION_WORDS
from bubblewatch.sinks.acts import MAX_NOTE, episode_key
from bubblewatch.sinks.export.rows import episode_rows
from bubblewatch.sinks.report import heatmap, plotly, series_view, svg
from bubblewatch.sinks.text import scores, status
from bubblewatch.sinks.text.sentences import state_headline
from bubblewatch.sinks.text.tables import format_number, printable

_MISSING = "–"  # an en dash
_MINUS = "−"
_DAYS_IN_MONTH = 30.44
_UNIT_SECONDS = {"d": 86_400, "h": 3600, "min": 60}


def render(template: str, charts: str = "", **values: Any) -> str:
    """Return a page's HTML. `charts` says how it gets the charts' scripts: `inline`, `served`, or empty for none."""
    return _environment.get_template(f"{template}.html").render(
        {"now": time.time(), "site": None} | values, charts=charts
    )


def report(results: list[SeriesResult], title: str) -> str:
    """Return the HTML report of a replay."""
    strips = [heatmap.strip_of(result, f"#series-{number}") for number, result in enumerate(results, 1)]
    first = min(strip.first for strip in strips)
    last = max(strip.last for strip in strips)
    axis = svg.Axis(first, last, results[0].axis)
    return render("report", "inline", results=results, title=title, axis=axis, heat=heatmap.heat_map(strips, axis))


def score_report(score: dict[str, Any]) -> str:
    """Return the HTML report of a score."""
    from bubblewatch.sinks.report import canvas, figures

    return render(
        "score",
        heading=scores.heading(score),
        rules=scores.rule_rows(score),
        by_rise=scores.rise_rows(score),
        conclusions=scores.conclusions(score),
        detectors=scores.detector_rows(score),
        settings=score["settings"],
        picture=canvas.data_url(figures.score_figure(score)),
    )


def _format_number(value: float | None) -> str:
    return _MISSING if value is None else format_number(value).replace("-", _MINUS, 1)


def _format_statistic(value: float | None) -> str:
    return _MISSING if value is None else f"{value:.2f}".replace("-", _MINUS)


def _format_percent(share: float | None) -> str:
    return _MISSING if share is None else f"{share:,.0%}".replace("-", _MINUS)


def _format_time(epoch_seconds: float) -> str:
    return f"{datetime.fromtimestamp(epoch_seconds, UTC):%Y-%m-%d %H:%M} UTC"


def _format_age(epoch_seconds: float) -> str:
    """Return how long ago that was, in the largest unit of which at least two have passed."""
    age = max(0, time.time() - epoch_seconds)
    for unit, seconds in _UNIT_SECONDS.items():
        if age >= 2 * seconds:
            return f"{age / seconds:.0f} {unit} ago"
    return f"{age:.0f} s ago"


def _format_age_of_day(day: int, now: float) -> str:
    days = EPOCH_DAY + int(now // 86_400) - day
    if days < 2 * _DAYS_IN_MONTH:
        return f"{days} days ago"
    if days < 24 * _DAYS_IN_MONTH:
        return f"{days / _DAYS_IN_MONTH:.0f} months ago"
    return f"{days / _DAYS_IN_MONTH / 12:.0f} years ago"


def _format_period(iso_date: str | None, state: SeriesState) -> str:
    return period_name(date.fromisoformat(iso_date).toordinal(), state.settings.frequency) if iso_date else ""


def _mark_code_spans(text: str) -> Markup:
    """Show a setting's name, which sentences put between backticks, as code. All other text stays text."""
    return Markup(re.sub(r"`([a-z_]+)`", r"<code>\1</code>", str(escape(text))))


def _format_setting(value: object) -> str:
    if isinstance(value, PanelCounts):
        return value.panel
    if isinstance(value, tuple):  # of names, or of pairs of an input and the series that it is joined from
        items = [item if isinstance(item, str) else " from ".join(item) for item in value]
        value = ", ".join(items)
    if value is None:
        return "none"
    return str(value) or "none"


_environment = Environment(
    loader=PackageLoader(__package__), autoescape=True, undefined=StrictUndefined, trim_blocks=True, lstrip_blocks=True
)
_environment.policies["json.dumps_kwargs"] = {"separators": (",", ":"), "allow_nan": False}
_environment.globals |= {
    "static_chart": svg.static_chart,
    "chart_data": plotly.chart_data,
    "scripts": plotly.scripts,
    "script_hashes": plotly.script_hashes,
    "content_security_policy": plotly.content_security_policy,
    "direction_words": DIRECTION_WORDS,
    "episode_rows": episode_rows,
    "state_headline": state_headline,
    "page_facts": series_view.page_facts,
    "timeline": series_view.timeline,
    "trigger_sentence": status.trigger_sentence,
    "trigger_text": status.trigger_text,
    "iso": iso,
    "clock": time.time,
    "episode_key": episode_key,
    "max_note": MAX_NOTE,
    "zip": zip,
}
_environment.filters |= {
    "number": _format_number,
    "statistic": _format_statistic,
    "percent": _format_percent,
    "count": "{:,}".format,
    "printable": printable,
    "ago": _format_age,
    "age": _format_age_of_day,
    "period": _format_period,
    "code_spans": _mark_code_spans,
    "setting": _format_setting,
    "utc_time": _format_time,
}
