"""What the research functions return."""

from collections.abc import Iterator, Mapping
from typing import TYPE_CHECKING, Any

from bubblewatch.sinks.export.files import Rows
from bubblewatch.sinks.export.frames import rows_to_frame
from bubblewatch.sinks.text.summary import Summary
from bubblewatch.sinks.text.tables import format_table

if TYPE_CHECKING:
    import pandas as pd


class Findings(Mapping[str, Any]):
    """What `test`, `score`, `evaluate` and `sweep` return: a mapping in the shape of the command's `--json`.

    It prints as a summary, and shows as a table in a notebook. `findings["spain"]` gives the findings of one series,
    unless the JSON has a key of that name.

    Attributes
    ----------
    readings, episodes : DataFrame
        Those tables of every series, where the findings have them.

    Examples
    --------
    >>> from bubblewatch import simulate, test
    >>> findings = test(simulate("psy", paths=2, seed=1), column="price", paths=100)
    >>> findings["psy-2"]["explosive"] == findings["series"][1]["explosive"]
    True
    """

    def __init__(self, content: dict[str, Any], summary: str, table: Rows = ()) -> None:
        self._content = content
        self._summary = Summary(summary, table)

    def summary(self) -> Summary:
        """Return the findings as text, which a notebook shows with a table."""
        return self._summary

    def to_dict(self) -> dict[str, Any]:
        """Return what the command prints with `--json`."""
        return self._content

    def __getitem__(self, key: str) -> Any:
        if key in self._content:
            return self._content[key]
        all_series = self._all_series()
        for series in all_series:
            if series["name"] == key:
                return self._of_series(series)
        if len(all_series) == 1 and key in all_series[0]:
            return all_series[0][key]
        raise KeyError(key)

    def __contains__(self, key: object) -> bool:
        return key in self._content

    def __iter__(self) -> Iterator[str]:
        return iter(self._content)

    def __len__(self) -> int:
        return len(self._content)

    def __repr__(self) -> str:
        return str(self._summary)

    def _repr_html_(self) -> str:
        return self._summary.html()

    @property
    def readings(self) -> "pd.DataFrame":
        """One row for each observation."""
        return self._frame("readings")

    @property
    def episodes(self) -> "pd.DataFrame":
        """One row for each episode."""
        return self._frame("episodes")

    def _all_series(self) -> list[dict[str, Any]]:
        all_series = self._content.get("series")
        return all_series if isinstance(all_series, list) else []  # a score has only their number

    def _of_series(self, series: dict[str, Any]) -> "Findings":
        rows = [row for row in self._summary.table if row.get("series") == series["name"]]
        return Findings(self._content | {"series": [series]}, format_table(rows) if rows else "No episodes.", rows)

    def _frame(self, table: str) -> "pd.DataFrame":
        """Return that table of every series as one frame, with a column `series`."""
        all_series = self._all_series()
        if not any(table in series for series in all_series):
            raise AttributeError(f"these findings have no {table}")
        rows = [{"series": series["name"]} | row for series in all_series for row in series[table]]
        if not rows:
            return rows_to_frame(["series", "direction", "start", "end"], rows, dated=False)
        first_row = rows[0]
        first_time = first_row.get("time", first_row.get("start"))
        return rows_to_frame(list(first_row), rows, dated=isinstance(first_time, str))
