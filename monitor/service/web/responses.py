"""What a route is asked, and what it answers."""

from collections.abc import Collection, Mapping
from typing import NamedTuple
from urllib.parse import parse_qsl

from bubblewatch.core.errors import InputError
from bubblewatch.core.records import MAX_NAME
from bubblewatch.sinks.store import desk


class Reply(NamedTuple):
    status: int
    body: str
    kind: str = "text/plain"
    headers: Mapping[str, str] = {}


class NotFound(Exception):
    pass


class Query(dict[str, str]):
    """Its methods raise `InputError`, which becomes a 400."""

    @classmethod
    def of(cls, text: str, strict: bool) -> "Query":
        if not strict:
            return cls(parse_qsl(text.replace("%00", "").replace("\0", "")))
        try:
            pairs = parse_qsl(text, keep_blank_values=True, errors="strict", max_num_fields=20)
        except ValueError:
            raise InputError("the query is not UTF-8, or has too many parameters") from None
        for name, value in pairs:
            if "\0" in value or len(value) > MAX_NAME or sum(name == other for other, _ in pairs) > 1:
                raise InputError(f"{name[:40]!r} is given twice, is over {MAX_NAME} characters long, or holds a NUL")
        return cls(pairs)

    def only(self, names: Collection[str]) -> None:
        if unknown := [name for name in self if name not in names]:
            raise InputError(f"unknown parameter {unknown[0][:40]!r}: this route takes {', '.join(names)}")

    def whole(self, name: str, default: int, least: int, most: int) -> int:
        text = self.get(name, str(default))
        if not (text.isascii() and text.isdecimal() and len(text) < 19 and least <= int(text) <= most):
            raise InputError(f"{name} must be a whole number from {least} to {most:,}, not {text[:40]!r}")
        return int(text)

    def choice(self, name: str, options: Collection[str], default: str = "") -> str:
        if (text := self.get(name, default)) != default and text not in options:
            raise InputError(f"{name} must be one of {', '.join(options)}, not {text[:40]!r}")
        return text

    def filter(self) -> desk.SeriesFilter:
        return desk.SeriesFilter(
            self.get("q", "")[:MAX_NAME], self.get("group", ""), self.choice("state", desk.ALL_STATES)
        )
