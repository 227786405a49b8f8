"""Finds the rows of a parsed message, and reads each as an observation, by the expressions of `fields`."""

import re
from collections.abc import Callable, Iterable
from itertools import repeat
from typing import Any, NoReturn

from bubblewatch.core.errors import Rejection
from bubblewatch.core.records import Observation, storable_inputs
from bubblewatch.sources.config import Fields
from bubblewatch.sources.kafka.decode import native
from bubblewatch.sources.kafka.decode.coerce import as_name, as_number, as_scaled_decimal, as_time
from bubblewatch.sources.kafka.decode.expressions import compile_selector

Item = Observation | Rejection
_INDEXES_A_LIST = re.compile(r"^[\[@]|[(, ]@?\[-?\d")  # an expression that takes a list apart itself


class RowReader:
    def __init__(self, fields: Fields, read_key: Callable[[Any], Any]) -> None:
        self._fields = fields
        self.time_unit = "ms" if fields.time == "$timestamp" else fields.time_unit
        self._series = compile_selector(fields.series, read_key)
        self._time = compile_selector(fields.time, read_key)
        self._value = compile_selector(fields.value, read_key)
        self._each = compile_selector(fields.each, read_key) if fields.each else None
        self._where = compile_selector(fields.where, read_key) if fields.where else None
        # `inputs` is either one expression that finds an object of them all, or an expression for each name.
        self.all_inputs = compile_selector(fields.inputs, read_key) if isinstance(fields.inputs, str) else None
        named_inputs = {} if isinstance(fields.inputs, str) else fields.inputs
        self._named_inputs = {name: compile_selector(text, read_key) for name, text in named_inputs.items()}
        self._list_is_one_row = bool(_INDEXES_A_LIST.search(fields.value))

    def read(self, message: Any, record: Any) -> list[Item]:
        """Return the items of the rows that pass `where`. Raises `Rejection` if the rows cannot be found."""
        items: list[Item] = []
        for row in self._rows(message, record):
            try:
                if not self._where or self._where(row, message, record):
                    items += self._read_row(row, message, record)
            except Rejection as rejection:
                items.append(rejection)
        return items

    def has_many_rows(self, message: Any) -> bool:
        return self._each is not None or (type(message) is list and not self._list_is_one_row)

    def _rows(self, message: Any, record: Any) -> list[Any]:
        if not self._each:
            is_list_of_rows = type(message) is list and not self._list_is_one_row
            return message if is_list_of_rows else [message]
        rows = self._each(message, message, record)
        if type(rows) is list:
            return rows
        if self._where and not self._where(message, message, record):
            return []
        raise Rejection("malformed", f"`each` finds no list at {self._fields.each!r}")

    def _read_row(self, row: Any, message: Any, record: Any) -> list[Item]:
        series = self._series(row, message, record)
        time = self._time(row, message, record)
        value = self._value(row, message, record)
        inputs = None
        if self._named_inputs:
            inputs = {name: select(row, message, record) for name, select in self._named_inputs.items()}
        elif self.all_inputs:
            inputs = self.all_inputs(row, message, record)
        if type(value) is list:
            return self._read_columns(series, time, value, inputs, record)
        return [self._item(series, time, value, inputs, record)]

    def _read_columns(self, series: Any, time: Any, values: list[Any], inputs: Any, record: Any) -> list[Item]:
        """Read a list of values, beside which each other field has a list too, or one cell for them all."""
        count = len(values)
        input_cells = list(inputs.values()) if self._named_inputs else [inputs]
        # JMESPath drops nulls, which would shift one list against the others.
        if any(type(cell) is list and len(cell) != count for cell in (series, time, *input_cells)):
            raise Rejection("malformed", "the fields find lists of different lengths: use `each` to go through them")
        if count > 1 and type(series) is not list and type(time) is not list:
            raise Rejection("malformed", "the value is a list, not a number")

        inputs_column = _as_column(inputs, count)
        if self._named_inputs:
            input_rows = zip(*(_as_column(cell, count) for cell in input_cells), strict=True)
            inputs_column = [dict(zip(self._named_inputs, cells, strict=True)) for cells in input_rows]
        series_column = _as_column(series, count)
        time_column = _as_column(time, count)
        return list(map(self._item, series_column, time_column, values, inputs_column, repeat(record)))

    def _item(self, series: Any, time: Any, value: Any, inputs: Any, record: Any) -> Item:
        try:
            if series is None:
                _refuse_missing("series", self._fields.series)
            if time is None:
                _refuse_missing("time", self._fields.time)
            if value is None:
                _refuse_missing("value", self._fields.value)
            day, moment = as_time(time, self.time_unit)
            numeric_inputs = None if inputs is None else _as_inputs(inputs)
            if self._fields.decimal_scale is not None:
                value = as_scaled_decimal(value, self._fields.decimal_scale)
            number = as_number(value, "the value")
            return Observation(as_name(series), day, number, numeric_inputs, native.sent_at(record.timestamp), moment)
        except Rejection as rejection:
            return rejection


def _as_column(cell: Any, count: int) -> Iterable[Any]:
    return cell if type(cell) is list else repeat(cell, count)


def _as_inputs(cells: Any) -> dict[str, float] | None:
    """Return the inputs as numbers without the empty ones, or None if none is left."""
    if type(cells) is not dict:
        raise Rejection("malformed", "the inputs are not an object of names and numbers")
    if not cells:
        return None
    numbers = {
        name: as_number(cell, f"the input {name[:60]!r}") for name, cell in cells.items() if cell not in (None, "")
    }
    return storable_inputs(numbers) or None


def _refuse_missing(field: str, expression: str) -> NoReturn:
    raise Rejection("malformed", f"the {field} is missing: {expression!r} finds nothing")
