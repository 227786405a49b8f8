"""What a result's `summary()` returns."""

from html import escape
from typing import Self

from bubblewatch.sinks.export.files import Rows
from bubblewatch.sinks.text.tables import format_cell


class Summary(str):
    """Text that shows without quotes at the prompt, and with its main table in a notebook."""

    table: Rows

    def __new__(cls, text: str, table: Rows = ()) -> Self:
        summary = super().__new__(cls, text)
        summary.table = table
        return summary

    def __repr__(self) -> str:
        return str(self)

    def html(self) -> str:
        """Return the opening sentences, the table, and then the whole text in a fold."""
        in_full = f'<pre style="white-space: pre-wrap">{escape(self)}</pre>'
        if not self.table:
            return in_full
        opening, _, _ = self.partition("\n\n")
        lead = f"<p>{escape(opening)}</p>" if opening.endswith(".") else ""
        headings = "".join(f"<th>{escape(name)}</th>" for name in self.table[0])
        rows = ["".join(f"<td>{escape(format_cell(*cell))}</td>" for cell in row.items()) for row in self.table]
        body = "".join(f"<tr>{row}</tr>" for row in rows)
        table = f"<table><thead><tr>{headings}</tr></thead><tbody>{body}</tbody></table>"
        # The classes keep a notebook from reading dollar signs as mathematics.
        content = f"{lead}{table}<details><summary>In full</summary>{in_full}</details>"
        return f'<div class="tex2jax_ignore mathjax_ignore">{content}</div>'

    _repr_html_ = html
