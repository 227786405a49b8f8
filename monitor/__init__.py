"""bubblewatch: a real-time monitor for asset-price bubbles. Only the names in `__all__` are public."""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from bubblewatch.backtest.replay import replay
    from bubblewatch.backtest.result import Result
    from bubblewatch.core.detection.sequence import bsadf
    from bubblewatch.core.errors import InputError, SettingsError, TooShortError
    from bubblewatch.core.records import Reading
    from bubblewatch.detector import Detector
    from bubblewatch.research.evaluate import evaluate
    from bubblewatch.research.findings import Findings
    from bubblewatch.research.fit import Fitted, fit
    from bubblewatch.research.score import score
    from bubblewatch.research.simulate import simulate
    from bubblewatch.research.sweep import sweep
    from bubblewatch.research.test import test

__all__ = [
    "Detector",
    "Findings",
    "Fitted",
    "InputError",
    "Reading",
    "Result",
    "SettingsError",
    "TooShortError",
    "bsadf",
    "evaluate",
    "fit",
    "replay",
    "score",
    "simulate",
    "sweep",
    "test",
]

# Imported on first use, so that `bubblewatch --help` does not wait for numba.
_HOMES = {
    "Detector": "detector",
    "Findings": "research.findings",
    "Fitted": "research.fit",
    "InputError": "core.errors",
    "Reading": "core.records",
    "Result": "backtest.result",
    "SettingsError": "core.errors",
    "TooShortError": "core.errors",
    "bsadf": "core.detection.sequence",
    "evaluate": "research.evaluate",
    "fit": "research.fit",
    "replay": "backtest.replay",
    "score": "research.score",
    "simulate": "research.simulate",
    "sweep": "research.sweep",
    "test": "research.test",
}


def __getattr__(name: str) -> Any:
    if name == "__version__":
        return importlib.import_module("importlib.metadata").version(__name__)
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    globals()[name] = getattr(importlib.import_module(f"{__name__}.{_HOMES[name]}"), name)
    return globals()[name]


def __dir__() -> list[str]:
    return __all__
