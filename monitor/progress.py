"""Progress bars on standard error, for work that turns out to be long."""

import sys
from collections.abc import Iterator
from contextlib import contextmanager

from bubblewatch.core.parallel import Progress


@contextmanager
def progress_bar(label: str, unit: str = "path") -> Iterator[Progress]:
    from tqdm import tqdm

    # In a log file every redraw is a line, so redraw seldom.
    interval = 0.2 if sys.stderr is not None and sys.stderr.isatty() else 5.0
    with tqdm(desc=label, unit=unit, delay=1.0, mininterval=interval, leave=False, disable=sys.stderr is None) as bar:

        def report(done: int, total: int) -> None:
            bar.total = total
            bar.update(done - bar.n)

        yield report
