"""`simulate` and `evaluate`: prices with known bubbles, and what any settings make of them."""

from collections.abc import Mapping
from functools import partial
from typing import TYPE_CHECKING, Any, Literal, get_args

import numpy as np
from pydantic import BaseModel, ConfigDict, Field

from bubblewatch.backtest.samples import read_samples, warn_of
from bubblewatch.core.errors import InputError, SettingsError
from bubblewatch.core.periods import PER_YEAR
from bubblewatch.core.settings import Settings, Statistic, pop_options
from bubblewatch.core.simulation import noise
from bubblewatch.core.simulation.processes import Process
from bubblewatch.core.simulation.scoring import FIGURES, Figure, score
from bubblewatch.core.simulation.sieve import fit_sieve
from bubblewatch.core.thresholds.rivals import RIVALS
from bubblewatch.progress import progress_bar
from bubblewatch.reader.options import ReadOptions
from bubblewatch.research.findings import Findings
from bubblewatch.research.simulate import Design
from bubblewatch.research.simulate import simulate as simulate  # noqa: F401, I001  # MOVED
from bubblewatch.sinks.text.tables import format_table
from bubblewatch.threshold_cache import critical_values_for

if TYPE_CHECKING:
    pass

_ORDERS = (4, 12)  # of the sieve, which within these has up to a year's lags
_LONGEST_COPY = 1000
_COMPARED = ("false_alarm_rate", "false_onset_rate", "detection_rate", "onset_delay")
_NULLS = {
    "sieve": "\nThe null is a sieve bootstrap, which keeps the file's drift, autocorrelation and volatility.",
    "wild": "\nThe null is a wild bootstrap, which keeps the file's volatility but not its drift or autocorrelation.",
}
_WINDOWS = 4  # control windows in a path, by default


class Comparison(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid")

    null: Literal["sieve", "wild"] | None = Field(
        None,
        description="How FILE is resampled: sieve (the default) keeps drift and momentum, and wild only volatility.",
    )
    detectors: str | None = Field(
        None,
        description="Statistics to set side by side: names with commas, 'all' or 'none'. With FILE, the main ones.",
    )


def evaluate(
    process: str = "gaussian", parameters: Mapping[str, Any] | None = None, *, prices: Any = None, **options: Any
) -> Findings:
    """Error rates of the settings in `options`, with standard errors. It also takes `simulate`'s design.

    With `prices`, anything that `replay` takes, the shocks are resampled from their changes, by the `null`
    `sieve` or `wild`. `detectors` names statistics to run on the same paths.

    >>> found = evaluate("gaussian", paths=500)
    >>> abs(found["false_alarm_rate"]["value"] - 0.05) < 0.02
    True
    """
    own = pop_options(Design, options)
    asked = pop_options(Comparison, options)
    null = None if prices is None else asked.null or "sieve"
    shocks: Any = own.shocks
    least = 120
    if not isinstance(process, str) or "." in process:
        raise SettingsError("the first argument names a process: pass your own data as prices=...")
    if prices is not None:
        if shocks:
            raise SettingsError("the shocks come from the prices: drop one of the two")
        shocks, options, observations = _resampler(prices, options, null == "sieve")
        least = max(least, min(observations, _LONGEST_COPY))  # the rate rises with a series' age
    elif asked.null:
        raise SettingsError("null says how a file is resampled, and none was given")
    elif unused := [name for name in ReadOptions.model_fields if name in options]:
        raise SettingsError(f"{unused[0]} describes a file, and none was given")
    made = Process(process, parameters or {}, shocks)
    options = {"transform": made.transform} | options
    usual = Settings.of(own.length or 120, **options)
    length = own.length or max(least, usual.min_window - 1 + _WINDOWS * usual.control_window)
    settings = Settings.of(length, **options)
    if settings.inputs:
        raise SettingsError("evaluate tests the simulated price itself: drop divide_by and fundamentals")
    if length < settings.min_window:
        raise SettingsError(f"length {length} is below min_window {settings.min_window}: raise it")
    paths = own.paths or 1000
    scores = {}
    for variant in variants(settings, asked.detectors or ("none" if prices is None else MAIN)):
        with progress_bar(f"Evaluating {variant.statistic}") as progress:
            scores[variant.statistic] = score(critical_values_for(variant), made, length, paths, own.seed, progress)
    figures = scores[settings.statistic]
    driven = own.shocks if prices is None else "resampled"
    name = f"{'a random walk' if made.name == 'gaussian' else made.name} with {driven} shocks" if driven else made.name
    name = "bubble-free copies of the file" if driven == "resampled" and made.name == "gaussian" else name
    about = {
        "process": made.name,
        "shocks": driven,
        "null": null,
        "parameters": made.parameters,
        "length": length,
        "paths": paths,
        "seed": own.seed,
    }
    rows = [
        {"figure": n, "value": f"{f.value:7.3f}", "error": f"±{f.standard_error:.3f}", "of": FIGURES[n]}
        for n, f in figures.items()
    ]
    parts = [f"{name}: {paths:,} paths of {length:,} observations" + _NULLS.get(null or "", ""), format_table(rows)]
    if len(scores) > 1:
        shown = [name for name in _COMPARED if name in figures]
        table = [
            {"detector": statistic}
            | {n: f"{found[n].value:.3f} ±{found[n].standard_error:.3f}" if n in found else "-" for n in shown}
            for statistic, found in scores.items()
        ]
        parts.append(format_table(table))
    detectors = [{"statistic": statistic} | _as_json(found) for statistic, found in scores.items()]
    content = about | {"settings": settings.model_dump(mode="json")} | _as_json(figures) | {"detectors": detectors}
    return Findings(content, "\n\n".join(parts))


def _as_json(figures: dict[str, Figure]) -> dict[str, Any]:
    return {name: figure._asdict() for name, figure in figures.items()}


def _resampler(source: Any, options: dict[str, Any], sieve: bool) -> tuple[Any, dict[str, Any], int]:
    """The shocks, the settings that are left once the file has been prepared, and its length."""
    sample, *others = read_samples(source, options)
    numbers = sample.numbers()
    settings = sample.config.settings
    changes = np.diff(numbers)
    block = settings.min_window + settings.control_window
    if others or not changes.any():
        raise InputError("evaluate resamples one series that moves: pick it with --column or --series")
    used = {*ReadOptions.model_fields, "transform", "divide_by", "jumps"}
    rest = {"frequency": settings.frequency} | {name: value for name, value in options.items() if name not in used}
    warn_of(sample.data_notices())
    if "min_window" in rest:  # 'psy' is a share of the file's length, not of a path's
        rest["min_window"] = settings.min_window
    if not sieve:
        return partial(noise.resampled, changes=changes, block=block), rest, len(numbers)
    fitted = fit_sieve(numbers, _ORDERS[0], int(np.clip(PER_YEAR[settings.frequency], *_ORDERS)))
    if not np.abs(fitted.residuals[len(fitted.ar) :]).max() > 1e-9 * np.abs(changes).max():
        raise InputError("the series follows a formula exactly, which leaves no noise to resample")
    return partial(fitted.draw, block=block), rest, len(numbers)


MAIN = "bsadf,standardised,robust,max,cusum"


def variants(settings: Settings, asked: str) -> list[Settings]:
    """`asked` is `all`, `none`, or names with commas. The settings' own statistic comes first."""
    names = {"all": get_args(Statistic), "none": ()}.get(asked, [name.strip() for name in asked.split(",")])
    others = []
    for name in dict.fromkeys(names):
        if name != settings.statistic:
            # The papers' formula belongs to the forward ADF alone, and the rivals have their own.
            own = settings.thresholds == "pwy" or name in RIVALS
            others.append(
                Settings.of(**settings.model_dump() | {"statistic": name} | ({"thresholds": "fwer"} if own else {}))
            )
    return [settings, *others]
