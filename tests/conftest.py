import os
import sys
import uuid

import pytest
from hypothesis import HealthCheck, settings

from support import servers
from support.apache import Apache
from support.data import SOAK
from support.receiver import Receiver
from support.service import Services
from support.web import Web

settings.register_profile(
    "seeded", derandomize=True, deadline=None, database=None, max_examples=60, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")
IN_FULL = SOAK or bool(os.environ.get("BUBBLEWATCH_TEST_ALL"))


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport():
    report = yield
    if report.skipped and os.environ.get("CI"):
        report.outcome, report.longrepr = "failed", f"a skipped test is a failure in CI: {report.longrepr[2]}"
    return report


def pytest_collection_modifyitems(config, items):
    """Only `make test-all` runs the long tests, and each test of a running service on both databases."""

    def is_spare(item):
        if item.get_closest_marker("long"):
            return True
        kind = getattr(item, "callspec", None) and item.callspec.params.get("db")
        if not kind or "services" not in item.fixturenames or item.path.name == "test_database_faults.py":
            return False
        return kind != ("sqlite", "postgresql")[len(item.originalname) % 2]

    if not IN_FULL:
        config.hook.pytest_deselected(items=list(filter(is_spare, items)))
        items[:] = [item for item in items if not is_spare(item)]
    _share_out(items, int(os.environ.get("PYTEST_XDIST_WORKER_COUNT", 1)))


def _share_out(items, workers):
    """Each worker gets an equal run of the tests. Two start on those that mostly wait, while the others compute."""
    if workers > 2:
        waiting = [item for item in items if "services" in item.fixturenames]
        rest = [item for item in items if "services" not in item.fixturenames]
        half = len(waiting) // 2
        cut = max(len(items) // workers - half, 0)
        items[:] = waiting[:half] + rest[:cut] + waiting[half:] + rest[cut:]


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


@pytest.fixture(params=["sqlite", "postgresql"])
def db(request, tmp_path):
    """The URL of an empty database of each kind."""
    if request.param == "sqlite":
        return f"sqlite:///{tmp_path}/test.db"
    return request.getfixturevalue("postgres").new_database()


@pytest.fixture(scope="session")
def apache(tmp_path_factory):
    with Apache(tmp_path_factory.mktemp("apache")) as server:
        yield server


@pytest.fixture(scope="session")
def broker(tmp_path_factory, request):
    """Tansu, or what BUBBLEWATCH_TEST_KAFKA names: `apache`, or a cluster's address."""
    if os.environ.get("BUBBLEWATCH_TEST_KAFKA") == "apache":
        yield request.getfixturevalue("apache")
        return
    if address := os.environ.get("BUBBLEWATCH_TEST_KAFKA"):
        yield servers.Cluster(address)
        return
    with servers.Tansu(tmp_path_factory.mktemp("tansu")) as server:
        yield server


@pytest.fixture
def durable_broker(tmp_path):
    """One that keeps its data through a restart."""
    with servers.Noida(tmp_path) as server:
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
