"""Answers that come in pages: where the next page is, and how the pages make one file."""

import json
import re
from collections.abc import Iterator
from itertools import takewhile
from typing import Any

import httpx

from bubblewatch.core.errors import InputError
from bubblewatch.reader.formats import grid, json_records, json_stat

_ADVICE = "ask for fewer rows, or for larger pages; or pass --first-page-only to read just this one"
# Keys are compared in lower case, without punctuation.
_LINK_KEYS = {"next", "nexturl", "nexturi", "nextlink", "nexthref", "nextpage", "nextpageurl", "odatanextlink"}
_TOKEN_KEYS = {"nextpagetoken", "nexttoken", "nextcursor", "nextcursorid", "continuationtoken", "nextoffset"}
_MORE_KEYS = {"hasmore", "hasnext", "hasnextpage", "more", "moreavailable", "istruncated", "exceededtransferlimit"}
_PAGE_COUNT_KEYS = ("pages", "totalpages", "pagecount", "lastpage")
_METADATA_KEYS = {"links", "meta", "metadata", "paging", "pagination", "pageinfo", "page", "cursor", "info", "result"}


def next_page(url: httpx.URL, link: str | None, data: bytes) -> httpx.URL | None:
    """Return the address of the next page, or None after the last. `link` is from the header `Link`.

    Raises `InputError` if the answer says that there is more, but not where.
    """
    if link:
        return url.join(link)
    says_more = None
    for fields in _metadata(_parse(data)):
        if following := _link_in(fields, url) or _numbered_page(fields, url):
            return following
        says_more = says_more or next((key for key in fields if _says_more(key, fields[key])), None)
    if says_more:
        raise cannot_follow(f"its field {says_more!r} does not say where they are")
    return None


def cannot_follow(why: str) -> InputError:
    return InputError(f"the answer has more pages, but {why}: {_ADVICE}")


def _parse(data: bytes) -> Any:
    """Return the JSON, or None if the data are anything else."""
    if not json_records.is_one_value(data.rstrip()) or json_records.is_too_deep(data):
        return None
    try:
        return json.loads(data)
    except ValueError:
        return None


def _metadata(value: Any) -> Iterator[dict[str, Any]]:
    """Yield the fields of each object that may describe the paging. No row of data is among them."""
    if _is_metadata_and_rows(value):
        value = value[0]
    if not isinstance(value, dict):
        return
    fields = {re.sub(r"[\W_]", "", key.lower()): inner for key, inner in value.items()}
    yield fields
    for key in sorted(_METADATA_KEYS & fields.keys()):
        inner = fields[key]
        if key == "links" and isinstance(inner, list):
            yield from ({"next": link} for link in inner if isinstance(link, dict) and link.get("rel") == "next")
        yield from _metadata(inner)


def _is_metadata_and_rows(value: Any) -> bool:
    """Return whether it has the World Bank's layout: a list of one object and one list."""
    return isinstance(value, list) and len(value) == 2 and isinstance(value[0], dict) and not isinstance(value[1], dict)


def _link_in(fields: dict[str, Any], url: httpx.URL) -> httpx.URL | None:
    for key in sorted(_LINK_KEYS & fields.keys()):
        link = fields[key]
        if isinstance(link, dict):
            link = link.get("href") or link.get("url")
        # A cursor in base64 may hold a slash too, but no dot and no question mark.
        if isinstance(link, str) and re.search(r"^https?://|^\.*/|\?|\.(json|csv)$", link):
            return url.join(link)
    return None


def _numbered_page(fields: dict[str, Any], url: httpx.URL) -> httpx.URL | None:
    """Follow the World Bank's `page` and `pages`, or FRED's `offset`, `limit` and `count`."""
    page = _whole_number(fields.get("page", fields.get("currentpage")))
    pages = next(filter(None, (_whole_number(fields.get(key)) for key in _PAGE_COUNT_KEYS)), None)
    if page is not None and pages is not None:
        return url.copy_set_param("page", page + 1) if page < pages else None
    offset = _whole_number(fields.get("offset"))
    limit = _whole_number(fields.get("limit"))
    total = _whole_number(fields.get("total", fields.get("count")))
    asks_for_the_latest = "desc" in {value.lower() for value in url.params.values()}
    if offset is not None and limit and total and offset + limit < total and not asks_for_the_latest:
        return url.copy_set_param("offset", offset + limit)
    return None


def _whole_number(value: Any) -> int | None:
    text = str(value)
    return int(text) if text.isascii() and text.isdecimal() and len(text) < 19 else None


def _says_more(key: str, value: Any) -> bool:
    if key in _MORE_KEYS:
        return value is True
    return key in _LINK_KEYS | _TOKEN_KEYS and bool(value)


def join_pages(pages: list[bytes]) -> bytes:
    """Return one file that holds the rows of all the pages. Raises `InputError` if one is unlike the first."""
    if any(map(grid.is_binary, pages)):
        raise cannot_follow("they are not text")
    first = _parse(pages[0])
    if first is None:
        return _join_lines(pages)
    if json_stat.find_records(first) is not None:
        raise cannot_follow("pages of JSON-stat or SDMX cannot be joined")
    for number, page in enumerate(pages[1:], 2):
        if not _extend(first, _parse(page)):
            raise _unlike_the_first(number)
    return json.dumps(first).encode()


def _extend(whole: Any, page: Any) -> bool:
    """Add a page's rows to the whole, and return whether the page has them where the whole has."""
    if _is_metadata_and_rows(whole):
        return _is_metadata_and_rows(page) and _extend(whole[1], page[1] or [])
    if isinstance(whole, list) and isinstance(page, list):
        whole += page
        return True
    if not (isinstance(whole, dict) and isinstance(page, dict)):
        return False
    if json_records.is_keyed_by_time(whole):
        whole.update(page)
        return True
    keys = [key for key in page if key in whole and key not in (*json_records.NOT_ROWS, "links")]
    return sum(_extend(whole[key], page[key]) for key in keys) > 0


def _join_lines(pages: list[bytes]) -> bytes:
    """Each page may repeat the lines above the data."""
    first_lines = pages[0].splitlines()
    lines = list(first_lines)
    for number, page in enumerate(pages[1:], 2):
        page_lines = page.splitlines()
        repeated = len(list(takewhile(lambda pair: pair[0] == pair[1], zip(first_lines, page_lines, strict=False))))
        if not repeated and page.strip() and _shape(page_lines[0]) not in map(_shape, first_lines[1:]):
            raise _unlike_the_first(number)
        lines += page_lines[repeated:]
    return b"\n".join(lines) + b"\n"


def _shape(line: bytes) -> tuple[bytes, bool]:
    """Return a line's delimiters, and whether it holds a digit."""
    return re.sub(rb'"[^"]*"|[^,;\t|{}<]', b"", line), bool(re.search(rb"\d", line))


def _unlike_the_first(number: int) -> InputError:
    return InputError(f"page {number} of the answer is unlike the first in its layout, so no page was read")
