"""Progress bars on standard error, for work that turns out to be long."""

import sys
from collections.abc import Iterator
from contextlib import contextmanager

from bubblewatch.core.parallel import Progress


@contextmanager
def progress_bar(label: str, unit: str = "path") -> Iterator[Progress]:
    """Yield a function to call with the work done and the total. The bar appears after one second."""
    from tqdm import tqdm

    has_stderr = sys.stderr is not None
    # In a log file every redraw is a line, so redraw seldom.
    interval = 0.2 if has_stderr and sys.stderr.isatty() else 5.0
    with tqdm(desc=label, unit=unit, delay=1.0, mininterval=interval, leave=False, disable=not has_stderr) as bar:

        def report(done: int, total: int) -> None:
            bar.total = total
            bar.update(done - bar.n)

        yield report
