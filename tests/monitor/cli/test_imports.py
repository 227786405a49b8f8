"""Commands that serve nothing must not pay for importing the web framework."""

import subprocess
import sys

from support.data import price_file
from support.service import write_config

SCRIPT = """
import sys
from bubblewatch.cli.main import main

for line in sys.argv[1:]:
    try:
        main(line.split())
    except SystemExit as ending:
        assert ending.code == 0, line
    assert not {"fastapi", "starlette", "uvicorn"} & set(sys.modules), line
"""


def test_fastapi_and_uvicorn_are_imported_only_to_serve(tmp_path):
    price_file(tmp_path, name="a.csv")
    write_config(tmp_path / "c.toml", files={"paths": ["a.csv"]})
    lines = ["--help", "run --check --config c.toml", "run --once --config c.toml", "replay a.csv", "status"]
    done = subprocess.run([sys.executable, "-c", SCRIPT, *lines], cwd=tmp_path, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
