"""From a file or a data frame to checked series with their settings, for `replay`, `test` and the rest."""

import logging
import math
import sys
from collections import Counter
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from bubblewatch.backtest.joining import as_joined, read_joined_series
from bubblewatch.backtest.publication import join_releases
from bubblewatch.core.asset_hints import asset_hint
from bubblewatch.core.compiled import Floats
from bubblewatch.core.detection.notices import NoticeFactory
from bubblewatch.core.detection.preparation import Prepared, Preparer, validate_value
from bubblewatch.core.errors import InputError, Rejection, TooShortError
from bubblewatch.core.options import is_on, pop_options
from bubblewatch.core.parallel import no_collection
from bubblewatch.core.periods import TimeAxis, last_day_of_period
from bubblewatch.core.records import DATA_NOTICES, Notice, Observation, Observations
from bubblewatch.core.records.joins import joined
from bubblewatch.core.records.releases import Release
from bubblewatch.core.settings import Settings
from bubblewatch.core.ticks import trading_hours
from bubblewatch.core.windows.state import LARGEST
from bubblewatch.engine.data_notices import data_notices
from bubblewatch.engine.observations import ObservationLog
from bubblewatch.engine.series_config import SeriesConfig
from bubblewatch.reader.cells.dates import parse_date_range
from bubblewatch.reader.options import FIND_PUBLICATION_DATES, ReadOptions, VintageOptions
from bubblewatch.reader.read import Reader
from bubblewatch.reader.series.parsed import ParsedSeries
from bubblewatch.reader.series.value_codes import RETURNS_ADVICE, look_like_returns
from bubblewatch.reader.table.base import format_names
from bubblewatch.reader.vintages.read import is_folder, read_prices
from bubblewatch.saved_fits import with_saved_files
from bubblewatch.sinks.text.tables import printable

log = logging.getLogger(__name__)
_WARNINGS = 10
_HINTS = 3
_INPUT_SETTINGS = ("divide_by", "fundamentals", "splits", "against", "var_rate", "fitted_until", "model")


@dataclass
class Sample:
    name: str
    config: SeriesConfig
    axis: TimeAxis
    observations: Observations = field(default_factory=Observations)
    rejected: list[tuple[Observation, Rejection]] = field(default_factory=list)
    note: str = ""
    releases: list[Release] | None = None  # if it has vintages; `observations` are then the last release's
    publication_days: list[int] | None = None  # of each observation, if it has none but is known to come late

    @property
    def days(self) -> list[int]:
        return list(self.observations.days)

    def with_settings(self, settings: Settings) -> "Sample":
        return replace(self, config=self.config._replace(settings=settings))

    def values(self) -> Floats:
        return np.array(self.observations.values, dtype=float)

    def input(self, name: str) -> Floats:
        """Return one input's values. Raises `InputError` if an observation lacks it."""
        values = []
        for observation in self.observations:
            value = (observation.inputs or {}).get(name, math.nan)
            if not math.isfinite(value):
                when = self.axis.format(observation.day)
                raise InputError(f"the column {name!r} has no value for {when}: fill it, or pass --start or --end")
            values.append(value)
        return np.array(values)

    def prepared(self) -> Prepared:
        """Return the values after every step of preparation but `fundamentals`."""
        preparer = Preparer(self.config.settings.without_fundamentals(), self.axis)
        return preparer.extend(self.observations.days, self.observations.values, self.observations.inputs)

    def tested_values(self) -> Floats:
        return self.prepared().tested_values

    def asset_hint(self) -> str | None:
        return asset_hint(self.name, self.config.settings, self.prepared().adjusted_values)

    def data_notices(self) -> list[Notice]:
        """Return the notices about its data, as `replay` would find them."""
        settings = self.config.settings
        observations = ObservationLog(self.axis.spacing(settings.frequency), calendar=settings.calendar)
        observations.extend(self.observations)
        factory = NoticeFactory(self.name, settings, self.axis.format)
        return data_notices(factory, settings, observations, 0, self.prepared().flags)


def note_asset_hints(samples: Iterable[Sample]) -> None:
    """Log which series look unsuited to their definition of a warning, and which cannot use `seasonal`."""
    hints = []
    for sample in samples:
        settings = sample.config.settings
        if settings.seasonal and not settings.removes_seasons and not settings.asset:
            hints.append(f"{sample.name} is {settings.frequency}, and `seasonal` adjusts only months and quarters.")
        if hint := sample.asset_hint():
            hints.append(hint)
    for hint in hints[:_HINTS]:
        log.info("note: %s", printable(hint))
    if len(hints) > _HINTS:
        log.info("note: %d more series have similar notes", len(hints) - _HINTS)


def warn_of(notices: Iterable[Notice]) -> None:
    """Log the notices that cast doubt on the data."""
    found = [notice for notice in notices if notice.kind in DATA_NOTICES]
    for notice in found[:_WARNINGS]:
        log.warning("warning: %s", printable(notice.message))
    if rest := found[_WARNINGS:]:
        log.warning("warning: %d more notices cast doubt on the data", len(rest))


@no_collection()
def read_samples(
    source: Any, given: Mapping[str, Any], inputs: Iterable[str] = (), least: int = 0, *, panel: bool = False
) -> list[Sample]:
    """`given` holds the reader's options and the settings. `inputs` are wanted besides those that the settings name.

    A series needs `least` observations, or by default `min_window`.
    """
    given = with_saved_files(
        {name: value for name, value in given.items() if value is not None or name == "max_window"}
    )
    if "process" in getattr(source, "attrs", ()):  # from `simulate`
        given = {"transform": source.attrs["transform"]} | given
    join = given.pop("join", None)
    if "calendar" in given and "zone" not in given:
        given["zone"] = Settings.of(calendar=given["calendar"]).zone
    options = pop_options(ReadOptions, given)
    vintages = pop_options(VintageOptions, given)
    if is_folder(source) and not vintages.published:
        vintages = vintages.model_copy(update={"published": FIND_PUBLICATION_DATES})
    if options.zone:
        given["zone"] = options.zone

    # Only the inputs and the frequency are needed before reading, and they do not depend on the windows.
    input_settings = {name: given[name] for name in _INPUT_SETTINGS if name in given}
    wanted_inputs = tuple(dict.fromkeys((*SeriesConfig.of(input_settings).inputs, *inputs)))
    frequency = SeriesConfig.of({"frequency": given["frequency"]}).settings.frequency if "frequency" in given else None
    no_join = join is None or (isinstance(join, (dict, tuple)) and not join)
    joinable = [name for name in wanted_inputs if name != given.get("splits")]
    others = {} if no_join else read_joined_series(join, joinable, vintages)
    own_inputs = [name for name in wanted_inputs if name not in others]

    reader = Reader(
        options, own_inputs, frequency, panel=panel, ticks=is_on(given.get("ticks")), split_input=given.get("splits")
    )
    all_parsed = read_prices(reader, source, vintages)
    if given.get("transform") != "level":
        all_parsed = _without_returns(all_parsed)
    samples = []
    for parsed in all_parsed:
        sample = _sample_of(parsed, given, others)
        if vintages.are_given:
            _add_publication(sample, parsed, others, vintages, is_resampled=bool(options.resample))
        if len(sample.observations) < least:
            raise TooShortError(
                f"{parsed.name!r} has {len(sample.observations)} usable observations, and this needs {least}"
            )
        samples.append(sample)
    if vintages.as_of and vintages.publication_delay_days is None and samples[0].publication_days:
        log.info("note: each value is taken as known on its own date; --publication-delay-days allows for a delay")
    return _long_enough(samples)


def _sample_of(parsed: ParsedSeries, given: dict[str, Any], others: Mapping[str, ParsedSeries]) -> Sample:
    if parsed.dated:
        given = {"frequency": parsed.frequency} | given
    sample = Sample(parsed.name, SeriesConfig.of(given, len(parsed.rows)), TimeAxis(parsed.dated, parsed.origin))
    if sample.config.settings.calendar and not parsed.dated:
        raise InputError("--calendar needs dates, and the file has none")
    if sample.config.settings.fitted_until and not parsed.dated:
        raise InputError("--fitted-until needs dates, and the file has none")
    if is_on(given.get("ticks")):
        observations = _closes(sample, parsed.observations(), others)
        sample.config = SeriesConfig.of(given, len(observations))
    else:
        observations = parsed.columns()
    if others:
        if not parsed.dated:
            raise InputError("--join needs dates, and the file has none")
        delay = sample.config.settings.join_delay_days
        inputs = {name: as_joined(series) for name, series in others.items()}
        observations = Observations.of(joined(observation, inputs, delay) for observation in observations)
    return drop_invalid(sample, observations)


def _add_publication(
    sample: Sample,
    parsed: ParsedSeries,
    others: Mapping[str, ParsedSeries],
    options: VintageOptions,
    *,
    is_resampled: bool,
) -> None:
    """Tell the sample when its values were published."""
    if not parsed.dated:
        raise InputError("a publication delay needs dates, and the file has none")
    settings = sample.config.settings
    releases = parsed.releases
    if releases is None:
        days = sample.days
        if is_resampled or settings.ticks:  # such a value is dated by its period's start, and known only at its end
            days = [last_day_of_period(day, settings.frequency) for day in days]
        last_day = parse_date_range(options.as_of, "--as-of").last if options.as_of else sys.maxsize
        sample.publication_days = [min(day + (options.publication_delay_days or 0), last_day) for day in days]
        if not any(other.releases for other in others.values()):
            return
        pairs = zip(sample.publication_days, sample.observations, strict=True)
        releases = [Release(day, [observation], []) for day, observation in pairs]
    published = join_releases(releases, others, settings)
    sample.releases = published.releases
    sample.observations = Observations.of(published.final)
    sample.rejected = published.rejected


def _without_returns(found: list[ParsedSeries]) -> list[ParsedSeries]:
    """Leave out series that look like returns: the logarithm would reject their falls, and test what was left."""
    returns = [prices for prices in found if look_like_returns(prices.values())]
    if not returns:
        return found
    problem = f"the values of {format_names([prices.name for prices in returns])} look like returns, not prices"
    if len(returns) == len(found):
        raise InputError(f"{problem}: {RETURNS_ADVICE}; or --transform level to test them as they are")
    log.warning("warning: %s, and are left out", problem)
    return [prices for prices in found if prices not in returns]


def _closes(sample: Sample, ticks: list[Observation], joins: Iterable[str]) -> Observations:
    """As in the service, a tick that cannot be used is rejected, and the one before it closes the period."""
    settings = sample.config.settings
    usable = []
    hours = trading_hours(settings)
    stand_ins = dict.fromkeys(joins, 1.0)
    for tick in ticks:
        try:
            validate_value(settings, tick.value, (tick.inputs or {}) | stand_ins)
            usable.append(tick)
        except Rejection as rejection:
            sample.rejected.append((tick, rejection))
    closes = hours.closes(usable)
    log.info("note: the ticks of %r were reduced to %s %s closes", sample.name, f"{len(closes):,}", settings.frequency)
    return Observations.of(closes)


def drop_invalid(sample: Sample, observations: Observations) -> Sample:
    """Give the sample those observations that its settings can take, and list the others as rejected."""
    values = np.array(observations.values)
    usable = []
    if not sample.config.inputs and np.all((values > 0) & (values <= LARGEST)):
        sample.observations = observations
        return sample
    for observation in observations:
        try:
            validate_value(sample.config.settings, observation.value, observation.inputs)
            usable.append(observation)
        except Rejection as rejection:
            sample.rejected.append((observation, rejection))
    sample.observations = Observations.of(usable)
    return sample


def _long_enough(samples: list[Sample]) -> list[Sample]:
    """Return the samples that have observations. Raises `TooShortError` only if every one is too short."""
    if all(len(sample.observations) < sample.config.settings.observations_needed for sample in samples):
        sample = max(samples, key=lambda sample: len(sample.observations))
        settings = sample.config.settings
        needed = f"min_window is {settings.min_window}"
        if settings.learning_observations:
            needed += f", and `seasonal` first learns from {settings.learning_observations} more"
        fix = _rejections(sample) if sample.rejected else "use a longer sample, or lower min_window"
        raise TooShortError(f"{sample.name!r} has {len(sample.observations)} usable observations, but {needed}: {fix}")
    for sample in samples:
        if sample.rejected:
            sample.note = _rejections(sample)
            log.warning("warning: %r: %s", sample.name, sample.note)
    return [sample for sample in samples if sample.observations]


def _rejections(sample: Sample) -> str:
    reasons = ", ".join(Counter(rejection.reason for _, rejection in sample.rejected))
    _, first = sample.rejected[0]
    return f"{len(sample.rejected):,} rejected ({reasons}), the first because {first}"
