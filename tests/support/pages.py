"""Generated tables in the docs, for `make bench` and `make validation`."""

import re

from support.data import ROOT


def markdown(rows):
    lines = [list(rows[0]), ["---"] * len(rows[0]), *([str(cell) for cell in row.values()] for row in rows)]
    return "\n".join(f"| {' | '.join(line)} |" for line in lines)


def regenerate(sections, asked):
    """`sections` maps a name to its page and the function that gives its rows. By default all are run."""
    if unknown := set(asked) - set(sections):
        raise SystemExit(f"no section {unknown.pop()!r}: choose from {', '.join(sections)}")
    for name in asked or sections:
        page, rows = sections[name]
        table = markdown(list(rows()))
        print(f"\n{name}\n{table}", flush=True)
        path = ROOT / "docs" / page
        before, opening, _, closing, after = re.split(
            rf"(<!-- {name} -->)(.*?)(<!-- end -->)", path.read_text(), flags=re.S
        )
        path.write_text(f"{before}{opening}\n{table}\n{closing}{after}")
