"""From the bytes of a whole file, watched or downloaded, to a batch of what is new in it."""

import hashlib
import logging
from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

from bubblewatch.core.errors import InputError, Rejection
from bubblewatch.core.option_names import flags_to_keywords
from bubblewatch.core.parallel import no_collection
from bubblewatch.core.periods import DAYS, infer_frequency
from bubblewatch.core.records import Observation, check_name, is_fit_name, storable_inputs
from bubblewatch.core.records.write_batch import Position
from bubblewatch.core.settings import Frequency, Settings
from bubblewatch.engine.series_config import SettingsResolver
from bubblewatch.reader.diagnostics import Diagnostics
from bubblewatch.reader.options import ReadOptions
from bubblewatch.reader.read import Reader
from bubblewatch.reader.series.parsed import ParsedSeries, Rows, oldest_first
from bubblewatch.reader.series.resample import sort_and_resample
from bubblewatch.reader.series.value_codes import RETURNS_ADVICE, look_like_returns
from bubblewatch.sources.interface import Batch

log = logging.getLogger(__name__)
_FINGERPRINT_VERSION = "2:"  # the first release wrote fingerprints without a prefix


class StoredName(NamedTuple):
    """What reading a file needs to know of a stored series."""

    source: str
    frequency: Frequency | None  # None until enough dates have shown it


class _Needs(NamedTuple):
    """What the settings of a file's series ask of the reader."""

    inputs: tuple[str, ...]  # the columns that must go with each value
    ticks: bool
    zone: str | None
    split_input: str | None


class FileDecoder:
    def __init__(
        self,
        options: ReadOptions,
        resolver: SettingsResolver,
        redact: Callable[[str], str] = str,
        prefix: str = "",
        find_stored: Callable[[list[str]], Mapping[str, StoredName]] | None = None,
    ) -> None:
        """`find_stored` returns those of some series that the database holds."""
        self._prefix = prefix
        self._find_stored = find_stored
        self.columns = ""  # a digest of the names of the value columns that were last read
        self._options = options.model_copy(update={"duplicates": options.duplicates or "last"})
        self._resolver = resolver
        self._redact = redact
        self._logged_warnings: set[str] = set()

    def batch(self, before: Position, data: bytes, name: Callable[[str], str], known: set[str]) -> Batch:
        """Return the new rows if the file starts as it did. Otherwise return all, and the engine sorts them out.

        `name` names a file's only series, given its column. `known` holds the payloads that were rejected before.
        """
        diagnostics = Diagnostics(collect_row_errors=True)
        all_series = self._read(data, name, diagnostics)
        names = [series.name for series in all_series if is_fit_name(series.name)]
        stored = self._find_stored(names) if self._find_stored else {}
        frequencies = self._apply_settings(all_series, stored)
        self._log_new_warnings(all_series, diagnostics)
        observations = oldest_first(all_series)
        self.columns = _digest_of_columns(all_series)

        starts_as_before = _has_fingerprint(observations[: before.position], before.fingerprint)
        first_new = before.position if starts_as_before else 0
        after = before._replace(position=len(observations), fingerprint=_fingerprint(observations))
        # A series that was dropped comes back whole, or it would spend years warming up.
        with_new_rows = {observation.series for observation in observations[first_new:]}
        dropped = with_new_rows - stored.keys() if self._find_stored else set()
        rows = []
        for position, observation in enumerate(observations):
            # What was rejected is tried again, since a limit or a setting may have changed.
            if position >= first_new or observation.series in dropped or (known and observation.as_text() in known):
                rows.append((position, observation))
        rejections = [Rejection("malformed", self._redact(error)) for error in dict.fromkeys(diagnostics.row_errors)]
        batch = batch_of(before, after, rows, rejections, frequencies, known)
        batch.whole_file = observations
        return batch

    @no_collection()
    def _read(self, data: bytes, name: Callable[[str], str], diagnostics: Diagnostics) -> list[ParsedSeries]:
        """Return the file's series, each read as its own settings ask.

        Settings depend on a series' name, which only reading reveals. So the bytes are parsed into a table once, and
        the series are taken from that table again if the first guess at their settings was wrong.
        """
        options = self._options
        guess = self._needs_of([self._prefix + (options.series or name(""))])
        table = Reader(options, diagnostics=diagnostics).read_table(data)
        table_warnings = list(diagnostics.warnings)

        def read_series(needs: _Needs) -> list[ParsedSeries]:
            # What an attempt with other settings warned of no longer holds.
            diagnostics.warnings = list(table_warnings)
            diagnostics.missing_option = None
            reader = Reader(
                options.model_copy(update={"zone": needs.zone}),
                inputs=needs.inputs,
                frequency=options.resample or "daily",  # which keeps every day, until the series' own is known
                ticks=needs.ticks,
                split_input=needs.split_input,
                diagnostics=diagnostics,
            )
            all_series = reader.read_series(table)
            first = all_series[0]
            if not first.dated:
                raise InputError("the file has no dates")
            if len(all_series) == 1 and not (first.keyed or options.series or self._is_panel()):
                first.name = name(first.column)
            for series in all_series:
                series.name = self._prefix + series.name
            return all_series

        all_series = read_series(guess)
        needs = self._needs_of([series.name for series in all_series])
        if needs != guess:
            all_series = read_series(needs)
        other_zones = {self._zone_of(series.name) for series in all_series} - {needs.zone}
        for zone in other_zones:
            reread = read_series(needs._replace(zone=zone))
            in_zone = {series.name: series for series in reread if self._zone_of(series.name) == zone}
            all_series = [in_zone.get(series.name, series) for series in all_series]
        return all_series

    def _needs_of(self, names: Sequence[str]) -> _Needs:
        """Return what these series need together, with the first one's zone."""
        configs = [self._resolver.config_for(name) for name in names]
        inputs = []
        for config in configs:
            joined = dict(config.settings.join)  # those inputs come from other series
            inputs += [name for name in config.inputs if name not in joined]
        return _Needs(
            inputs=tuple(dict.fromkeys(inputs)),
            ticks=any(config.settings.ticks for config in configs),
            zone=self._zone_of(names[0]),
            split_input=configs[0].settings.splits,
        )

    def _zone_of(self, name: str) -> str | None:
        """Return the zone in which a series' days are counted, or None to take the dates as they are written."""
        zone = self._resolver.config_for(name).settings.zone
        if self._options.zone:
            return self._options.zone
        return None if zone == "UTC" else zone

    def _is_panel(self) -> bool:
        return self._options.all_columns or len(self._options.column) > 1

    def _apply_settings(self, all_series: list[ParsedSeries], stored: Mapping[str, StoredName]) -> dict[str, str]:
        """Reduce each series to one row for a period, or for a moment if it has ticks. Return the known frequencies."""
        options = self._options
        frequencies: dict[str, str] = {}
        for series in all_series:
            stated_frequency = options.resample or self._resolver.stated_frequency(series.name)
            settings = self._resolver.config_for(series.name).settings
            if settings.ticks:
                if options.zone not in (None, settings.zone):
                    raise InputError(
                        f"the ticks of {series.name!r} are dated in the series' own time zone: "
                        "set `zone` in the settings of the series"
                    )
                series.rows = _last_trade_of_each_moment(series.rows, settings)
            elif frequency := stated_frequency or _frequency_of(series.rows, stored.get(series.name)):
                series.split_input = settings.splits
                sort_and_resample(series, options, frequency)
                frequencies[series.name] = series.frequency
            if settings.transform == "log" and look_like_returns(series.values()):
                series.warnings.append(f"{series.name!r} looks like returns: {RETURNS_ADVICE}")
        return frequencies

    def _log_new_warnings(self, all_series: list[ParsedSeries], diagnostics: Diagnostics) -> None:
        warnings = set(diagnostics.warnings)
        for series in all_series:
            warnings.update(series.warnings)
        for warning in warnings - self._logged_warnings:
            log.warning(flags_to_keywords(warning))
            self._logged_warnings.add(warning)


def _last_trade_of_each_moment(rows: Rows, settings: Settings) -> Rows:
    """Keep only the last of the trades that share a time, so that a corrected file can overrule a close."""
    must_be_positive = settings.transform == "log"
    trades = {}
    for row in rows:
        will_be_rejected = must_be_positive and row.value <= 0  # and so must not displace another trade
        trades[row.moment or row.time, will_be_rejected] = row
    return Rows.of(list(trades.values()))


def _frequency_of(rows: Rows, stored: StoredName | None) -> Frequency | None:
    """A release may hold only the values that have changed, whose dates lie further apart than the series' own."""
    if stored is None or stored.frequency is None:
        return _inferred_frequency(rows)
    try:
        shown = _inferred_frequency(rows)
    except InputError:
        return stored.frequency
    return shown if shown and DAYS[shown] < DAYS[stored.frequency] else stored.frequency


def _inferred_frequency(rows: Rows) -> Frequency | None:
    """Return the frequency that the dates show. One date shows none, and two only if they fit one."""
    if len(rows) < 2:
        return None
    try:
        return infer_frequency([int(time) for time in rows.times])
    except InputError:
        if len(rows) > 2:
            raise
        return None


def batch_of(
    before: Position,
    after: Position,
    rows: list[tuple[int, Observation]],
    faults: list[Rejection],
    frequencies: dict[str, str],
    known: set[str],
) -> Batch:
    """Return a batch of `rows`, each given with its position in the file, followed by `faults`."""

    def origin(index: int) -> tuple[int | None, str]:
        if index >= len(rows):
            return None, faults[index - len(rows)].detail
        position, observation = rows[index]
        return position, observation.as_text()

    items = [_validated(observation) for _, observation in rows]
    items += faults
    return Batch(before=before, after=after, items=items, origin=origin, frequencies=frequencies, known_rejects=known)


def stem_of(name: str) -> str:
    """Return a file's name without its extension: "prices.csv.gz" is "prices"."""
    stem, _, _ = name.removesuffix(".gz").rpartition(".")
    return stem or name


def _validated(observation: Observation) -> Observation | Rejection:
    try:
        check_name(observation.series)
        if observation.inputs:
            return observation._replace(inputs=storable_inputs(observation.inputs))
    except Rejection as rejection:
        return rejection
    return observation


# The digests below are stored with a file's position, so the text that they digest must never change.


def _digest_of_columns(all_series: list[ParsedSeries]) -> str:
    names = {series.column: 0 for series in all_series}
    return _digest(repr(names))[:8]


def _fingerprint(observations: list[Observation]) -> str:
    rows: list[tuple[object, ...]] = []
    for observation in observations:
        row = (observation.series, observation.day, observation.value, observation.inputs)
        moment = observation.moment
        rows.append((*row, moment.ns, moment.naive) if moment else row)
    return _FINGERPRINT_VERSION + _digest(repr(rows))


def _has_fingerprint(observations: list[Observation], stored: str) -> bool:
    if stored.startswith(_FINGERPRINT_VERSION):
        fingerprint, _, _ = stored.partition(" ")  # a source may add notes of its own
        return _fingerprint(observations) == fingerprint
    return _digest("\n".join(observation.as_text() for observation in observations)) == stored


def _digest(text: str) -> str:
    return hashlib.sha256(text.encode()).hexdigest()[:32]
