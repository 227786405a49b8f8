"""Messages name options as flags. Anywhere but on the command line, those are shown as keywords or TOML keys."""

import re
from contextvars import ContextVar

ON_COMMAND_LINE = ContextVar("on_command_line", default=False)
CONFIGURED_BY_FILE = ContextVar("configured_by_file", default=False)
_SWITCHES = {"all-columns", "ticks", "overwrite", "skip-bad-rows", "first-page-only"}
_WORDS = "annual|quarterly|monthly|weekly|daily|dmy|mdy|ymd|point|comma|first|last|percent|fraction|log|level"
_VALUE = rf"(?:(?<=--published )\w+|(?:{_WORDS})\b|[A-Z][a-z]+/[\w+-]+)"
# What is quoted is the user's own text, or a whole command.
_PARTS = re.compile(
    rf"""(?<!\w)'[^']*'|"[^"]*"|`[^`]*`|(?<![\w/-])--(?P<flag>[a-z]+(?:-[a-z]+)*)(?![\w./-]\w)"""
    rf"(?: (?P<values>{_VALUE}(?:(?:,| or) {_VALUE})*|\d+\b))?"
)


def flags_to_keywords(text: str) -> str:
    """Return the text as it should be shown to the present caller.

    >>> flags_to_keywords("pass --duplicates first or last, or --all-columns")
    'pass duplicates="first" or "last", or all_columns=True'
    """
    return text if ON_COMMAND_LINE.get() or "--" not in text else _PARTS.sub(_as_keyword, text)


def _as_keyword(found: re.Match[str]) -> str:
    flag = found["flag"]
    if not flag:
        return found[0]
    true = "true" if CONFIGURED_BY_FILE.get() else "True"
    values = true if flag in _SWITCHES else re.sub(_VALUE, r'"\g<0>"', found["values"] or "")
    if flag == "published" and found["values"]:
        values = f'"{found["values"]}"'
    return f"{flag.replace('-', '_')}={values}"
