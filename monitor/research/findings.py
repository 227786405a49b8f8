"""What the research functions return."""

from collections.abc import Iterator, Mapping
from typing import TYPE_CHECKING, Any

from bubblewatch.sinks.export.frames import rows_to_frame

if TYPE_CHECKING:
    import pandas as pd


class Findings(Mapping[str, Any]):
    """Prints as a short summary, and is a mapping in the shape of the command's `--json`."""

    def __init__(self, content: dict[str, Any], summary: str) -> None:
        self._content = content
        self._summary = summary

    def to_dict(self) -> dict[str, Any]:
        return self._content

    def __getitem__(self, key: str) -> Any:
        return self._content[key]

    def __iter__(self) -> Iterator[str]:
        return iter(self._content)

    def __len__(self) -> int:
        return len(self._content)

    def __repr__(self) -> str:
        return self._summary

    @property
    def readings(self) -> "pd.DataFrame":
        return self._frame("readings")

    @property
    def episodes(self) -> "pd.DataFrame":
        return self._frame("episodes")

    def _frame(self, table: str) -> "pd.DataFrame":
        """Return that table of every series as one frame, with a column `series`."""
        all_series = self._content.get("series", ())
        if not any(table in series for series in all_series):
            raise AttributeError(f"these findings have no {table}")
        rows = [{"series": series["name"]} | row for series in all_series for row in series[table]]
        if not rows:
            return rows_to_frame(["series", "direction", "start", "end"], rows, dated=False)
        first_row = rows[0]
        first_time = first_row.get("time", first_row.get("start"))
        return rows_to_frame(list(first_row), rows, dated=isinstance(first_time, str))
