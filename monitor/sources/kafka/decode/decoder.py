"""Reads any topic's records as observations, by the JMESPath expressions of its `fields`."""

import re
from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from decimal import Decimal
from itertools import repeat
from typing import Any, NamedTuple

import jmespath
from jmespath.exceptions import JMESPathError
from jmespath.functions import Functions, signature

from bubblewatch.core.errors import Rejection
from bubblewatch.core.records import Observation, new_tuple, storable_inputs
from bubblewatch.core.write_batch import MAX_PAYLOAD
from bubblewatch.sources.config import Fields, KafkaConfig, split_expression
from bubblewatch.sources.kafka.decode import native
from bubblewatch.sources.kafka.decode.coerce import as_name, as_number, as_scaled_decimal, as_time
from bubblewatch.sources.kafka.decode.envelopes import unwrapped
from bubblewatch.sources.kafka.decode.logical import variable_decimal
from bubblewatch.sources.kafka.decode.schemas import Part, Schemas, frame_of, is_framed, schema_header

Item = Observation | Rejection
_Pick = Callable[[Any, Any, Any], Any]  # from a row, its message and its record
_LARGEST_LIST = 2**23  # bytes
_BY_PLACE = re.compile(r"^[\[@]|[(, ]@?\[-?\d")  # an expression that takes a list apart itself
_KEY = re.compile(r"[A-Za-z_]\w*", re.ASCII)
_BRACE = ord("{")
_WRAPPED = re.compile(rb'"(payload|op)"')


class Read(NamedTuple):
    items: list[Item]
    records: Sequence[Any]  # the one that each item came from
    skipped: Counter[str]


class Decoder:
    """Without `fields`, a message must be in bubblewatch's own format, though it may be wrapped or framed."""

    def __init__(self, fields: Fields | None, schemas: Schemas | None = None) -> None:
        self._strict = fields is None
        self._schemas = schemas
        self._fields = fields = fields or Fields()
        self._unit = "ms" if fields.time == "$timestamp" else fields.time_unit
        self._series, self._time, self._value = map(self._compile, (fields.series, fields.time, fields.value))
        self._each, self._where = (self._compile(text) if text else None for text in (fields.each, fields.where))
        named = {} if isinstance(fields.inputs, str) else fields.inputs
        self._inputs = {name: self._compile(text) for name, text in named.items()}
        self._all_inputs = self._compile(fields.inputs) if isinstance(fields.inputs, str) else None
        self._by_place = bool(_BY_PLACE.search(fields.value))
        self._parts: tuple[Part, ...] = ("value", "key") if "$key" in fields.model_dump_json() else ("value",)
        keys = (fields.series, fields.time, fields.value)
        flat = all(map(_KEY.fullmatch, keys)) and not (self._strict or self._each or self._where or self._inputs)
        self._keys = keys if flat and fields.decimal_scale is None else None

    def prepare(self, records: Iterable[Any], *, ask: bool = True) -> None:
        """Raises `Outage` before any record is read, if the schema of one is unknown and cannot be asked for."""
        if not self._schemas:
            return
        for record in records:
            for part in self._parts:
                if not (getattr(record, "headers", None) or is_framed(getattr(record, part))):
                    continue
                try:
                    frame = frame_of(record, part)
                except Rejection:  # `read` reports it
                    continue
                if frame:
                    self._schemas.learn(frame.schema, ask=ask)

    def read(self, records: Iterable[Any]) -> Read:
        items: list[Item] = []
        origins: list[Any] = []
        skipped = Counter[str]()
        keys = self._keys
        for record in records:
            found = self._flat(record, keys) if keys else self._read(record)
            if isinstance(found, Observation):
                items.append(found)
                origins.append(record)
            elif isinstance(found, str):
                skipped[found] += 1
            else:
                items += found
                origins += [record] * len(found)
        return Read(items, origins, skipped)

    def content(self, record: Any, part: Part = "value") -> Any:
        """The JSON or Avro of a record's value or key, still in its envelope."""
        payload = getattr(record, part) or b""
        if len(payload) > _LARGEST_LIST:
            raise Rejection("too_large", f"the message has {len(payload):,} bytes; the limit is {_LARGEST_LIST:,}")
        if self._schemas and (frame := frame_of(record, part)):
            return self._schemas.decode(frame)
        if is_framed(payload):
            if payload[5:6] in b"{[" and payload[-1:] in b"}]":
                return native.parsed(payload[5:])
            raise Rejection("malformed", "the message starts as Avro from a schema registry does: set schema_registry")
        try:
            return native.parsed(payload)
        except Rejection as rejection:
            raise _with_registry_hint(rejection, record, part) from None

    def key(self, record: Any) -> Any:
        key = record.key
        if key is not None and (is_framed(key) or key[:1] in (b"{", b'"') or self._has_header(record, "key")):
            return unwrapped(self.content(record, "key"))
        try:
            return key and key.decode()
        except UnicodeDecodeError:
            raise Rejection("bad_name", "the message's key is not text") from None

    def _has_header(self, record: Any, part: Part) -> bool:
        """Return whether a header names a schema, and there is a registry to ask for it."""
        return self._schemas is not None and schema_header(record, part) is not None

    def _flat(self, record: Any, keys: tuple[str, str, str]) -> Observation | list[Item] | str:
        """The short way for a stream of trades. Anything else, a fault included, goes on as in `_read`."""
        payload = record.value
        if not payload or payload[0] != _BRACE or len(payload) > MAX_PAYLOAD:
            return self._read(record)
        if self._schemas and getattr(record, "headers", None) and self._has_header(record, "value"):
            return self._read(record)
        try:
            row = native.parsed(payload)
            whole = unwrapped(row)
        except Rejection as rejection:
            return [rejection]
        try:
            if whole is row and not (self._all_inputs and self._all_inputs(row, row, record) is not None):
                name = as_name(row[keys[0]])
                day, moment = as_time(row[keys[1]], self._unit)
                value = as_number(row[keys[2]], "the value")
                return new_tuple(Observation, (name, day, value, None, native.sent_at(record.timestamp), moment))
        except (KeyError, Rejection):
            pass
        return "tombstones" if whole is None else self._read_unwrapped(whole, record)

    def _read(self, record: Any) -> Observation | list[Item] | str:
        """Return its observation or its items, or why it is skipped."""
        payload = record.value
        if payload is None:
            return "tombstones"
        own_format = self._strict and not is_framed(payload)
        if own_format and self._schemas and getattr(record, "headers", None):
            own_format = not self._has_header(record, "value")
        if own_format:
            item = native.read(payload, record.timestamp)
            if isinstance(item, Observation):
                return item
            if item.reason != "malformed" or not _WRAPPED.search(payload):
                return [_with_registry_hint(item, record, "value")]
        try:
            content = self.content(record)
            whole = unwrapped(content)
        except Rejection as rejection:
            return [rejection]
        if whole is None and content is not None:
            return "tombstones"
        if own_format and whole is content:
            return [item]
        return self._read_unwrapped(whole, record)

    def _read_unwrapped(self, whole: Any, record: Any) -> list[Item] | str:
        try:
            items = self._items(whole, record)
        except Rejection as rejection:
            return [rejection]
        size = len(record.value)
        if size > MAX_PAYLOAD * max(1, len(items)) and not (self._each or self._is_list_of_rows(whole)):
            return [Rejection("too_large", f"the message has {size:,} bytes; the limit is {MAX_PAYLOAD:,}")]
        return items or "filtered"

    def _items(self, whole: Any, record: Any) -> list[Item]:
        if self._each:
            rows = self._each(whole, whole, record)
            if type(rows) is not list:
                if self._where and not self._where(whole, whole, record):
                    return []
                raise Rejection("malformed", f"`each` finds no list at {self._fields.each!r}")
        elif self._is_list_of_rows(whole):
            rows = whole
        else:
            rows = [whole]
        items: list[Item] = []
        for row in rows:
            try:
                if not self._where or self._where(row, whole, record):
                    items += self._in_row(row, whole, record)
            except Rejection as rejection:
                items.append(rejection)
        return items

    def _is_list_of_rows(self, whole: Any) -> bool:
        return type(whole) is list and not self._by_place

    def _in_row(self, row: Any, whole: Any, record: Any) -> list[Item]:
        cells = [self._series(row, whole, record), self._time(row, whole, record), self._value(row, whole, record)]
        if self._inputs:
            cells += [pick(row, whole, record) for pick in self._inputs.values()]
        elif self._all_inputs:
            cells.append(self._all_inputs(row, whole, record))
        if type(cells[2]) is list:
            return [self._item(one, record) for one in _side_by_side(cells)]
        return [self._item(cells, record)]

    def _item(self, cells: Sequence[Any], record: Any) -> Item:
        try:
            if cells[0] is None or cells[1] is None or cells[2] is None:
                name = ("series", "time", "value")[[cell is None for cell in cells].index(True)]
                raise Rejection("malformed", f"the {name} is missing: {getattr(self._fields, name)!r} finds nothing")
            day, moment = as_time(cells[1], self._unit)
            given = (
                dict(zip(self._inputs, cells[3:], strict=True))
                if self._inputs
                else cells[3]
                if len(cells) > 3
                else None
            )
            if given is not None and type(given) is not dict:
                raise Rejection("malformed", "the inputs are not an object of names and numbers")
            inputs = given and storable_inputs(
                {name: as_number(x, f"the input {name[:60]!r}") for name, x in given.items() if x not in (None, "")}
            )
            scale = self._fields.decimal_scale
            value = as_number(cells[2] if scale is None else as_scaled_decimal(cells[2], scale), "the value")
            sent = native.sent_at(record.timestamp)
            return Observation(as_name(cells[0]), day, value, inputs or None, sent, moment)
        except Rejection as rejection:
            return rejection

    def _compile(self, text: str) -> _Pick:
        root, path = split_expression(text)
        search = _searcher(path)
        roots: dict[str, _Pick] = {
            "": lambda row, whole, record: search(row),
            "message": lambda row, whole, record: search(whole),
            "key": lambda row, whole, record: search(self.key(record)),
            "topic": lambda row, whole, record: search(record.topic),
            "timestamp": lambda row, whole, record: search(record.timestamp if (record.timestamp or 0) > 0 else None),
        }
        return roots[root]


def _with_registry_hint(rejection: Rejection, record: Any, part: Part) -> Rejection:
    if rejection.reason != "malformed" or schema_header(record, part) is None:
        return rejection
    return Rejection("malformed", f"{rejection.detail}. A header names its schema: set schema_registry")


class _Functions(Functions):
    @signature({"types": []})
    def _func_to_number(self, value: Any) -> Any:
        """JMESPath's own would cut a decimal down to an integer."""
        number = value if type(value) is Decimal else variable_decimal(value)
        if number is None:
            return super()._func_to_number(value)  # type: ignore[misc]
        is_integer = number.adjusted() < 30 and number == number.to_integral_value()
        return int(number) if is_integer else float(number)


_OPTIONS = jmespath.Options(custom_functions=_Functions())


def _searcher(path: str) -> Callable[[Any], Any]:
    if _KEY.fullmatch(path):  # ten times as fast, for the usual case
        return lambda value: value.get(path) if type(value) is dict else None
    expression = jmespath.compile(path)

    def search(value: Any) -> Any:
        try:
            return expression.search(value, _OPTIONS)
        except (JMESPathError, ArithmeticError, RecursionError, TypeError, ValueError) as error:
            raise Rejection("malformed", f"{path!r} does not fit the message: {str(error)[:200]}") from None

    return search


def _side_by_side(cells: list[Any]) -> Iterable[Sequence[Any]]:
    """A list of values goes with lists of times and names. JMESPath drops nulls, which would shift one of them."""
    count = len(cells[2])
    if any(type(cell) is list and len(cell) != count for cell in cells):
        raise Rejection("malformed", "the fields find lists of different lengths: use `each` to go through them")
    if count > 1 and list not in (type(cells[0]), type(cells[1])):
        raise Rejection("malformed", "the value is a list, not a number")
    return zip(*(cell if type(cell) is list else repeat(cell, count) for cell in cells), strict=True)


def decoders_of(config: KafkaConfig) -> dict[str, Decoder]:
    contexts = {one.topic: one.schema_context for one in config.topics if one.schema_context}
    schemas = Schemas(config.schema_registry, contexts) if config.schema_registry else None
    return {topic: Decoder(fields, schemas) for topic, fields in config.fields_by_topic.items()}
