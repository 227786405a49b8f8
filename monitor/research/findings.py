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
        if not any(table in series for series in self._content.get("series", ())):
            raise AttributeError(f"these findings have no {table}")
        rows = [{"series": series["name"]} | row for series in self._content["series"] for row in series[table]]
        dated = any(isinstance(row.get("time", row.get("start")), str) for row in rows[:1])
        return rows_to_frame(list(rows[0]) if rows else ["series", "direction", "start", "end"], rows, dated)
