import os
import sys
import uuid

import pytest
from hypothesis import HealthCheck, settings

from support import servers
from support.data import DATA, SOAK
from support.servers.apache import NEEDS_APACHE, Apache, SecureApache, why_missing
from support.servers.receiver import Receiver
from support.servers.web import Web
from support.service import Services

settings.register_profile(
    "seeded", derandomize=True, deadline=None, database=None, max_examples=60, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")
IN_FULL = SOAK or bool(os.environ.get("BUBBLEWATCH_TEST_ALL"))
os.environ.pop("COLUMNS", None)  # or the commands would fit their output to it
DATABASES = ("sqlite", "postgresql")


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport():
    """CI installs every server, so only a missing copy of other people's data may make a test skip there."""
    report = yield
    if report.skipped and os.environ.get("CI"):
        reason = report.longrepr[2]
        if "outside data:" not in reason or DATA.is_dir():
            report.outcome = "failed"
            report.longrepr = f"a skipped test is a failure in CI: {reason}"
    return report


def pytest_generate_tests(metafunc):
    """A test that takes `db` runs on both databases, unless it is marked `database("sqlite")` or the like."""
    if "database_kind" in metafunc.fixturenames:
        marker = metafunc.definition.get_closest_marker("database")
        metafunc.parametrize("database_kind", marker.args if marker and not IN_FULL else DATABASES)


def pytest_collection_modifyitems(items):
    """Each worker gets an equal run of the tests. Two start on those that mostly wait, while the others compute."""
    workers = int(os.environ.get("PYTEST_XDIST_WORKER_COUNT", 1))
    if workers > 2:
        waiting = [item for item in items if "services" in item.fixturenames]
        rest = [item for item in items if "services" not in item.fixturenames]
        half = len(waiting) // 2
        cut = max(len(items) // workers - half, 0)
        items[:] = waiting[:half] + rest[:cut] + waiting[half:] + rest[cut:]


def pytest_terminal_summary(terminalreporter):
    skipped = terminalreporter.stats.get("skipped", [])
    left_out = sorted(report.nodeid for report in skipped if NEEDS_APACHE in report.longrepr[2])
    if left_out:
        terminalreporter.section("Apache Kafka was not run")
        terminalreporter.line(f"Cause: {why_missing()}. Tansu stood in, and these tests were left out:")
        for name in left_out:
            terminalreporter.line(f"  {name}")


@pytest.fixture(scope="session", autouse=True)
def _own_cache(tmp_path_factory):
    """One threshold cache for all workers, and never the user's. BUBBLEWATCH_TEST_CACHE keeps one across runs."""
    base = tmp_path_factory.getbasetemp()
    own = (base.parent if "PYTEST_XDIST_WORKER" in os.environ else base) / "cache"
    os.environ["BUBBLEWATCH_CACHE"] = os.environ.get("BUBBLEWATCH_TEST_CACHE") or str(own)


@pytest.fixture(scope="session")
def postgres():
    server = servers.Postgres()
    yield server
    server.close()


@pytest.fixture
def own_postgres():
    """PostgreSQL for one test alone, which may stop it."""
    server = servers.Postgres()
    yield server
    server.close()


@pytest.fixture
def db(database_kind, request, tmp_path):
    """The URL of an empty database."""
    if database_kind == "sqlite":
        return f"sqlite:///{tmp_path}/test.db"
    return request.getfixturevalue("postgres").new_database()


@pytest.fixture(scope="session")
def apache(tmp_path_factory):
    """Apache Kafka, shared with other tests. It must not be restarted."""
    with SecureApache(tmp_path_factory.mktemp("apache")) as cluster:
        yield cluster


@pytest.fixture
def own_apache(tmp_path):
    """Apache Kafka for one test alone, which may stop and kill it."""
    with Apache(tmp_path) as cluster:
        yield cluster


@pytest.fixture(scope="session")
def broker(tmp_path_factory, request):
    """The cluster that BUBBLEWATCH_TEST_KAFKA names, or else Apache Kafka, or else Tansu."""
    if address := os.environ.get("BUBBLEWATCH_TEST_KAFKA"):
        yield servers.Cluster(address)
    elif not why_missing():
        yield request.getfixturevalue("apache")
    else:
        with servers.Tansu(tmp_path_factory.mktemp("tansu")) as server:
            yield server


@pytest.fixture
def topic():
    return f"test-{uuid.uuid4().hex[:12]}"


@pytest.fixture
def services(tmp_path):
    started = Services(tmp_path, forked=sys.platform == "linux" and not IN_FULL)
    yield started
    started.close()
    print(started.logs())  # shown if the test failed


@pytest.fixture
def receiver():
    with Receiver() as server:
        yield server


@pytest.fixture
def web():
    with Web() as server:
        yield server


@pytest.fixture(scope="module")
def browser(tmp_path_factory):
    from support.servers.browser import open_browser  # Selenium is slow to import

    with open_browser(tmp_path_factory.mktemp("profile")) as driver:
        yield driver
