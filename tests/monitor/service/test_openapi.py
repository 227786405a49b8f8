"""The OpenAPI document, and whether the running service keeps to it."""

import json
import os
import subprocess
import sys

import pytest

from bubblewatch.core.records import MAX_NAME
from bubblewatch.service.health import Health
from bubblewatch.service.web.app import WebApp
from bubblewatch.sinks.prometheus.metrics import Metrics
from bubblewatch.sinks.store.database import Database
from support.data import price_file
from support.service import handled, query

# No schema can say which ids are stored, and any other id gets a 400. So a made-up id is swapped for a stored one.
HOOKS = """
import re
import schemathesis

STORED_IDS = {stored_ids!r}

@schemathesis.hook
def before_call(context, case, kwargs):
    after = case.query.get("after") if isinstance(case.query, dict) else None
    if case.path in STORED_IDS and isinstance(after, str) and re.fullmatch("[0-9a-f]{{32}}", after):
        case.query["after"] = STORED_IDS[case.path]
"""


def test_the_document_gives_the_limits_of_the_parameters(tmp_path):
    database = Database(str(tmp_path / "a.db"))
    document = json.loads(WebApp(database, Metrics(database, []), Health()).answer("/api/openapi.json").body)
    schemas = {}
    assert set(document["paths"].pop("/api/mutes/{id}")) == {"delete"}
    for path, operations in document["paths"].items():
        assert set(operations["get"]["responses"]) == {"200", "4XX", "503"}
        for parameter in operations["get"]["parameters"]:
            schemas[path.removeprefix("/api/"), parameter["name"]] = parameter["schema"]

    for route, maximum in {"series": 1000, "readings": 10_000, "alerts": 1000, "notices": 1000}.items():
        assert schemas[route, "limit"]["minimum"] == 1
        assert schemas[route, "limit"]["maximum"] == maximum
    for name in ("q", "group", "after"):
        assert schemas["series", name]["maxLength"] == MAX_NAME
    for route in ("readings", "alerts", "notices"):
        assert schemas[route, "series"]["maxLength"] == MAX_NAME
    assert "explosive rise" in schemas["series", "state"]["enum"]
    assert schemas["readings", "series"]["minLength"] == 1
    assert schemas["readings", "after"]["format"] == "date"
    assert schemas["alerts", "after"]["pattern"] == "^([0-9]{1,18}|[0-9a-f]{32})$"


@pytest.mark.database("sqlite")
def test_schemathesis_finds_no_failure(services, db, tmp_path):
    # Schemathesis tries "0" as a name, so a series of that name lets it see readings too.
    service = services.start(
        db, files={"paths": [price_file(tmp_path, name="0.csv")]}, http={"write_token": "w"}
    ).ready()
    service.until(lambda: handled(db) == 160, "the file")
    stored_ids = {f"/api/{table}": query(db, f"SELECT min(id) FROM {table}")[0][0] for table in ("alerts", "notices")}
    hooks = tmp_path / "hooks.py"
    hooks.write_text(HOOKS.format(stored_ids=stored_ids))

    line = [sys.executable, "-m", "schemathesis.cli", "run", f"{service.url}/api/openapi.json"]
    line += ["--seed=1", "--max-examples=30", "--generation-database=none", "--no-color"]
    # Reading is open here. And no schema can say which writes are valid, such as an acknowledgement of a calm series.
    line += ["--header=Authorization: Bearer w", "--exclude-checks=ignored_auth", "--phases=coverage,fuzzing"]
    (tmp_path / "schemathesis.toml").write_text(
        '[[operations]]\ninclude-method = ["POST", "DELETE"]\nchecks.positive_data_acceptance.enabled = false\n'
    )
    environment = os.environ | {"SCHEMATHESIS_HOOKS": str(hooks), "no_proxy": "127.0.0.1"}
    done = subprocess.run(line, cwd=tmp_path, env=environment, capture_output=True, text=True, timeout=120)
    print(done.stdout)
    assert done.returncode == 0, done.stderr
    assert "Tested: 11" in done.stdout
    assert service.stop() == 0
    assert '"level": "error"' not in service.log
