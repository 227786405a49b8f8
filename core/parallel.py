"""Seeded simulation on several threads."""

import os
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor

import numpy as np

from bubblewatch.core.compiled import Floats
from bubblewatch.core.errors import SettingsError

# Told how much work is done, and of how much.
Progress = Callable[[int, int], None]
# Given a generator and a count, gives a row for each of that many paths.
Work = Callable[[np.random.Generator, int], Floats]
_CHUNK = 50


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


def _cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
