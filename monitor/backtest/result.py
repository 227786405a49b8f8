"""What `replay` returns."""

import os
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

from bubblewatch.core.detection.untested import UntestedSpan
from bubblewatch.core.errors import InputError
from bubblewatch.core.records import Alert, Notice
from bubblewatch.core.result import SeriesResult
from bubblewatch.core.revision_effect import revision_effect
from bubblewatch.sinks.export import files
from bubblewatch.sinks.export.frames import reading_frame, rows_to_frame
from bubblewatch.sinks.export.rows import (
    EPISODE_COLUMNS,
    Row,
    alert_rows,
    episode_rows,
    notice_rows,
    overview_row,
    reading_rows,
    real_time_notice_rows,
    real_time_rows,
    untested_rows,
)
from bubblewatch.sinks.text.sentences import revisions_sentence, state_sentence, untested_sentence
from bubblewatch.sinks.text.status import trigger_sentence
from bubblewatch.sinks.text.tables import format_table

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure

    from bubblewatch.sinks.report.figures import Plots

# The columns that each table has even when it is empty.
_COLUMNS = {
    "readings": ("time", "value", "bsadf", "threshold", "p_value", "adf", "window_start", "direction"),
    "alerts": (*Alert._fields, "against_explosive", "residual_explosive"),
    "episodes": EPISODE_COLUMNS,
    "notices": Notice._fields,
    "untested": UntestedSpan._fields,
    "rejected": ("time", "value", "reason", "detail"),
    "real_time": ("published", "time", "value", "bsadf", "threshold"),
    "real_time_notices": (*Notice._fields, "published"),
}
_ONLY_WITH_RELEASES = ("real_time", "real_time_notices")
_ROW_MAKERS = {
    "readings": reading_rows,
    "alerts": alert_rows,
    "episodes": episode_rows,
    "notices": notice_rows,
    "untested": untested_rows,
    "real_time": real_time_rows,
    "real_time_notices": real_time_notice_rows,
}
# What a printed result shows of one series' episodes.
_PRINTED_COLUMNS = (
    "direction",
    "start",
    "peak",
    "end",
    "peak_bsadf",
    "doubling_time",
    "severity",
    "rise",
    "robust_p_value",
)
_MAX_PRINTED_EPISODES = 10


class Result:
    """`readings`, `alerts`, `episodes`, `notices`, `untested` and `rejected` are DataFrames with a column `series`."""

    def __init__(self, results: list[SeriesResult], rejected: list[Row], title: str = "") -> None:
        self._results = results
        self._rejected = rejected
        self._title = title

    @cached_property
    def readings(self) -> "pd.DataFrame":
        """One row for each observation. `value` is as read; `bsadf` is NaN during warm-up."""
        import pandas as pd

        frames = [reading_frame(result) for result in self._results]
        return frames[0] if len(frames) == 1 else pd.concat(frames, ignore_index=True)

    @cached_property
    def alerts(self) -> "pd.DataFrame":
        return self._frame("alerts")

    @cached_property
    def episodes(self) -> "pd.DataFrame":
        """`start` is the first reading above the threshold and `end` the first back below, missing while open."""
        return self._frame("episodes")

    @cached_property
    def notices(self) -> "pd.DataFrame":
        return self._frame("notices")

    @cached_property
    def untested(self) -> "pd.DataFrame":
        """The spans without a verdict, each from `start` to `end` inclusive, and the `reason`."""
        return self._frame("untested")

    @cached_property
    def rejected(self) -> "pd.DataFrame":
        return self._frame("rejected")

    @cached_property
    def real_time(self) -> "pd.DataFrame":
        """The latest reading as it stood after each release. It is empty without `published` or `as_of`."""
        return self._frame("real_time")

    @cached_property
    def real_time_notices(self) -> "pd.DataFrame":
        """The notices that would have been raised at the time. `notices` has those of the last release."""
        return self._frame("real_time_notices")

    @property
    def settings(self) -> dict[str, dict[str, Any]]:
        """The settings of each series by its name, with every default filled in."""
        return {result.name: result.settings.model_dump(mode="json") for result in self._results}

    def to_dict(self) -> dict[str, Any]:
        """Return what `replay --json` prints."""
        return {"series": [self._series_dict(result) for result in self._results]}

    def to_csv(self, path: str | os.PathLike[str], table: str = "readings") -> None:
        """Write one of the result's tables, such as `readings` or `episodes`. No name becomes a formula."""
        if table not in _COLUMNS:
            raise InputError(f"no table {table!r}: choose from {', '.join(_COLUMNS)}")
        rows = self._all_rows(table)
        files.write_csv(Path(path), _columns_of(table, rows), rows)

    def to_html(self, path: str | os.PathLike[str]) -> None:
        """Write a self-contained report."""
        from bubblewatch.sinks.report.pages import report

        html = report(self._results, self._title)
        files.write_atomically(Path(path), html.encode(errors="replace"))

    def plot(
        self, series: str | None = None, *, ax: "Plots" = None, title: str = "", unit: str = "", source: str = ""
    ) -> "Figure":
        """Return a matplotlib figure of one series or, for a panel, of who was explosive when."""
        from bubblewatch.sinks.report.captions import Caption, source_line
        from bubblewatch.sinks.report.figures import series_figure
        from bubblewatch.sinks.report.heatmap import strip_of
        from bubblewatch.sinks.report.panel_figures import overview_figure

        results = [result for result in self._results if series in (None, result.name)]
        if not results:
            raise InputError(f"no series {series!r}; the result has {', '.join(map(repr, self.settings))}")
        caption = Caption(title, unit, source or source_line(result.state for result in results) or self._title)
        if len(results) == 1:
            return series_figure(results[0], caption, ax)
        return overview_figure([strip_of(result) for result in results], caption, ax, time_axis=results[0].axis)

    def __repr__(self) -> str:
        revisions = revisions_sentence(self._results)
        if len(self._results) > 1:
            paragraphs = [format_table([overview_row(result) for result in self._results]), revisions]
        else:
            result = self._results[0]
            sentences = f"{state_sentence(result)} {trigger_sentence(result.state)}".rstrip()
            paragraphs = [sentences, _episode_table(result), untested_sentence(result), revisions]
        return "\n\n".join(filter(None, paragraphs))

    def _series_dict(self, result: SeriesResult) -> dict[str, Any]:
        names = [table for table in _COLUMNS if result.real_time or table not in _ONLY_WITH_RELEASES]
        content = {
            "name": result.name,
            "settings": result.settings.model_dump(mode="json"),
            "state": state_sentence(result),
            "trigger": result.state.trigger_price,
            **{table: self._series_rows(result, table) for table in names},
        }
        if result.real_time:
            content["revision_effect"] = revision_effect(result, result.real_time)._asdict()
        return content

    def _series_rows(self, result: SeriesResult, table: str) -> list[Row]:
        if table == "rejected":
            return [row for row in self._rejected if row["series"] == result.name]
        return _ROW_MAKERS[table](result)

    def _all_rows(self, table: str) -> list[Row]:
        """Return the table's rows for every series, each with the series' name."""
        rows = []
        for result in self._results:
            rows += [{"series": result.name} | row for row in self._series_rows(result, table)]
        return rows

    def _frame(self, table: str) -> "pd.DataFrame":
        rows = self._all_rows(table)
        return rows_to_frame(_columns_of(table, rows), rows, dated=self._results[0].axis.dated)


def _columns_of(table: str, rows: list[Row]) -> list[str]:
    """Return the table's usual columns, and then any others of its first row, such as a model's estimate."""
    columns = ["series", *_COLUMNS[table]]
    if rows:
        columns += rows[0].keys()
    return list(dict.fromkeys(columns))


def _episode_table(result: SeriesResult) -> str:
    """Return the latest episodes as a table under a heading."""
    rows = episode_rows(result)
    if not rows:
        return "No episodes."
    heading = "Episodes:"
    if len(rows) > _MAX_PRINTED_EPISODES:
        heading = f"Episodes (the last {_MAX_PRINTED_EPISODES} of {len(rows)}):"
    printed_rows = []
    for row in rows[-_MAX_PRINTED_EPISODES:]:
        printed = {name: row[name] for name in _PRINTED_COLUMNS}
        printed["end"] = row["end"] or "open"
        printed_rows.append(printed)
    return f"{heading}\n{format_table(printed_rows)}"
