"""Which settings, and which model, each series gets."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from fnmatch import fnmatchcase
from functools import lru_cache
from typing import Any, NamedTuple, Protocol

import numpy as np

from bubblewatch.core.detection.detector import BaseDetector, has_exact_trigger
from bubblewatch.core.detection.grades import warm_up_robust_check
from bubblewatch.core.detection.preparation import Preparer
from bubblewatch.core.detection.roots import estimate_root
from bubblewatch.core.errors import SettingsError
from bubblewatch.core.models.interface import Fit
from bubblewatch.core.options import is_on
from bubblewatch.core.records.write_batch import SeriesState
from bubblewatch.core.settings import Settings
from bubblewatch.threshold_cache import critical_values_for

_LONGEST_WARM_UP = 1000  # observations


class SeriesConfig(NamedTuple):
    """A series' settings, and the model that runs beside its detector."""

    settings: Settings
    fit: Fit | None = None
    fit_digest: str = ""

    @property
    def inputs(self) -> tuple[str, ...]:
        """All the inputs that are read. An observation may lack those for `splits` and `against`."""
        settings = self.settings
        model_inputs = self.fit.inputs if self.fit else ()
        return tuple(dict.fromkeys(filter(None, (*settings.inputs, settings.splits, settings.against, *model_inputs))))

    def with_group_of(self, earlier: Settings) -> "SeriesConfig":
        """A series keeps its group, such as a backtest gave it, unless these settings name one."""
        if self.settings.group or not earlier.group:
            return self
        return self._replace(settings=_in_group(self.settings, earlier.group))

    def matches(self, earlier: Settings, fit_digest: str) -> bool:
        """Return whether readings that were computed with those settings and that fit still hold."""
        return self.with_group_of(earlier).settings == earlier and self.fit_digest == fit_digest

    def warm_up(self) -> None:
        """Find the thresholds and compile the kernels now, rather than when the first message is waiting."""
        detector = BaseDetector(critical_values_for(self.settings))
        detector.restore(np.arange(2.0))
        detector.update(0.0)
        detector.compute(np.sin(np.arange(min(self.settings.min_window, _LONGEST_WARM_UP))))
        if has_exact_trigger(self.settings):
            detector.trigger_above()
        if self.settings.robust_check:
            warm_up_robust_check(self.settings.frequency)
        Preparer(self.settings.without_fundamentals().model_copy(update={"divide_by": None})).extend([1], [1.0], ())
        # The tests that run beside an episode may have other thresholds.
        critical_values_for(self.settings.model_copy(update={"alert_on": "residual"}))
        if self.settings.against:
            critical_values_for(self.settings.without_fundamentals())
        estimate_root(np.arange(9.0) ** 1.5)

    @classmethod
    def of(cls, given: Mapping[str, Any], length: int | None = None, frequency: str | None = None) -> "SeriesConfig":
        """`given` holds settings and, under `model`, a fit.

        The frequency is the one in `given`, or else the fit's, or else daily for ticks, or else `frequency`.
        """
        fit: Fit | None = given.get("model")
        if fit and fit.frequency:
            frequency = fit.frequency
        elif is_on(given.get("ticks")):
            frequency = "daily"
        stated = {name: value for name, value in given.items() if name != "model"}
        settings = Settings.of(length, **{"frequency": frequency or "monthly"} | stated)
        if fit and fit.frequency not in (None, settings.frequency):
            raise SettingsError(f"the model was fitted to {fit.frequency} data, not {settings.frequency}: fit it again")
        return cls(settings, fit, fit.digest() if fit else "")


class SourceRules(NamedTuple):
    """What the configuration of one file block, URL or topic says about its series."""

    label: str  # how messages name it
    covers: Callable[[str], bool]  # whether a source's name in the database belongs to it
    settings: Mapping[str, Any]
    overwrite: bool


class Configs(Protocol):
    """What the engine asks of a configuration. `frequency` is the one that a file shows, or the stored one."""

    def config_for(self, name: str, frequency: str | None, source: str) -> SeriesConfig: ...

    def config_for_stored(self, stored: SeriesState, frequency: str) -> SeriesConfig: ...

    def may_overwrite(self, source: str) -> bool: ...


class SettingsResolver:
    """A series takes the section of its exact name or else the first pattern that matches.

    That section wins over the settings of the series' source, and those win over the defaults.
    """

    def __init__(
        self,
        defaults: Mapping[str, Any],
        sections: Mapping[str, Mapping[str, Any]] | None = None,
        sources: Sequence[SourceRules] = (),
        label: str = "[defaults]",
    ) -> None:
        self._defaults = defaults
        self._sections = sections or {}
        self._sources = sources
        self._label = label
        self._configs: dict[tuple[str | None, str | None], SeriesConfig] = {}
        self._rules_by_source: dict[str, SourceRules | None] = {}
        self._resolvers = {
            rules.label: SettingsResolver({**defaults, **rules.settings}, sections, label=f"settings of {rules.label}")
            for rules in sources
            if rules.settings
        }

    def for_source(self, source: str) -> "SettingsResolver":
        """Return the resolver for the series of that source."""
        rules = self._rules_of(source)
        return self._resolvers.get(rules.label, self) if rules else self

    def config_for(self, name: str, frequency: str | None = None, source: str = "") -> SeriesConfig:
        """`frequency` is the one that a file shows, and counts only where none is stated."""
        if source:
            return self.for_source(source).config_for(name, frequency)
        config = self._make(self.section_of(name), frequency)
        joins_itself = any(other == name for _, other in config.settings.join)
        return _without_joins(config) if joins_itself else config

    def config_for_stored(self, stored: SeriesState, frequency: str) -> SeriesConfig:
        """A series from a backtest or a former source keeps settings that any present source would give it."""
        if self._rules_of(stored.source) is None:
            for resolver in self._resolvers.values():
                config = resolver.config_for(stored.name, frequency)
                if config.matches(stored.settings, stored.fit_digest):
                    return config
        return self.config_for(stored.name, frequency, stored.source)

    def may_overwrite(self, source: str) -> bool:
        rules = self._rules_of(source)
        return rules is not None and rules.overwrite

    def stated_frequency(self, name: str) -> Any:
        """Return the frequency that the series' settings or its model state, or None."""
        fit = self.config_for(name).fit
        stated = self._given(self.section_of(name)).get("frequency")
        return stated or (fit.frequency if fit else None)

    def configs(self) -> Iterator[SeriesConfig]:
        """Yield the configuration of each section and source. Raises `SettingsError` for one that is invalid."""
        for section in (None, *self._sections):
            yield self._make(section, None)
        for resolver in self._resolvers.values():
            yield from resolver.configs()

    def section_of(self, name: str) -> str | None:
        if name in self._sections:
            return name
        return next((pattern for pattern in self._sections if fnmatchcase(name, pattern)), None)

    def _rules_of(self, source: str) -> SourceRules | None:
        if source not in self._rules_by_source:
            self._rules_by_source[source] = next((rules for rules in self._sources if rules.covers(source)), None)
        return self._rules_by_source[source]

    def _given(self, section: str | None) -> dict[str, Any]:
        return {**self._defaults, **({} if section is None else self._sections[section])}

    def _make(self, section: str | None, frequency: str | None) -> SeriesConfig:
        if (section, frequency) not in self._configs:
            try:
                config = SeriesConfig.of(self._given(section), None, frequency)
            except SettingsError as error:
                where = self._label if section is None else f'[series."{section}"]'
                raise SettingsError(f"{where}: {error}") from None
            self._configs[section, frequency] = config
        return self._configs[section, frequency]


@lru_cache(maxsize=4096)
def _in_group(settings: Settings, group: str) -> Settings:
    return settings.model_copy(update={"group": group})


def _without_joins(config: SeriesConfig) -> SeriesConfig:
    """Defaults that deflate every series by the CPI also reach the CPI itself, which is then taken plain."""
    settings = config.settings
    joined = dict(settings.join)
    if settings.var_rate and not joined.keys().isdisjoint(settings.inputs):
        settings = settings.without_fundamentals()
    plain = {
        "join": (),
        "divide_by": None if settings.divide_by in joined else settings.divide_by,
        "against": None if settings.against in joined else settings.against,
        "fundamentals": tuple(name for name in settings.fundamentals if name not in joined),
    }
    settings = settings.model_copy(update=plain)
    return SeriesConfig(settings if settings.has_fundamentals else settings.without_fundamentals())
