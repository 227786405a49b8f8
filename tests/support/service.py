"""The product as its users meet it: commands, a running service, and its database."""

import contextlib
import io
import json
import os
import re
import signal
import subprocess
import sys
from datetime import date
from types import SimpleNamespace

import httpx
import sqlalchemy
from prometheus_client.parser import text_string_to_metric_families

from bubblewatch.cli.main import main
from support.forks import Fork
from support.servers import free_port, wait_for

http = httpx.Client(timeout=30, trust_env=False)


def command(*arguments):
    """Run in this process, which is quicker. A traceback fails the test."""
    out = io.StringIO()
    err = io.StringIO()
    with contextlib.redirect_stdout(out), contextlib.redirect_stderr(err):
        try:
            main(list(map(str, arguments)))
        except SystemExit as ending:
            # Whichever test comes first may wait for the compiler, and be told so.
            said = re.sub(r"note: this takes a while.*\n", "", err.getvalue())
            return SimpleNamespace(status=ending.code, out=out.getvalue(), err=said)


def as_json(*arguments):
    def refuse(constant):
        raise AssertionError(f"{constant} is not strict JSON")

    done = command(*arguments, "--json")
    assert done.status == 0, done.err
    return json.loads(done.out, parse_constant=refuse)


def refusal(*arguments):
    """The one line with which a command turns down bad input."""
    done = command(*arguments)
    assert (done.status, done.out) == (2, ""), done
    (line,) = [line for line in done.err.splitlines() if not line.startswith(("read ", "note: ", "warning: "))]
    return line


def query(url, sql):
    """Return the rows. A date is ISO text, as SQLite has it, so that a test holds on both databases."""
    engine = sqlalchemy.create_engine(url, poolclass=sqlalchemy.NullPool)
    with engine.begin() as connection:
        found = connection.execute(sqlalchemy.text(sql))
        return [tuple(map(_date_as_text, row)) for row in found] if found.returns_rows else None


def _date_as_text(cell):
    return cell.isoformat() if type(cell) is date else cell


def handled(url):
    """How many messages have been accounted for."""
    try:
        return query(url, "SELECT sum(stored + revised + duplicate + rejected) FROM positions")[0][0] or 0
    except sqlalchemy.exc.DBAPIError:
        return 0


def toml(value):
    if isinstance(value, dict):
        return "{" + ", ".join(f"{json.dumps(key)} = {toml(item)}" for key, item in value.items()) + "}"
    if isinstance(value, list):
        return "[" + ", ".join(map(toml, value)) + "]"
    return json.dumps(os.fspath(value) if isinstance(value, os.PathLike) else value)


def write_config(path, **sections):
    path.write_text("".join(f"{name} = {toml(section)}\n" for name, section in sections.items()))
    return path


def kafka(broker, topic, options=None, **more):
    return {
        "bootstrap_servers": broker.address,
        "topic": topic,
        "group": topic,
        "options": {"session_timeout_ms": 6000} if options is None else options,
    } | more


class Service:
    def __init__(self, folder, flags, environment, sections, forked=False):
        self.port = free_port()
        self.url = f"http://127.0.0.1:{self.port}"
        self._log = folder / f"service-{self.port}.log"
        self._config = folder / f"service-{self.port}.toml"
        self._database = sections["database"]
        config = self._write_config(sections)
        arguments = ["run", "--config", *map(str, (config, *flags))]
        variables = os.environ | environment
        with self._log.open("wb") as log:
            if forked and "PYTHONPATH" not in environment:
                self.process = Fork(arguments, self._log, folder, variables)
            else:
                line = [sys.executable, "-m", "bubblewatch", *arguments]
                self.process = subprocess.Popen(line, stdout=log, stderr=log, cwd=folder, env=variables)

    def _write_config(self, sections):
        http = {"listen": f"127.0.0.1:{self.port}"} | sections.get("http", {})
        return write_config(self._config, **{"database": self._database} | sections | {"http": http})

    def reload(self, **sections):
        """Send SIGHUP with this configuration, and return what is logged up to the verdict."""
        logged = len(self.log)
        self._write_config(sections)
        os.kill(self.process.pid, signal.SIGHUP)
        self.until(lambda: "reloaded" in self.log[logged:], "the reload")
        return self.log[logged:]

    @property
    def log(self):
        return self._log.read_text()

    def get(self, path):
        assert self.process.poll() is None, self.log
        try:
            return http.get(self.url + path)
        except httpx.TransportError:
            return httpx.Response(599)

    def ready(self):
        wait_for(lambda: self.get("/readyz").status_code == 200, "/readyz")
        return self

    def until(self, condition, what):
        wait_for(lambda: self.process.poll() is not None or condition(), what)
        assert self.process.poll() is None, self.log

    def metrics(self):
        families = text_string_to_metric_families(self.get("/metrics").text)
        return {
            (s.name.removeprefix("bubblewatch_"), *(v for _, v in sorted(s.labels.items()))): s.value
            for f in families
            for s in f.samples
        }

    def stop(self):
        self.process.terminate()
        return self.process.wait(60)

    def kill(self):
        self.process.kill()
        self.process.wait()


class Services:
    def __init__(self, folder, forked=False):
        self._folder = folder
        self._forked = forked
        self._started = []

    def start(self, db, *flags, environment=None, **sections):
        sections = {"database": {"url": db}} | sections
        self._started.append(Service(self._folder, flags, environment or {}, sections, self._forked))
        return self._started[-1]

    def once(self, db, status=0, **sections):
        service = self.start(db, "--once", **sections)
        assert service.process.wait(120) == status, service.log
        return service

    def close(self):
        for service in self._started:
            service.kill()

    def logs(self):
        return "\n".join(service.log[-4000:] for service in self._started)
