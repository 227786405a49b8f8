"""Opens a workbook from standard input, as a script of its own.

A damaged or hostile file can make the parser ask for gigabytes and abort. That must not be the service's end.
"""

import io
import pickle
import sys
from contextlib import suppress
from typing import Any

MEMORY = 4 * 2**30


def sheets(data: bytes, wanted: str, most_cells: int) -> list[tuple[str, int, list[list[Any]]]] | str:
    """The name, first line and rows of the wanted sheet, or of each visible one; or what is wrong."""
    from python_calamine import CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

    book = CalamineWorkbook.from_filelike(io.BytesIO(data))
    known = [sheet for sheet in book.sheets_metadata if sheet.typ == SheetTypeEnum.WorkSheet]
    names = [sheet.name for sheet in known if sheet.visible == SheetVisibleEnum.Visible]
    if wanted:
        names = [sheet.name for sheet in known if sheet.name.strip().casefold() == wanted.strip().casefold()]
        if not names:
            return f"no sheet {wanted!r}; the workbook has {[sheet.name for sheet in known]}"
    found = []
    cells = 0
    for name in names:
        sheet = book.get_sheet_by_name(name)
        if (cells := cells + sheet.height * sheet.width) > most_cells:
            return f"the file holds more than the limit of {most_cells:,} cells: split it, or drop unused columns"
        found.append((name, (sheet.start or (0, 0))[0] + 1, sheet.to_python()))
    return found


if __name__ == "__main__":
    with suppress(ImportError, ValueError, OSError):  # not on every system
        import resource

        resource.setrlimit(resource.RLIMIT_AS, (MEMORY, MEMORY))
        resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
    request = pickle.load(sys.stdin.buffer)
    try:
        answer = sheets(*request)
    except BaseException as error:  # a panic in Rust is no Exception
        answer = f"cannot open the workbook ({str(error)[:200]}): save it again, without a password"
    pickle.dump(answer, sys.stdout.buffer)
