"""The keyword arguments of the public functions, for editors and type checkers.

The pydantic models check the values and describe them. `shows_keywords` copies those into a function's signature and
help, and a test holds the two lists together.
"""

import inspect
import textwrap
from collections.abc import Callable, Sequence
from datetime import date
from os import PathLike
from typing import Any, Literal, TypedDict, TypeVar

from pydantic import BaseModel
from pydantic.fields import FieldInfo

from bubblewatch.core.assets import Asset
from bubblewatch.core.settings import DEFAULTS, Frequency, LagRule, Statistic

_Function = TypeVar("_Function", bound=Callable[..., Any])
_UNMODELLED = {
    "model": "A saved fit to run beside the test: the path of its file, or what `fit` returned.",
    "frequency": "How often a value comes. By default the dates imply it.",
}


class SettingKeywords(TypedDict, total=False):
    frequency: Frequency
    min_window: int | Literal["psy"]
    max_window: int | None
    control_window: int
    confirm: int
    release: int
    lags: int
    lag_rule: LagRule
    statistic: Statistic
    alpha: float
    fleet: int
    thresholds: Literal["fwer", "multiple", "pointwise", "sadf", "wild", "pwy"]
    transform: Literal["log", "level"]
    divide_by: str | None
    fundamentals: str | Sequence[str]
    jumps: Literal["warn", "mend", "ignore"]
    large_rise: float
    rise_years: float
    robust_check: bool
    alerts: bool
    ticks: bool
    zone: str
    close: str
    grace_seconds: float
    join: Any
    join_delay_days: int
    group: str | None
    asset: Asset | None
    seasonal: bool
    splits: str | None
    calendar: str | None
    label: str | None
    unit: str | None
    credit: str | None
    track_record: str | PathLike[str] | None
    against: str | None
    alert_on: Literal["residual", "ratio"]
    fitted_until: str | date | None
    ivx_ar: int
    var_rate: str | None
    var_lags: int


class ReadKeywords(TypedDict, total=False):
    column: str | int | Sequence[str | int]
    all_columns: bool
    series: str | None
    start: str | int | date | None
    end: str | int | date | None
    time_column: str | None
    series_column: str | None
    date_order: Literal["dmy", "mdy", "ymd"] | None
    zone: str
    decimal: Literal["point", "comma"] | None
    encoding: str | None
    sheet: str | None
    table: str | None
    returns: Literal["percent", "fraction", "log"] | None
    duplicates: Literal["first", "last"] | None
    resample: Frequency | None
    resample_by: Literal["last", "mean"]
    shift_days: int
    skip_bad_rows: bool
    first_page_only: bool


class _SampleKeywords(SettingKeywords, ReadKeywords, total=False):
    pass


class ReplayKeywords(_SampleKeywords, total=False):
    published: str | bool | None
    as_of: str | date | None
    publication_delay_days: int | None
    model: Any


class TestKeywords(_SampleKeywords, total=False):
    delta: float
    overvalued: float
    panel: bool
    paths: int | None
    seed: int


class ScoreKeywords(ReplayKeywords, total=False):
    fall: float
    years: float
    detectors: str
    seed: int


class SimulateKeywords(TypedDict, total=False):
    length: int | None
    paths: int | None
    seed: int
    shocks: str | None


class EvaluateKeywords(_SampleKeywords, SimulateKeywords, total=False):
    null: Literal["sieve", "wild"] | None
    detectors: str | None


class FitKeywords(ReadKeywords, total=False):
    dividend: str
    phi: float | None
    filter: Literal["grid", "guided", "bootstrap"]
    particles: int | None
    seed: int
    transform: Literal["log", "level"]
    divide_by: str | None
    lags: int
    against: str | None
    null: Literal["t", "gaussian"]
    alpha: float
    paths: int
    draws: int
    frequency: Frequency


class _Automatic:
    """Stands in a signature for a default that depends on the frequency, the asset or the model."""

    def __repr__(self) -> str:
        return "auto"


def shows_keywords(*models: type[BaseModel]) -> Callable[[_Function], _Function]:
    """Return a decorator that lists a function's keywords in its signature and help. Calls are not changed."""

    def decorate(function: _Function) -> _Function:
        signature = inspect.signature(function)
        *named, others = signature.parameters.values()
        (keywords,) = others.annotation.__args__
        parameters = []
        lines = ["Other Parameters", "----------------"]
        for name, annotation in keywords.__annotations__.items():
            fields = [model.model_fields[name] for model in models if name in model.model_fields]
            default = _default_of(name, fields)
            parameters.append(inspect.Parameter(name, others.KEYWORD_ONLY, default=default, annotation=annotation))
            description = (fields[0].description or "") if fields else _UNMODELLED[name]
            lines += [f"{name} : default {default!r}", textwrap.indent(textwrap.fill(description, 100), "    ")]
        shown = signature.replace(parameters=[*named, *parameters, others.replace(annotation=Any)])
        function.__signature__ = shown  # type: ignore[attr-defined]
        function.__doc__ = "\n".join([inspect.cleandoc(function.__doc__ or ""), "", *lines])
        return function

    return decorate


def _default_of(name: str, fields: Sequence[FieldInfo]) -> object:
    if not fields:
        return None if name == "model" else _Automatic()
    varies = name in ("frequency", "seasonal", "fall", "years", *DEFAULTS["monthly"])
    return _Automatic() if varies or len({field.default for field in fields} - {None}) > 1 else fields[0].default
