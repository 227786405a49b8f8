"""A source's bytes, and its name in messages."""

import os
import re
from collections.abc import Iterator
from contextlib import contextmanager
from typing import TypeGuard

from bubblewatch.core.errors import InputError
from bubblewatch.reader.formats import grid


@contextmanager
def errors_prefixed_with(source: str | os.PathLike[str]) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        name = "standard input" if source == "-" else source
        text = str(error)
        if is_url(source):
            from bubblewatch.clients.urls import secrets_in

            name = title_of(source)
            for secret in secrets_in(source, {}):
                text = text.replace(secret, "***") if len(secret) > 3 else text
        raise InputError(f"{name}: {text}") from None


def load_bytes(source: str | os.PathLike[str]) -> bytes:
    with errors_prefixed_with(source):
        if is_url(source):
            from bubblewatch.reader.fetch.download import download  # httpx is slow to import

            return download(source)
        return grid.load(os.fspath(source))


def is_url(source: object) -> TypeGuard[str]:
    return isinstance(source, str) and source.lower().startswith(("http://", "https://"))


def title_of(source: object) -> str:
    """A file's name, without its folder or a URL's query."""
    if is_url(source):
        return re.split("[?#]", source)[0].rpartition("/")[2].rpartition("@")[2]
    return os.path.basename(source) if isinstance(source, (str, os.PathLike)) and source != "-" else ""
