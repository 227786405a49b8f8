import sys
from collections.abc import Callable, Iterator
from itertools import chain

from benchmarks import core, process, scaling, service
from benchmarks.timing import Row
from support.pages import regenerate


def _together(*parts: Callable[[], Iterator[Row]]) -> Callable[[], Iterator[Row]]:
    return lambda: chain.from_iterable(part() for part in parts)


SECTIONS = {
    "peers": core.peers,
    "commands": process.commands,
    "throughput": service.throughput,
    "desk": service.with_the_desk,
    "ticks": service.ticks,
    "scaling": _together(scaling.reader, scaling.vintages, scaling.desk, core.robust_check, service.restart),
    "install": process.install,
    "machine": core.machine,
    "growth": core.growth,
    "latency": service.latency,
    "members": service.members,
    "soak": service.soak,
}
page_and_rows = {name: ("performance.md", rows) for name, rows in SECTIONS.items()}
regenerate(page_and_rows | {"headline": ("../README.md", core.headline)}, sys.argv[1:])
