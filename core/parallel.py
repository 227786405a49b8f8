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

# Told how much work is done, and of how much.
Progress = Callable[[int, int], None]
# Given a generator and a count, gives a row for each of that many paths.
Work = Callable[[np.random.Generator, int], Floats]
_CHUNK = 50
_A = TypeVar("_A")
_B = TypeVar("_B")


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

    def chunk(begin: int) -> Floats:
        generator = np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(begin,)))
        return work(generator, min(_CHUNK, paths - begin))

    parts = []
    pool = ThreadPoolExecutor(threads or _cores())
    try:
        for part in pool.map(chunk, range(0, paths, _CHUNK)):
            parts.append(part)
            if progress:
                progress(min(len(parts) * _CHUNK, paths), paths)
    finally:
        pool.shutdown(cancel_futures=True)
    return np.concatenate(parts)


def in_threads(work: Callable[[_A], _B], items: Sequence[_A]) -> list[_B]:
    """For work that mostly runs in compiled code."""
    if len(items) < 2:
        return list(map(work, items))
    pool = ThreadPoolExecutor(_cores())
    try:
        return list(pool.map(work, items))
    finally:
        pool.shutdown(cancel_futures=True)


@contextmanager
def no_collection() -> Iterator[None]:
    """While millions of rows are made, the garbage collector would go through them all, again and again."""
    enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if enabled:
            gc.enable()


def _cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
