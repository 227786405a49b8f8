"""Work in bulk: seeded simulation, and threads."""

import gc
import os
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from typing import TypeVar

import numpy as np

from bubblewatch.core.compiled import Floats
from bubblewatch.core.errors import SettingsError

# Is called with the amount of work that is done, and the total.
Progress = Callable[[int, int], None]
# Takes a generator and a count of paths, and returns a row for each path.
Work = Callable[[np.random.Generator, int], Floats]
_CHUNK = 50  # paths; changing it changes every seeded result
_Item = TypeVar("_Item")
_Result = TypeVar("_Result")


def simulate_in_chunks(
    work: Work,
    paths: int,
    seed: int,
    threads: int | None = None,
    progress: Progress | None = None,
) -> Floats:
    """Stack `work(generator, count)` over `paths` paths. Each chunk has its own stream, so threads change nothing."""
    if paths < 1 or seed < 0:
        raise SettingsError("paths must be at least 1, and seed at least 0")

    def simulate_chunk(begin: int) -> Floats:
        generator = np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(begin,)))
        return work(generator, min(_CHUNK, paths - begin))

    parts = []
    pool = ThreadPoolExecutor(threads or _core_count())
    try:
        for part in pool.map(simulate_chunk, range(0, paths, _CHUNK)):
            parts.append(part)
            if progress:
                progress(min(len(parts) * _CHUNK, paths), paths)
    finally:
        pool.shutdown(cancel_futures=True)
    return np.concatenate(parts)


def in_threads(work: Callable[[_Item], _Result], items: Sequence[_Item]) -> list[_Result]:
    """Return `work(item)` for each item, in order. Threads help only if the work mostly runs in compiled code."""
    if len(items) < 2:
        return list(map(work, items))
    pool = ThreadPoolExecutor(_core_count())
    try:
        return list(pool.map(work, items))
    finally:
        pool.shutdown(cancel_futures=True)


@contextmanager
def no_collection() -> Iterator[None]:
    """Pause the garbage collector, which would go through millions of new rows again and again."""
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_enabled:
            gc.enable()


def _core_count() -> int:
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1
