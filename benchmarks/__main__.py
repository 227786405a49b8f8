import sys
from collections.abc import Iterator

from benchmarks import core, process, service
from benchmarks.timing import Row
from support.pages import regenerate


def _commands() -> Iterator[Row]:
    yield from process.commands()
    yield from core.robust_check()
    yield from service.restart()


SECTIONS = {
    "peers": core.peers,
    "commands": _commands,
    "throughput": service.throughput,
    "ticks": service.ticks,
    "machine": core.machine,
    "growth": core.growth,
    "first-run": process.first_run,
    "latency": service.latency,
    "members": service.members,
    "soak": service.soak,
}
regenerate({name: ("performance.md", rows) for name, rows in SECTIONS.items()}, sys.argv[1:])
