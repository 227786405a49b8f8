"""Records as the database holds them, with their nested parts as JSON text."""

import json
from collections.abc import Iterator, MutableMapping, Sequence
from datetime import date
from functools import lru_cache
from typing import Any

from bubblewatch.core.changes import HistoryRow, Revision, Summary
from bubblewatch.core.settings import Settings

_inputs_json = json.JSONEncoder(sort_keys=True).encode
_settings_of = lru_cache(maxsize=1024)(Settings.model_validate_json)
_SETTINGS, _STATE = (Summary._fields.index(name) for name in ("settings", "state"))
_INPUTS = HistoryRow._fields.index("inputs")
Row = tuple[Any, ...]


def summary_rows(summaries: Sequence[Summary]) -> list[Row]:
    # Series share a few settings objects, and hashing one costs more than this.
    shared = {id(summary.settings): summary.settings for summary in summaries}
    texts = {key: settings.model_dump_json() for key, settings in shared.items()}
    rows = []
    for summary in summaries:
        cells: list[Any] = list(summary)
        cells[_SETTINGS] = texts[id(summary.settings)]
        cells[_STATE] = json.dumps(summary.state) if summary.state else "{}"
        rows.append(tuple(cells))
    return rows


def summary_of(row: Sequence[Any]) -> Summary:
    cells: list[Any] = [cell.isoformat() if type(cell) is date else cell for cell in row]
    cells[_SETTINGS] = _settings_of(cells[_SETTINGS])
    cells[_STATE] = {} if cells[_STATE] == "{}" else json.loads(cells[_STATE])
    return Summary._make(cells)


def history_rows(rows: Sequence[HistoryRow]) -> list[Row]:
    return [(*row[:_INPUTS], _inputs_json(row.inputs), *row[_INPUTS + 1 :]) if row.inputs else row for row in rows]


def history_row_of(row: Sequence[Any]) -> HistoryRow:
    found = HistoryRow._make(row)
    return found._replace(time=str(found.time), inputs=row[_INPUTS] and json.loads(row[_INPUTS]))


def revision_row(revision: Revision) -> Row:
    old_inputs = _inputs_json(revision.old_inputs) if revision.old_inputs else None
    return tuple((revision._asdict() | {"old_inputs": old_inputs}).values())


class StoredInputs(MutableMapping[int, dict[str, float]]):
    """Parsed only when asked for: most series never use theirs, and parsing would slow a restart severalfold."""

    def __init__(self, texts: dict[int, Any]) -> None:
        self._by_day = texts

    def __getitem__(self, day: int) -> dict[str, float]:
        found = self._by_day[day]
        inputs: dict[str, float] = json.loads(found) if isinstance(found, str) else found
        return inputs

    def __setitem__(self, day: int, inputs: dict[str, float]) -> None:
        self._by_day[day] = inputs

    def __delitem__(self, day: int) -> None:
        del self._by_day[day]

    def __iter__(self) -> Iterator[int]:
        return iter(self._by_day)

    def __len__(self) -> int:
        return len(self._by_day)
