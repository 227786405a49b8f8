"""From the bytes of a whole file, watched or downloaded, to a batch of what is new in it."""

import hashlib
import logging
from collections.abc import Callable, Sequence

from bubblewatch.core.errors import InputError, Rejection
from bubblewatch.core.option_names import flags_to_keywords
from bubblewatch.core.periods import infer_frequency
from bubblewatch.core.records import Observation, check_name, storable_inputs
from bubblewatch.core.settings import Frequency
from bubblewatch.core.write_batch import Position
from bubblewatch.engine.series_config import SettingsResolver
from bubblewatch.reader.options import ReadOptions
from bubblewatch.reader.read import Reader
from bubblewatch.reader.series.parsed import ParsedSeries, oldest_first
from bubblewatch.reader.series.value_codes import RETURNS_ADVICE, look_like_returns
from bubblewatch.sources.interface import Batch

log = logging.getLogger(__name__)


class FileDecoder:
    def __init__(self, options: ReadOptions, plan: SettingsResolver, redact: Callable[[str], str] = str) -> None:
        self._redact = redact
        self.columns = ""  # a digest of the names of those that were last read
        self._options = options.model_copy(update={"duplicates": options.duplicates or "last"})
        self._plan = plan
        self._told: set[str] = set()

    def batch(self, before: Position, data: bytes, name: Callable[[str], str], known: set[str]) -> Batch:
        """Only the new rows, if the file starts as it did; otherwise all, and the engine sorts them out.

        `name` names a file's only series, given its column. `known` holds the payloads that were rejected before.
        """
        faults: list[str] = []
        found, frequencies = self._read(data, name, faults)
        observations = oldest_first(found)
        self.columns = _digest(repr({p.column: 0 for p in found}))[:8]
        skip = before.position if _matches(observations[: before.position], before.fingerprint) else 0
        after = before._replace(position=len(observations), fingerprint=_fingerprint(observations))
        # What was rejected is tried again, since a limit or a setting may have changed.
        due = [(i, o) for i, o in enumerate(observations) if i >= skip or (known and o.as_text() in known)]
        rejections = [Rejection("malformed", self._redact(fault)) for fault in dict.fromkeys(faults)]
        return batch_of(before, after, due, rejections, frequencies, known)

    def _read(
        self, data: bytes, name: Callable[[str], str], faults: list[str]
    ) -> tuple[list[ParsedSeries], dict[str, str]]:
        options = self._options
        warnings = list[str]()

        def zone_of(name: str) -> str | None:
            zone = self._plan.config_for(name).settings.zone
            return options.zone or (None if zone == "UTC" else zone)

        def needs(names: Sequence[str]) -> tuple[tuple[str, ...], bool, str | None]:
            """The columns of inputs, whether there are ticks, and the first one's zone."""
            configs = [self._plan.config_for(name) for name in names]
            inputs = (n for config in configs for n in config.inputs if n not in dict(config.settings.join))
            return tuple(dict.fromkeys(inputs)), any(config.settings.ticks for config in configs), zone_of(names[0])

        def read(inputs: Sequence[str], ticks: bool, zone: str | None) -> list[ParsedSeries]:
            zoned = options.model_copy(update={"zone": zone})
            warnings.clear()
            found = Reader(
                zoned, inputs, options.resample or "daily", faults=faults, ticks=ticks, warnings=warnings
            ).read(data)
            if not found[0].dated:
                raise InputError("the file has no dates")
            if len(found) == 1 and not (found[0].keyed or options.series or self._is_panel()):
                found[0].name = name(found[0].column)
            return found

        guess = needs([options.series or name("")])
        found = read(*guess)
        if (wanted := needs([prices.name for prices in found])) != guess:
            found = read(*wanted)
        for zone in {zone_of(prices.name) for prices in found} - {wanted[2]}:
            again = {prices.name: prices for prices in read(*wanted[:2], zone) if zone_of(prices.name) == zone}
            found = [again.get(prices.name, prices) for prices in found]
        frequencies: dict[str, str] = {}
        for prices in found:
            frequency = options.resample or self._plan.stated_frequency(prices.name)
            settings = self._plan.config_for(prices.name).settings
            if settings.ticks:
                if options.zone not in (None, settings.zone):
                    raise InputError(f"the ticks of {prices.name!r} are counted in its own zone: set `zone` there")
                # Of trades with one time only the last is passed on, so that a corrected file can overrule a close.
                # One that will be rejected must not displace another.
                log_only = settings.transform == "log"
                prices.rows = list({(r.moment or r.time, log_only and r.value <= 0): r for r in prices.rows}.values())
            elif frequency := frequency or _shown_by(prices):
                prices.arrange(options, frequency)
                frequencies[prices.name] = prices.frequency
            if settings.transform == "log" and look_like_returns(prices.values()):
                prices.warnings.append(f"{prices.name!r} looks like returns: {RETURNS_ADVICE}")
        for warning in {*warnings, *(warning for prices in found for warning in prices.warnings)} - self._told:
            log.warning(flags_to_keywords(warning))
            self._told.add(warning)
        return found, frequencies

    def _is_panel(self) -> bool:
        return self._options.all_columns or len(self._options.column) > 1


def _shown_by(prices: ParsedSeries) -> Frequency | None:
    """Two dates show a frequency only if they fit one."""
    try:
        return infer_frequency([int(row.time) for row in prices.rows]) if len(prices.rows) > 1 else None
    except InputError:
        if len(prices.rows) > 2:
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
    def origin(index: int) -> tuple[int | None, str]:
        if index < len(rows):
            return rows[index][0], rows[index][1].as_text()
        return None, faults[index - len(rows)].detail

    items = [*(_checked(observation) for _, observation in rows), *faults]
    return Batch(before=before, after=after, items=items, origin=origin, frequencies=frequencies, known_rejects=known)


def stem_of(name: str) -> str:
    return name.removesuffix(".gz").rpartition(".")[0] or name


def _checked(observation: Observation) -> Observation | Rejection:
    try:
        check_name(observation.series)
        return observation._replace(inputs=storable_inputs(observation.inputs)) if observation.inputs else observation
    except Rejection as rejection:
        return rejection


def _fingerprint(observations: list[Observation]) -> str:
    return "2:" + _digest(repr([(*o[:4], *(o.moment or ())) for o in observations]))


def _matches(observations: list[Observation], fingerprint: str) -> bool:
    if fingerprint.startswith("2:"):
        return _fingerprint(observations) == fingerprint.partition(" ")[0]  # a source may add notes of its own
    return _digest("\n".join(o.as_text() for o in observations)) == fingerprint  # as the first release wrote it


def _digest(text: str) -> str:
    return hashlib.sha256(text.encode()).hexdigest()[:32]
