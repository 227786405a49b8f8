"""A source's bytes, and its name in messages."""

import os
import re
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TypeGuard

from bubblewatch.core.errors import InputError, NoRows
from bubblewatch.reader.formats.base import check_size, read_limited
from bubblewatch.reader.options import ReadOptions


def load_bytes(source: str | os.PathLike[str], options: ReadOptions | None = None) -> bytes:
    """Return the bytes of a path or a URL, or of standard input for `-`. An error names the source."""
    with errors_prefixed_with(source):
        if is_url(source):
            from bubblewatch.reader.fetch.download import download  # httpx is slow to import

            return download(source, options)
        return load_file(os.fspath(source))


def load_file(path: str | Path) -> bytes:
    """Return the bytes of a file, or of standard input for `-`."""
    try:
        if str(path) == "-":
            return read_limited(sys.stdin.buffer)
        file = Path(path).expanduser()
        check_size(file.stat().st_size)
        with file.open("rb") as stream:
            return read_limited(stream)
    except OSError as error:
        raise InputError(f"cannot read the file: {error.strerror}") from None


@contextmanager
def errors_prefixed_with(source: object) -> Iterator[None]:
    """Put the source's name before the message of any `InputError`, and strike out a URL's secrets."""
    try:
        yield
    except InputError as error:
        if not isinstance(source, (str, os.PathLike)):  # data in memory have no name
            raise
        name = "standard input" if source == "-" else source
        message = str(error)
        if is_url(source):
            from bubblewatch.clients.urls import secrets_in

            name = title_of(source)
            for secret in secrets_in(source, {}):
                if len(secret) > 3:
                    message = message.replace(secret, "***")
        raise (NoRows if isinstance(error, NoRows) else InputError)(f"{name}: {message}") from None


def is_url(source: object) -> TypeGuard[str]:
    return isinstance(source, str) and source.lower().startswith(("http://", "https://"))


def title_of(source: object) -> str:
    """Return a file's name, without its folder or a URL's query and login. Other sources have an empty title."""
    if is_url(source):
        without_query = re.split("[?#]", source)[0]
        last_segment = without_query.split("/")[-1]
        return last_segment.split("@")[-1]
    if isinstance(source, (str, os.PathLike)) and source != "-":
        return os.path.basename(source)
    return ""
