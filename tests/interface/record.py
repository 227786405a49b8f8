"""Writes stored samples of a new database schema: PYTHONPATH=tests python -m interface.record 2"""

import json
import re
import sqlite3
import subprocess
import sys
import tempfile
from contextlib import closing
from pathlib import Path

from support.data import bubbly, message, messages
from support.feed import Feed
from support.servers import Postgres
from support.service import as_json, query

STORED = Path(__file__).with_name("stored")
SECTIONS = {"trades": {"ticks": True, "join": {"cpi": "cpi"}, "divide_by": "cpi", "group": "feeds"}}
QUERIES = [
    "SELECT series, CAST(time AS TEXT), value, bsadf FROM readings ORDER BY 1, 2",
    "SELECT number, id, kind, message FROM notices ORDER BY 1",
    "SELECT series, old_value, new_value FROM revisions",
    "SELECT reason, payload FROM rejected",
    "SELECT receiver, number FROM outbox ORDER BY 2",
]


def fill(url):
    """An open warning, a revision, a reject, an open period, and a close that waits for its input."""
    with closing(Feed(url, "kafka:prices:0", SECTIONS, {"hook": ["onset", "escalation"]})) as feed:
        feed.store._page_history = True
        trades = [message("trades", f"2024-03-0{day}T10:00:00Z", 5.0 + day) for day in (1, 2)]
        feed.send([*messages("Zürich", bubbly(0, 70, [(40, 70)])), message("Zürich", 3, 55.0), b"{", *trades]).tend()
    queries = {sql: [list(row) for row in query(url, sql)] for sql in QUERIES}
    return {"alerts": as_json("alerts", "--db", url)["alerts"], "queries": queries}


def write(name, text):
    with (STORED / name).open("x", encoding="utf-8") as file:  # a sample is never rewritten
        file.write(text)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder, closing(Postgres()) as server:
        expected = fill(f"sqlite:///{folder}/a.db")
        url = server.new_database()
        assert fill(url) == expected
        with closing(sqlite3.connect(f"{folder}/a.db")) as connection:
            write(f"sqlite-{sys.argv[1]}.sql", "\n".join(connection.iterdump()) + "\n")
        dump = subprocess.check_output([server.bin / "pg_dump", "--no-owner", url.replace("+psycopg", "")], text=True)
        write(f"postgresql-{sys.argv[1]}.sql", re.sub(r"(?m)^(--.*|\\(un)?restrict .*|)\n", "", dump))
        write(f"expected-{sys.argv[1]}.json", json.dumps(expected) + "\n")
