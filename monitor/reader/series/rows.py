"""A series' rows, as they stand in its file."""

from collections.abc import Iterable, Iterator, Sequence
from itertools import compress, repeat
from operator import itemgetter
from typing import Any, NamedTuple, TypeVar, overload

from bubblewatch.core.records import Timestamp

_T = TypeVar("_T", bound=tuple[Any, ...])


class Row(NamedTuple):
    time: float  # in days; without dates, the row's number from 1
    value: float
    inputs: dict[str, float] | None
    line: int
    moment: Timestamp | None = None  # only of a tick


class Rows(Sequence[Row]):
    """In columns, which several series may share. A panel has too many rows to make an object of each."""

    def __init__(self, *columns: list[Any]) -> None:
        self.columns = columns

    def valued(self) -> "Rows":
        """Without those whose value is NaN."""
        present = [value == value for value in field_of(self, "value")]
        return self if all(present) else Rows(*(list(compress(column, present)) for column in self.columns))

    def __len__(self) -> int:
        return len(self.columns[0])

    def __iter__(self) -> Iterator[Row]:
        return tuples(Row, *self.columns)

    @overload
    def __getitem__(self, place: int) -> Row: ...
    @overload
    def __getitem__(self, place: slice) -> "Rows": ...
    def __getitem__(self, place: int | slice) -> "Row | Rows":
        cells: list[Any] = [column[place] for column in self.columns]
        return Rows(*cells) if isinstance(place, slice) else Row(*cells)


def field_of(rows: Sequence[Row], name: str) -> list[Any]:
    """That field of each row. The list may be shared, and must not be changed."""
    place = Row._fields.index(name)
    return rows.columns[place] if isinstance(rows, Rows) else list(map(itemgetter(place), rows))


def tuples(kind: type[_T], *columns: Iterable[Any]) -> Iterator[_T]:
    """Named tuples from columns, without a call into Python for each."""
    return map(tuple.__new__, repeat(kind), zip(*columns, strict=False))
