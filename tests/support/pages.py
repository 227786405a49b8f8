"""Generated tables in the docs, for `make bench` and `make validation`."""

import re

from support.data import ROOT


def markdown(rows):
    """Return the rows as a Markdown table under the first row's keys."""
    header = list(rows[0])
    lines = [header, ["---"] * len(header)]
    for row in rows:
        lines.append([str(cell) for cell in row.values()])
    return "\n".join(f"| {' | '.join(line)} |" for line in lines)


def regenerate(sections, requested):
    """Rewrite the tables of the requested sections, or of all sections if none is requested.

    `sections` maps a name to its page and the function that gives its rows.
    """
    if unknown := set(requested) - set(sections):
        raise SystemExit(f"no section {unknown.pop()!r}: choose from {', '.join(sections)}")
    for name in requested or sections:
        page, make_rows = sections[name]
        table = markdown(list(make_rows()))
        print(f"\n{name}\n{table}", flush=True)
        _replace_table(ROOT / "docs" / page, name, table)


def _replace_table(path, name, table):
    """Put the table between the section's two markers. Fails unless the page has the section exactly once."""
    before, after = re.split(rf"<!-- {name} -->.*?<!-- end -->", path.read_text(), flags=re.S)
    path.write_text(f"{before}<!-- {name} -->\n{table}\n<!-- end -->{after}")
