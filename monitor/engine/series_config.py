"""Which settings, and which model, each series gets."""

from collections.abc import Iterator, Mapping
from fnmatch import fnmatchcase
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from bubblewatch.core.detection.detector import BaseDetector
from bubblewatch.core.detection.preparation import Preparer
from bubblewatch.core.detection.roots import estimate_root
from bubblewatch.core.errors import SettingsError
from bubblewatch.core.models.interface import Fit
from bubblewatch.core.settings import Settings, is_on
from bubblewatch.core.write_batch import SeriesState
from bubblewatch.threshold_cache import critical_values_for

_NO_INPUTS = {"divide_by": None, "fundamentals": ()}


class SeriesConfig(NamedTuple):
    """A series' settings, and the model that runs beside its detector."""

    settings: Settings
    fit: Fit | None = None
    fit_digest: str = ""

    @property
    def inputs(self) -> tuple[str, ...]:
        """All the inputs that are read. An observation may lack the one for `splits`."""
        model_inputs = self.fit.inputs if self.fit else ()
        return tuple(dict.fromkeys(filter(None, (*self.settings.inputs, self.settings.splits, *model_inputs))))

    def for_stored(self, stored: SeriesState) -> "SeriesConfig":
        """A series keeps its group, such as a backtest gave it, unless these settings name one."""
        if self.settings.group or not stored.settings.group:
            return self
        return self._replace(settings=_in_group(self.settings, stored.settings.group))

    def warm_up(self) -> None:
        """Find the thresholds and compile the kernels now, rather than when the first message is waiting."""
        detector = BaseDetector(critical_values_for(self.settings))
        detector.restore(np.arange(2.0))
        detector.update(0.0)
        detector.compute(np.ones(1))
        Preparer(self.settings.model_copy(update=_NO_INPUTS)).extend([1], [1.0], ())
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


class SettingsResolver:
    """A series takes the section of its exact name or else the first pattern that matches, over the defaults."""

    def __init__(self, defaults: Mapping[str, Any], sections: Mapping[str, Mapping[str, Any]] | None = None) -> None:
        self._defaults = defaults
        self._sections = sections or {}
        self._configs: dict[tuple[str | None, str | None], SeriesConfig] = {}

    def config_for(self, name: str, frequency: str | None = None) -> SeriesConfig:
        """`frequency` is the one that a file shows, and counts only where none is stated."""
        config = self._make(self._section_of(name), frequency)
        joins_itself = any(other == name for _, other in config.settings.join)
        return _without_joins(config) if joins_itself else config

    def stated_frequency(self, name: str) -> Any:
        """Return the frequency that the series' settings or its model state, or None."""
        fit = self.config_for(name).fit
        stated = self._given(self._section_of(name)).get("frequency")
        return stated or (fit.frequency if fit else None)

    def configs(self) -> Iterator[SeriesConfig]:
        """Yield the configuration of each section. Raises `SettingsError` for one that is invalid."""
        return (self._make(section, None) for section in (None, *self._sections))

    def _section_of(self, name: str) -> str | None:
        if name in self._sections:
            return name
        return next((pattern for pattern in self._sections if fnmatchcase(name, pattern)), None)

    def _given(self, section: str | None) -> dict[str, Any]:
        return {**self._defaults, **({} if section is None else self._sections[section])}

    def _make(self, section: str | None, frequency: str | None) -> SeriesConfig:
        if (section, frequency) not in self._configs:
            try:
                config = SeriesConfig.of(self._given(section), None, frequency)
            except SettingsError as error:
                where = "[defaults]" if section is None else f'[series."{section}"]'
                raise SettingsError(f"{where}: {error}") from None
            self._configs[section, frequency] = config
        return self._configs[section, frequency]


@lru_cache(maxsize=4096)
def _in_group(settings: Settings, group: str) -> Settings:
    return settings.model_copy(update={"group": group})


def _without_joins(config: SeriesConfig) -> SeriesConfig:
    """Defaults that deflate every series by the CPI also reach the CPI itself, which is then taken plain."""
    settings = config.settings
    plain = {
        "join": (),
        "divide_by": None if settings.divide_by in dict(settings.join) else settings.divide_by,
        "fundamentals": tuple(name for name in settings.fundamentals if name not in dict(settings.join)),
    }
    return SeriesConfig(settings.model_copy(update=plain))
