"""Which settings, and which model, each series gets."""

from collections.abc import Iterator, Mapping
from fnmatch import fnmatchcase
from typing import Any, NamedTuple

import numpy as np

from bubblewatch.core.detector import BaseDetector
from bubblewatch.core.errors import SettingsError
from bubblewatch.core.models.interface import Fit
from bubblewatch.core.roots import estimate_root
from bubblewatch.core.settings import Settings
from bubblewatch.tables import curve_for


class Treatment(NamedTuple):
    settings: Settings
    fit: Fit | None = None
    fit_digest: str = ""

    @property
    def inputs(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys((*self.settings.inputs, *(self.fit.inputs if self.fit else ()))))

    def warm_up(self) -> None:
        """Find the thresholds and compile the kernels now, rather than when the first message is waiting."""
        detector = BaseDetector(curve_for(self.settings))
        detector._restore(np.arange(2.0))
        detector.update(0.0)
        detector.extend([1.0])
        estimate_root(np.arange(9.0) ** 1.5)

    @classmethod
    def of(cls, given: Mapping[str, Any], length: int | None = None, frequency: str | None = None) -> "Treatment":
        """`given` holds settings and, under `model`, a fit or the path of a saved one.

        If it states no frequency, the fit's counts, and then `frequency`.
        """
        fit = None
        if given.get("model") is not None:
            from bubblewatch.research.saved import as_fit

            fit = as_fit(given["model"])
        chosen = {"frequency": (fit and fit.frequency) or frequency or "monthly"} | dict(given)
        settings = Settings.of(length, **{name: value for name, value in chosen.items() if name != "model"})
        if fit and fit.frequency not in (None, settings.frequency):
            raise SettingsError(f"the model was fitted to {fit.frequency} data, not {settings.frequency}: fit it again")
        return cls(settings, fit, fit.digest() if fit else "")


class Plan:
    """A series takes the section of its exact name or else the first pattern that matches, over the defaults."""

    def __init__(self, defaults: Mapping[str, Any], sections: Mapping[str, Mapping[str, Any]] | None = None) -> None:
        self._defaults, self._sections = defaults, sections or {}
        self._made: dict[tuple[str | None, str | None], Treatment] = {}

    def treatment(self, name: str, frequency: str | None = None) -> Treatment:
        """`frequency` is the one that a file shows, and counts only where none is stated."""
        return self._make(self._section_of(name), frequency)

    def stated_frequency(self, name: str) -> Any:
        fit = self.treatment(name).fit
        return self._given(self._section_of(name)).get("frequency") or (fit and fit.frequency)

    def treatments(self) -> Iterator[Treatment]:
        """One for each section, which also checks them all."""
        return (self._make(section, None) for section in (None, *self._sections))

    def _section_of(self, name: str) -> str | None:
        if name in self._sections:
            return name
        return next((pattern for pattern in self._sections if fnmatchcase(name, pattern)), None)

    def _given(self, section: str | None) -> dict[str, Any]:
        return {**self._defaults, **({} if section is None else self._sections[section])}

    def _make(self, section: str | None, frequency: str | None) -> Treatment:
        if (section, frequency) not in self._made:
            try:
                made = Treatment.of(self._given(section), None, frequency)
            except SettingsError as error:
                where = "[defaults]" if section is None else f'[series."{section}"]'
                raise SettingsError(f"{where}: {error}") from None
            self._made[section, frequency] = made
        return self._made[section, frequency]
