"""`replay`: history through the service's own `Series`, so that a backtest shows what the service would have said."""

import os
from pathlib import Path
from typing import Any

from bubblewatch.engine.series import Series
from bubblewatch.progress import progress_bar
from bubblewatch.result import Result
from bubblewatch.samples import Sample, read_samples
from bubblewatch.sinks.records import Changes, finite
from bubblewatch.sinks.track import Track

_STEP = 4096  # observations between two reports of progress


def replay(source: Any, *, db: str | os.PathLike[str] | None = None, **options: Any) -> Result:
    """Monitor history as if it were arriving: no reading depends on a later observation.

    `source` is a path, a pandas Series or DataFrame, or a sequence of numbers. `options` are settings, the reader's
    options (`column`, `start`, ...) and `model`, a saved fit. With `db`, a database URL, the results are stored too.

    >>> import numpy as np
    >>> noise = np.random.default_rng(0).normal(size=80)
    >>> result = replay(100 + 1.06 ** np.arange(80) + noise, transform="level")
    >>> len(result.readings), result.episodes["direction"].iloc[-1]
    (80, 'up')
    """
    title = Path(source).name if isinstance(source, (str, os.PathLike)) and source != "-" else ""
    return replay_samples(read_samples(source, options), db, title)


def replay_samples(samples: list[Sample], db: str | os.PathLike[str] | None = None, title: str = "") -> Result:
    if db is not None:
        from bubblewatch.archive import store_samples

        store_samples(os.fspath(db), samples)
    tracks, done, total = [], 0, sum(len(sample.observations) for sample in samples)
    with progress_bar("Replaying", "observation") as progress:
        for sample in samples:
            series, changes = Series(sample.name, sample.treatment, dated=sample.dated), Changes()
            for observation in sample.observations:
                series.take(observation, 0.0, changes)
                done += 1
                if done % _STEP == 0:
                    series.settle(changes)
                    progress(done, total)
            series.flush("", 0.0, changes)
            measure = changes.summaries[0].measure
            found = (changes.entries, changes.alerts, series.tracker.open)
            root = series.root_of(series.tracker.open) if series.tracker.open else None
            tracks.append(
                Track(sample.name, series.settings, *found, sample.dated, measure, sample.note, root, sample.origin)
            )
    rejected = [
        {"series": sample.name, "time": sample.spell(o.day), "value": finite(o.value),
         "reason": why.reason, "detail": why.detail}
        for sample in samples for o, why in sample.rejected
    ]  # fmt: skip
    return Result(tracks, rejected, title)
