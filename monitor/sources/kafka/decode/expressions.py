"""Compiles the JMESPath expressions of `fields`."""

import re
from collections.abc import Callable
from decimal import Decimal
from typing import Any

import jmespath
from jmespath.exceptions import JMESPathError
from jmespath.functions import Functions, signature

from bubblewatch.core.errors import Rejection
from bubblewatch.sources.config import split_expression
from bubblewatch.sources.kafka.decode.logical import variable_decimal

Selector = Callable[[Any, Any, Any], Any]  # takes a row, the message that holds it, and their Kafka record
PLAIN_KEY = re.compile(r"[A-Za-z_]\w*", re.ASCII)  # an expression that only names a field


def compile_selector(text: str, read_key: Callable[[Any], Any]) -> Selector:
    """Return a function that evaluates the expression. `read_key` decodes a record's key, for `$key`."""
    expression = split_expression(text)
    search = _compile_path(expression.path)
    by_root: dict[str, Selector] = {
        "": lambda row, message, record: search(row),
        "message": lambda row, message, record: search(message),
        "key": lambda row, message, record: search(read_key(record)),
        "topic": lambda row, message, record: search(record.topic),
        "timestamp": lambda row, message, record: search(record.timestamp if (record.timestamp or 0) > 0 else None),
    }
    return by_root[expression.root]


def _compile_path(path: str) -> Callable[[Any], Any]:
    if PLAIN_KEY.fullmatch(path):  # ten times as fast, for the usual case
        return lambda value: value.get(path) if type(value) is dict else None
    compiled = jmespath.compile(path)

    def search(value: Any) -> Any:
        try:
            return compiled.search(value, _OPTIONS)
        except (JMESPathError, ArithmeticError, RecursionError, TypeError, ValueError) as error:
            raise Rejection("malformed", f"{path!r} does not fit the message: {str(error)[:200]}") from None

    return search


class _Functions(Functions):
    @signature({"types": []})
    def _func_to_number(self, value: Any) -> Any:
        """Replace JMESPath's `to_number`, which would cut a decimal down to an integer."""
        number = value if type(value) is Decimal else variable_decimal(value)
        if number is None:
            return super()._func_to_number(value)  # type: ignore[misc]
        is_integer = number.adjusted() < 30 and number == number.to_integral_value()
        return int(number) if is_integer else float(number)


_OPTIONS = jmespath.Options(custom_functions=_Functions())
