"""`run --check`: which series each source would feed, under which settings, and what looks wrong."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field
from difflib import get_close_matches

from bubblewatch.core.errors import Rejection
from bubblewatch.core.likeness import plainly_differ
from bubblewatch.core.periods import PERIOD_OF
from bubblewatch.core.records import Observation
from bubblewatch.core.settings import Settings
from bubblewatch.engine.series_config import SettingsResolver
from bubblewatch.service.config import Config
from bubblewatch.sinks.store.routing import Subscription
from bubblewatch.sources.preview import Preview, read_files_and_urls, read_topics

_RECORDS_SAMPLED = 2000  # of each topic
_LONGEST_DOWNLOAD_SECONDS = 15.0
_MOST_NAMES = 100  # listed for one set of settings


@dataclass
class _FoundSeries:
    label: str  # of its source
    may_overwrite: bool
    settings: Settings
    observations: list[Observation]


@dataclass
class CheckReport:
    lines: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)


def check(config: Config, resolver: SettingsResolver) -> CheckReport:
    """Read every source once. Nothing is stored, and the database is not opened."""
    report = CheckReport()
    found: dict[str, list[_FoundSeries]] = defaultdict(list)  # by name
    for preview in _previews(config, resolver):
        if preview.error:
            report.warnings.append(f"{preview.label}: {preview.error}")
            continue
        own = _series_of(preview, resolver)
        report.lines += _source_lines(preview, own)
        if rejections := [item for item in preview.items if isinstance(item, Rejection)]:
            report.warnings.append(f"{preview.label}: {len(rejections):,} rejected, the first because {rejections[0]}")
        for name, series in own.items():
            found[name].append(series)
    report.lines += [_receiver_line(name, taken) for name, taken in config.subscriptions.items()]
    report.warnings += _conflicts(found)
    report.warnings += _unused_names(config, resolver, found)
    report.warnings += config.warnings()
    return report


def _receiver_line(name: str, taken: Subscription) -> str:
    routes = [
        f"{what} {', '.join(names)}" for what, names in (("groups", taken.groups), ("series", taken.series)) if names
    ]
    return f"{name} receives {', '.join(taken.kinds)}, for {' and '.join(routes) or 'all series'}"


def _previews(config: Config, resolver: SettingsResolver) -> Iterator[Preview]:
    impatient_urls = [
        url.model_copy(update={"timeout_seconds": min(url.timeout_seconds, _LONGEST_DOWNLOAD_SECONDS)})
        for url in config.urls
    ]
    yield from read_files_and_urls(config.model_copy(update={"urls": impatient_urls}), resolver)
    if config.kafka:
        yield from read_topics(config.kafka, _RECORDS_SAMPLED)


def _series_of(preview: Preview, resolver: SettingsResolver) -> dict[str, _FoundSeries]:
    observations = defaultdict(list)
    for item in preview.items:
        if isinstance(item, Observation):
            observations[item.series].append(item)
    found = {}
    for name in sorted(observations):
        frequency = None if preview.frequencies is None else preview.frequencies.get(name, "daily")
        settings = resolver.config_for(name, frequency, preview.source).settings
        found[name] = _FoundSeries(preview.label, resolver.may_overwrite(preview.source), settings, observations[name])
    return found


def _source_lines(preview: Preview, found: dict[str, _FoundSeries]) -> Iterator[str]:
    sampled = " in its latest messages" if preview.frequencies is None else ""
    yield f"{preview.label}: {len(found):,} series{sampled}"
    names_by_settings = defaultdict(list)
    for name, series in found.items():
        names_by_settings[series.settings].append(name)
    for settings, names in names_by_settings.items():
        more = f" and {len(names) - _MOST_NAMES:,} more" if len(names) > _MOST_NAMES else ""
        yield f"  {', '.join(names[:_MOST_NAMES])}{more}"
        yield f"    {_describe(settings)}"


def _describe(settings: Settings) -> str:
    """Return the main settings, and any other that is not at its default."""
    defaults = Settings.of(frequency=settings.frequency).model_dump(mode="json")
    always = ("frequency", "min_window", "large_rise", "rise_years")
    values = settings.model_dump(mode="json")
    return ", ".join(f"{name} = {value}" for name, value in values.items() if name in always or value != defaults[name])


def _conflicts(found: dict[str, list[_FoundSeries]]) -> Iterator[str]:
    for name, (first, *others) in found.items():
        period_of = PERIOD_OF[first.settings.frequency]
        stored = {period_of(item.day): item.value for item in first.observations}
        for other in others:
            offered = {period_of(item.day): item.value for item in other.observations}
            shared = sorted(stored.keys() & offered.keys())
            differ = plainly_differ([stored[period] for period in shared], [offered[period] for period in shared])
            if differ and not other.may_overwrite:
                yield f"{first.label} and {other.label} hold different series named {name!r}: give one a `prefix`"


def _unused_names(config: Config, resolver: SettingsResolver, found: dict[str, list[_FoundSeries]]) -> Iterator[str]:
    """Yield a warning for each section that no series takes, and each joined series that no source has."""
    used = {resolver.section_of(name) for name in found}
    for section in config.series:
        if section not in used:
            yield f'[series."{section}"] applies to none of the series that were found{_guess(section, found)}'
    joined = {other for same_name in found.values() for series in same_name for _, other in series.settings.join}
    for name in sorted(joined - found.keys()):
        yield f"`join` names {name!r}, which is none of the series that were found{_guess(name, found)}"


def _guess(name: str, found: dict[str, list[_FoundSeries]]) -> str:
    close = get_close_matches(name, found, n=1) or [other for other in found if other.endswith(name)]
    return f": did you mean {close[0]!r}?" if close else ""
