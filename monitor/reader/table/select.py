"""Which of a file's sheets or tables holds the prices."""

from bubblewatch.core.errors import InputError, NeedsOption
from bubblewatch.reader.formats.grid import Grid
from bubblewatch.reader.options import ReadOptions
from bubblewatch.reader.table.header import Table, find_table, format_names
from bubblewatch.reader.table.stacked import unstacked
from bubblewatch.reader.times.detect import find_timeline


def pick(grids: list[Grid], options: ReadOptions, notes: list[str], warnings: list[str]) -> Table:
    if options.table and len(grids) > 1 and grids[0].sheet is None:  # JSON's
        return find_table(_named(grids, options.table))
    stack = unstacked(grids[0] if len(grids) == 1 else _only(grids, options, notes))
    if options.table:
        return find_table(_named(stack, options.table))
    if len(stack) > 1:
        warnings.append(
            f"the file stacks {len(stack)} tables, and the first was read: --table picks from {_titles(stack)}"
        )
    return find_table(stack[0])


def _titles(grids: list[Grid]) -> str:
    return format_names([grid.title or str(number) for number, grid in enumerate(grids, 1)])


def _named(grids: list[Grid], wanted: str) -> Grid:
    """By its title, its number from 1, or a part of its title."""
    titles = [grid.title.casefold() for grid in grids]
    text = " ".join(wanted.casefold().split())
    for found in (
        [i for i, title in enumerate(titles) if title == text],
        [i for i in range(len(grids)) if str(i + 1) == text],
        [i for i, title in enumerate(titles) if text in title],
    ):
        if len(found) == 1:
            return grids[found[0]]
    raise InputError(f"{wanted!r} names no one table: pass --table with a number, or one of {_titles(grids)}")


def _only(grids: list[Grid], options: ReadOptions, notes: list[str]) -> Grid:
    """The only one that holds a table or, of several, the only one with dates."""
    tables = []
    dated = []
    for one in grids:
        try:
            sheet = find_table(unstacked(one)[0])
            if len(sheet.lines) > 2:
                tables.append(one)
                if (one.sheet is None or any(c.named for c in sheet.columns)) and find_timeline(sheet, options).times:
                    dated.append(one)
        except InputError:
            continue
    found = dated or tables
    kind = "table" if grids[0].sheet is None else "sheet"
    found = [one for one in found if one.title == "prices"] or found  # beside market caps and volumes
    names = [one.sheet or one.title or str(grids.index(one) + 1) for one in found or grids]
    if len(found) != 1:
        raise NeedsOption(
            f"which {kind} holds the prices? Pass --{kind} with one of {format_names(names)}", {kind: names[0]}
        )
    notes.append(f"{kind} {names[0]!r}")
    return found[0]
