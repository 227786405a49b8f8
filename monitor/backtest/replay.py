"""`replay`: history through the service's own `Series`, so that a backtest shows what the service would have said."""

import logging
import os
import threading
from collections.abc import Callable
from typing import Any, Unpack

from bubblewatch.backtest.real_time import with_real_time
from bubblewatch.backtest.result import Result
from bubblewatch.backtest.samples import Sample, note_asset_hints, read_samples, warn_of
from bubblewatch.core.detection.following import root_of
from bubblewatch.core.fundamentals.names import deflator_of
from bubblewatch.core.parallel import in_threads, no_collection
from bubblewatch.core.records import finite
from bubblewatch.core.records.write_batch import WriteBatch
from bubblewatch.core.result import SeriesResult
from bubblewatch.core.settings import Settings
from bubblewatch.engine.series import Series
from bubblewatch.keywords import ReplayKeywords, shows_keywords
from bubblewatch.progress import progress_bar
from bubblewatch.reader.fetch.local import title_of
from bubblewatch.reader.options import ReadOptions, VintageOptions

log = logging.getLogger(__name__)
LIVE_FUNDAMENTALS = (
    "fundamentals that are fitted on past data alone absorb part of a bubble: they miss the S&P 500's in the 1990s. "
    "With alert_on 'ratio' the plain ratio raises the alerts, and each alert also gives the residual's verdict"
)
HELD_FUNDAMENTALS = (
    "the coefficients are fitted once, so their errors add up in the residual. "
    "Expect far more false alarms than alpha says. "
    "With alert_on 'ratio' the plain ratio raises the alerts, and each alert also gives the residual's verdict"
)
_STEP = 16_384  # observations between two reports of progress


@shows_keywords(Settings, ReadOptions, VintageOptions)
def replay(
    source: Any, *, db: str | os.PathLike[str] | None = None, overwrite: bool = False, **options: Unpack[ReplayKeywords]
) -> Result:
    """Backtest prices as if they were arriving one by one. No reading depends on a later observation.

    Parameters
    ----------
    source : path, URL, DataFrame, Series or sequence of numbers
        The prices. pandas, polars and Arrow objects all serve.
    db : path or URL, optional
        A database in which to store the results too.
    overwrite : bool
        With `db`, replace a plainly different series that is stored under the same name.

    Returns
    -------
    Result
        The readings, episodes, alerts and notices of each series.

    Examples
    --------
    >>> import numpy as np
    >>> noise = np.random.default_rng(0).normal(size=80)
    >>> result = replay(100 + 1.06 ** np.arange(80) + noise, transform="level")
    >>> len(result.readings), result.episodes["direction"].iloc[-1]
    (80, 'up')
    """
    title = title_of(source)
    samples = read_samples(source, options)
    _note_fundamentals(samples[0].config.settings)
    results = _replay_and_store(samples, db, overwrite=overwrite)
    warn_of(notice for result in results for notice in result.notices)
    note_asset_hints(samples)
    return Result(results, _rejected_rows(samples), title)


def _note_fundamentals(settings: Settings) -> None:
    if settings.tests_residual:
        log.info("note: %s", HELD_FUNDAMENTALS if settings.fitted_until else LIVE_FUNDAMENTALS)
    elif not settings.has_fundamentals and (settings.fitted_until or settings.alert_on == "ratio"):
        log.info("note: fitted_until and alert_on have no effect without fundamentals or var_rate")
    if settings.against and (deflator := deflator_of(settings.against, settings.divide_by)):
        log.info(
            "note: %r is divided by %r, as the price is, unless its name contains 'real'", settings.against, deflator
        )


def replay_samples(samples: list[Sample], db: str | os.PathLike[str] | None = None, title: str = "") -> Result:
    return Result(_replay_and_store(samples, db), _rejected_rows(samples), title)


def _replay_and_store(
    samples: list[Sample], db: str | os.PathLike[str] | None, *, overwrite: bool = False
) -> list[SeriesResult]:
    if db is None:
        return replay_each(samples)
    from bubblewatch.backtest import persist  # SQLAlchemy is slow to import

    if samples[0].releases is not None:
        log.info("note: the database gets the last release, and its alerts. To store every release, use `publish`")
    persist.check_storable(os.fspath(db), samples)
    results = replay_each(samples)
    persist.store_results(os.fspath(db), samples, results, overwrite=overwrite)
    return results


def replay_each(samples: list[Sample]) -> list[SeriesResult]:
    """Replay the samples side by side, in threads."""
    total = sum(len(sample.observations) for sample in samples)
    done = 0
    progress_lock = threading.Lock()
    with progress_bar("Replaying", "observation") as progress, no_collection():

        def report(count: int) -> None:
            nonlocal done
            with progress_lock:
                done += count
                progress(done, total)

        return in_threads(lambda sample: with_real_time(_replay_one(sample, report), sample), samples)


def _replay_one(sample: Sample, report: Callable[[int], None]) -> SeriesResult:
    series = Series(sample.name, sample.config, axis=sample.axis, live=False)
    batch = WriteBatch()
    for begin in range(0, len(sample.observations), _STEP):
        step = sample.observations.part(begin, begin + _STEP)
        series.observations.extend(step)  # a sample's observations are already checked, and in order
        series.compute_readings(batch)
        report(len(step))
    series.flush(source="", now=0.0, batch=batch)
    episode = series.open_episode
    return SeriesResult(
        name=sample.name,
        settings=series.settings,
        history=batch.chunks[0],
        alerts=batch.alerts,
        past_episodes=batch.episodes,
        notices=sorted(batch.notices, key=lambda notice: notice.time),
        open=episode,
        axis=sample.axis,
        state=series.update_trigger_price(),
        note=sample.note,
        open_root=root_of(series.calculator, episode) if episode else None,
    )


def _rejected_rows(samples: list[Sample]) -> list[dict[str, Any]]:
    return [
        {
            "series": sample.name,
            "time": sample.axis.format(observation.day),
            "value": finite(observation.value),
            "reason": why.reason,
            "detail": why.detail,
        }
        for sample in samples
        for observation, why in sample.rejected
    ]
