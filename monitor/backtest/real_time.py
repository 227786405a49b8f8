"""Finds what would have been seen at the time, by giving the service's `Series` one release after another."""

from collections.abc import Iterable, Sequence
from dataclasses import replace

from bubblewatch.backtest.samples import Sample
from bubblewatch.core.detection.rises import Rises
from bubblewatch.core.periods import DATED
from bubblewatch.core.records import Alert, Notice, finite
from bubblewatch.core.records.releases import FirstReading, RealTime, Release, SeenReading
from bubblewatch.core.records.write_batch import WriteBatch
from bubblewatch.core.result import SeriesResult
from bubblewatch.core.settings import Settings
from bubblewatch.engine.engine import concerns_episode
from bubblewatch.engine.series import Series


def with_real_time(result: SeriesResult, sample: Sample) -> SeriesResult:
    """Add what was seen at the time to the result of the last release, if the sample says when it was published."""
    if sample.releases is not None:
        return _replay_releases(result, sample, sample.releases)
    if sample.publication_days is not None:
        return replace(result, real_time=_published_late(result, sample.publication_days))
    return result


def _replay_releases(final: SeriesResult, sample: Sample, releases: Iterable[Release]) -> SeriesResult:
    series = Series(sample.name, sample.config, live=False)
    real_time = RealTime()
    first_readings: dict[int, FirstReading] = {}
    for release in releases:
        batch = WriteBatch()
        for day in release.withdrawn:
            series.withdraw(day, batch)
        for observation in release.observations:
            series.add(observation, 0.0, batch)
        series.flush(source="", now=0.0, batch=batch)

        _record_events(real_time, release.published, batch.alerts, batch.notices)
        if not real_time.readings:
            news = [notice.id for notice in batch.notices if concerns_episode(notice, series.open_episode)]
            news += [batch.alerts[-1].id] if series.open_episode else []
            real_time.history = real_time.published.keys() - set(news)
        for chunk in batch.chunks:
            last_seen_day = real_time.readings[-1].time if real_time.readings else 0
            for day, reading in chunk.first_readings(last_seen_day + 1).items():
                first_readings.setdefault(day, reading)
        (state,) = batch.states
        days = series.observations.days
        rise = _rise(series.settings, days, series.calculator.adjusted_values, len(days) - 1)
        real_time.readings.append(
            SeenReading(release.published, days[-1], state.value, state.bsadf, state.threshold, rise)
        )
    return replace(final, real_time=real_time, first_readings=first_readings)


def _published_late(result: SeriesResult, publication_days: Sequence[int]) -> RealTime:
    """Without revisions, each reading was seen just as it stands, on the day that its value was published."""
    real_time = RealTime(has_vintages=False)
    published_by_day = dict(zip(result.days, publication_days, strict=True))
    adjusted_values = result.adjusted_values.tolist()
    for position, (day, published) in enumerate(published_by_day.items()):
        seen = SeenReading(
            published=published,
            time=day,
            value=result.history.values[position],
            bsadf=finite(result.readings.bsadf.item(position)),
            threshold=finite(result.readings.threshold.item(position)),
            rise=_rise(result.settings, result.days, adjusted_values, position),
        )
        real_time.readings.append(seen)
    for alert in result.alerts:
        _record_events(real_time, published_by_day[alert.time], [alert], [])
    for notice in result.notices:
        _record_events(real_time, published_by_day[notice.time], [], [notice])
    return real_time


def _record_events(real_time: RealTime, published: int, alerts: list[Alert], notices: list[Notice]) -> None:
    new_notices = [notice for notice in notices if notice.id not in real_time.published]
    real_time.alerts += alerts
    real_time.notices += sorted(new_notices, key=lambda notice: notice.time)
    real_time.published |= {alert.id: published for alert in alerts}
    real_time.published |= {notice.id: published for notice in new_notices}


def _rise(settings: Settings, days: Sequence[int], values: Sequence[float], position: int) -> float | None:
    return finite(Rises(settings, DATED, days, values).at(position).change)
