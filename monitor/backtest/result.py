"""What `replay` returns."""

import os
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

from bubblewatch.core.errors import InputError
from bubblewatch.core.records import Alert, Notice, Root
from bubblewatch.sinks.export import files
from bubblewatch.sinks.export.frames import rows_to_frame
from bubblewatch.sinks.results import SeriesResult
from bubblewatch.sinks.text.status import trigger_sentence
from bubblewatch.sinks.text.tables import format_table

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure

_COLUMNS = {
    "readings": ("time", "value", "bsadf", "threshold", "p_value", "adf", "window_start", "direction"),
    "alerts": (*Alert._fields, "message"),
    "episodes": (
        "direction",
        "start",
        "peak",
        "end",
        "peak_bsadf",
        *Root._fields,
        "severity",
        "escalated",
        "rise",
        "robust_p_value",
    ),
    "notices": Notice._fields,
    "rejected": ("time", "value", "reason", "detail"),
}
_SHOWN = 10  # episodes of one series in the summary


class Result:
    """`readings`, `alerts`, `episodes`, `notices` and `rejected` are DataFrames, each with a column `series`."""

    def __init__(self, results: list[SeriesResult], rejected: list[dict[str, Any]], title: str = "") -> None:
        self._results = results
        self._rejected = rejected
        self._title = title

    @cached_property
    def readings(self) -> "pd.DataFrame":
        """One row for each observation. `value` is as read; `bsadf` is NaN during warm-up."""
        import pandas as pd

        frames = [result.reading_frame() for result in self._results]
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
    def rejected(self) -> "pd.DataFrame":
        return self._frame("rejected")

    @property
    def settings(self) -> dict[str, dict[str, Any]]:
        """By series, with every default filled in."""
        return {result.name: result.settings.model_dump(mode="json") for result in self._results}

    def to_dict(self) -> dict[str, Any]:
        """What `replay --json` prints."""
        return {
            "series": [
                {"name": result.name, "settings": result.settings.model_dump(mode="json"), "state": result.state()}
                | {"trigger": result.summary.trigger_price}
                | {table: self._rows(result, table) for table in _COLUMNS}
                for result in self._results
            ]
        }

    def to_csv(self, path: str | os.PathLike[str], table: str = "readings") -> None:
        """Write `readings`, `episodes`, `alerts`, `notices` or `rejected`. No name can turn into a formula."""
        if table not in _COLUMNS:
            raise InputError(f"no table {table!r}: choose from {', '.join(_COLUMNS)}")
        files.write_csv(Path(path), *self._table(table))

    def to_html(self, path: str | os.PathLike[str]) -> None:
        """Write a self-contained report."""
        from bubblewatch.sinks.report.pages import report

        files.write_atomically(Path(path), report(self._results, self._title).encode(errors="replace"))

    def plot(self, series: str | None = None) -> "Figure":
        """A matplotlib figure of one series or, for a panel, of who was explosive when."""
        from bubblewatch.sinks.report import figures

        results = [result for result in self._results if series in (None, result.name)]
        if not results:
            raise InputError(f"no series {series!r}; the result has {', '.join(map(repr, self.settings))}")
        return figures.of_series(results[0]) if len(results) == 1 else figures.of_panel(results)

    def __repr__(self) -> str:
        if len(self._results) > 1:
            return format_table([result.overview_row() for result in self._results])
        result = self._results[0]
        rows = [
            {
                name: row[name]
                for name in (*_COLUMNS["episodes"][:5], "doubling_time", "severity", "rise", "robust_p_value")
            }
            for row in result.episode_rows()
        ]
        rows = [row | {"end": row["end"] or "open"} for row in rows]
        heading = f"Episodes (the last {_SHOWN} of {len(rows)}):" if len(rows) > _SHOWN else "Episodes:"
        return (
            f"{result.state()} {trigger_sentence(result.summary)}".rstrip()
            + "\n\n"
            + (f"{heading}\n{format_table(rows[-_SHOWN:])}" if rows else "No episodes.")
        )

    def _rows(self, result: SeriesResult, table: str) -> list[dict[str, Any]]:
        if table == "rejected":
            return [row for row in self._rejected if row["series"] == result.name]
        return {
            "readings": result.reading_rows,
            "alerts": result.alert_rows,
            "notices": result.notice_rows,
            "episodes": result.episode_rows,
        }[table]()

    def _table(self, table: str) -> tuple[list[str], list[dict[str, Any]]]:
        rows = [{"series": result.name} | row for result in self._results for row in self._rows(result, table)]
        return list(dict.fromkeys(("series", *_COLUMNS[table], *(rows[0] if rows else ())))), rows

    def _frame(self, table: str) -> "pd.DataFrame":
        return rows_to_frame(*self._table(table), dated=self._results[0].axis.dated)
