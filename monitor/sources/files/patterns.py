"""The paths and glob patterns of a `[[files]]` block."""

import glob
import os
from fnmatch import fnmatchcase
from pathlib import Path

from bubblewatch.core.records.source_names import FILE_PREFIX
from bubblewatch.core.records.write_batch import storable_text

_EXCEL_LOCK_PREFIX = "~$"  # Excel keeps such a file beside an open workbook


def matching_files(pattern: str) -> list[Path]:
    expanded = os.path.expanduser(pattern)
    if os.path.isfile(expanded):  # its name may hold characters that `glob` would take for wildcards
        names = [expanded]
    else:
        names = sorted(name for name in glob.glob(expanded, recursive=True) if os.path.isfile(name))
    return [Path(name).absolute() for name in names if not Path(name).name.startswith(_EXCEL_LOCK_PREFIX)]


def source_of(path: Path) -> str:
    return FILE_PREFIX + _as_text(path)


def matches(path: str, pattern: str) -> bool:
    """Return whether an absolute path fits the pattern. The file need not exist."""
    expanded = Path(os.path.expanduser(pattern))
    if path == _as_text(expanded.absolute()):
        return True
    escaped = Path(glob.escape(os.getcwd())) / expanded
    return _parts_match(Path(path).parts, Path(_as_text(escaped)).parts)


def _parts_match(parts: tuple[str, ...], patterns: tuple[str, ...]) -> bool:
    if not parts or not patterns:
        return parts == patterns
    if patterns[0] == "**":
        return len(patterns) == 1 or any(_parts_match(parts[skip:], patterns[1:]) for skip in range(len(parts)))
    return fnmatchcase(parts[0], patterns[0]) and _parts_match(parts[1:], patterns[1:])


def _as_text(path: Path) -> str:
    return storable_text(os.fsencode(path))
