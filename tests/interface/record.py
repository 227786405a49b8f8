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
NOT_SQL = re.compile(r"(?m)^(--.*|\\(un)?restrict .*|)\n")  # comments, psql's commands and blank lines
QUERIES = [
    "SELECT series, CAST(time AS TEXT), value, bsadf FROM readings ORDER BY 1, 2",
    "SELECT number, id, kind, message FROM notices ORDER BY 1",
    "SELECT series, old_value, new_value FROM revisions",
    "SELECT reason, payload FROM rejected",
    "SELECT receiver, number FROM outbox ORDER BY 2",
]


def fill(url):
    """Store one of each kind of row, and return what a later release must read back.

    The rows are an open warning, a revision, a rejected message, an open period, and a close that waits for its input.
    """
    with closing(Feed(url, "kafka:prices:0", SECTIONS, {"hook": ["onset", "escalation"]})) as feed:
        feed.store._page_history = True  # noqa: SLF001  # Feed has no option to queue backfilled alerts
        trades = [message("trades", f"2024-03-0{day}T10:00:00Z", 5.0 + day) for day in (1, 2)]
        bubble = messages("Zürich", bubbly(0, 70, [(40, 70)]))
        revision = message("Zürich", 3, 55.0)
        malformed = b"{"
        feed.send([*bubble, revision, malformed, *trades]).run_periodic_tasks()
    queries = {sql: [list(row) for row in query(url, sql)] for sql in QUERIES}
    return {"alerts": as_json("alerts", "--db", url)["alerts"], "queries": queries}


def write(name, text):
    with (STORED / name).open("x", encoding="utf-8") as file:  # a sample is never rewritten
        file.write(text)


def main(schema):
    with tempfile.TemporaryDirectory() as folder, closing(Postgres()) as server:
        expected = fill(f"sqlite:///{folder}/a.db")
        url = server.new_database()
        assert fill(url) == expected
        with closing(sqlite3.connect(f"{folder}/a.db")) as connection:
            write(f"sqlite-{schema}.sql", "\n".join(connection.iterdump()) + "\n")
        dump = subprocess.check_output([server.bin / "pg_dump", "--no-owner", url.replace("+psycopg", "")], text=True)
        write(f"postgresql-{schema}.sql", NOT_SQL.sub("", dump))
        write(f"expected-{schema}.json", json.dumps(expected) + "\n")


if __name__ == "__main__":
    main(sys.argv[1])
