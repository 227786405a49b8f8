"""What `replay` returns."""

import os
from collections import Counter
from collections.abc import Iterator
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

from bubblewatch.core.detection.untested import UntestedSpan
from bubblewatch.core.errors import InputError
from bubblewatch.core.records import Alert, Notice
from bubblewatch.core.result import SeriesResult
from bubblewatch.core.revision_effect import revision_effect
from bubblewatch.core.wording import format_years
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
from bubblewatch.sinks.text.summary import Summary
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
# What a printed result shows of one series' episodes, and under which headings.
_PRINTED_COLUMNS = {
    "direction": "direction",
    "severity": "grade",
    "start": "start",
    "peak": "peak",
    "end": "end",
    "rise": "rise",
    "robust_p_value": "robust p",
}
_MAX_PRINTED_EPISODES = 10


class Result:
    """What `replay` returns. It prints as a summary, and shows as a table in a notebook.

    `result["spain"]` is the result of one series, and iterating gives the series' names.

    Attributes
    ----------
    readings, episodes, alerts, notices, untested, rejected : DataFrame
        Each has a column `series`.
    real_time, real_time_notices : DataFrame
        What was seen at the time, in a backtest on vintages.
    settings : dict
        Each series' settings.

    Examples
    --------
    >>> from bubblewatch import replay, simulate
    >>> result = replay(simulate("psy", paths=2, seed=1), column="price")
    >>> list(result)
    ['psy-1', 'psy-2']
    >>> len(result["psy-2"].readings)
    120
    >>> len(result["psy-2"].plot().axes)
    2
    """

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
        """One row for each onset and each end, as the service would have sent it."""
        return self._frame("alerts")

    @cached_property
    def episodes(self) -> "pd.DataFrame":
        """`start` is the first reading above the threshold and `end` the first back below, missing while open."""
        return self._frame("episodes")

    @cached_property
    def notices(self) -> "pd.DataFrame":
        """One row for each other event, such as an escalation, a jump or a gap."""
        return self._frame("notices")

    @cached_property
    def untested(self) -> "pd.DataFrame":
        """The spans without a verdict, each from `start` to `end` inclusive, and the `reason`."""
        return self._frame("untested")

    @cached_property
    def rejected(self) -> "pd.DataFrame":
        """One row for each observation that could not be used, with its `reason`."""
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
        """Draw one series with its statistic and episodes or, for a panel, who was explosive when.

        Parameters
        ----------
        series : str, optional
            The series to draw, of a panel.
        ax : Axes or sequence of Axes, optional
            Where to draw. One Axes gets the price with its episodes, and further ones get the panels below it.
        title, unit, source : str
            Replace the chart's own title, unit and source line.

        Returns
        -------
        matplotlib.figure.Figure
            Save it with its method `savefig`.
        """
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

    def summary(self) -> Summary:
        """Return where the series stands and its latest episodes; or, for a panel, a row for each series."""
        revisions = revisions_sentence(self._results)
        if len(self._results) > 1:
            rows = [overview_row(result) for result in self._results]
            paragraphs = [format_table(rows), revisions]
        else:
            result = self._results[0]
            rows = _printed_episodes(result)
            sentences = f"{state_sentence(result)} {trigger_sentence(result.state)}".rstrip()
            paragraphs = [
                sentences,
                _episode_table(rows, result),
                _notices_sentence(result),
                untested_sentence(result),
                revisions,
            ]
        return Summary("\n\n".join(filter(None, paragraphs)), rows)

    def __repr__(self) -> str:
        return str(self.summary())

    def _repr_html_(self) -> str:
        return self.summary().html()

    def __getitem__(self, name: str) -> "Result":
        chosen = [result for result in self._results if result.name == name]
        if not chosen:
            raise KeyError(f"no series {name!r}; the result has {', '.join(map(repr, self))}")
        return Result(chosen, [row for row in self._rejected if row["series"] == name], self._title)

    def __iter__(self) -> Iterator[str]:
        return (result.name for result in self._results)

    def __len__(self) -> int:
        return len(self._results)

    def _ipython_key_completions_(self) -> list[str]:
        return list(self)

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


def _printed_episodes(result: SeriesResult) -> list[Row]:
    rows = [row | {"end": row["end"] or "open"} for row in episode_rows(result)]
    return [{heading: row[name] for name, heading in _PRINTED_COLUMNS.items()} for row in rows]


def _episode_table(rows: list[Row], result: SeriesResult) -> str:
    """Return the latest episodes as a table under a heading."""
    if not rows:
        confirm = result.settings.confirm
        was_above = result.readings.above.any()
        return (
            f"No episodes: one needs {confirm} readings in a row above the threshold." if was_above else "No episodes."
        )
    heading = "Episodes:"
    if len(rows) > _MAX_PRINTED_EPISODES:
        heading = f"Episodes (the last {_MAX_PRINTED_EPISODES} of {len(rows)}):"
    key = (
        f"The peak is the highest reading. The rise is the largest over {format_years(result.settings.rise_years)}. "
        "A robust p of 0.05 or less means that the stricter check confirmed the episode."
    )
    return f"{heading}\n{format_table(rows[-_MAX_PRINTED_EPISODES:])}\n{key}"


def _notices_sentence(result: SeriesResult) -> str:
    counts = Counter(notice.kind for notice in result.notices)
    listed = ", ".join(f"{count:,} {kind}" for kind, count in counts.items())
    return f"Notices: {listed}. The report and the JSON list them." if counts else ""
