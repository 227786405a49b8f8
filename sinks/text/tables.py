"""Numbers and tables as text for a terminal."""

from bubblewatch.sinks.export.files import Rows


def format_number(value: float | None) -> str:
    """Short, for people."""
    if value is None or value != value:
        return "-"
    return f"{value:,.2f}" if 0.1 <= abs(value) < 1e12 or value == 0 else f"{value:.2g}"


def printable(text: str) -> str:
    """With escapes for whatever a terminal might obey."""
    return text if text.isprintable() else "".join(c if c.isprintable() else ascii(c)[1:-1] for c in text)


def _cell(column: str, value: object) -> str:
    if isinstance(value, float) and column in ("bsadf", "threshold"):
        return f"{value:.2f}"
    if isinstance(value, float) and column == "rise":
        return f"{value:,.0%}"
    return format_number(value) if value is None or isinstance(value, float) else printable(str(value))


def format_table(rows: Rows) -> str:
    """Aligned columns for a terminal, with numbers to the right."""
    columns = []
    for name in rows[0]:
        cells = [row[name] for row in rows]
        texts = [_cell(name, cell) for cell in (name, *cells)]
        align = str.rjust if any(isinstance(cell, (int, float)) for cell in cells) else str.ljust
        width = max(map(len, texts))
        columns.append([align(text, width) for text in texts])
    return "\n".join("  ".join(line).rstrip() for line in zip(*columns, strict=True))
