"""`evaluate`: the error rates of any settings, measured on paths whose bubbles are known."""

from collections.abc import Callable, Mapping
from functools import partial
from typing import Any, Literal, NamedTuple, Unpack, get_args

import numpy as np
from pydantic import BaseModel, ConfigDict, Field

from bubblewatch.backtest.samples import read_samples, warn_of
from bubblewatch.core.compiled import Floats
from bubblewatch.core.errors import InputError, SettingsError
from bubblewatch.core.options import pop_options
from bubblewatch.core.periods import PER_YEAR
from bubblewatch.core.settings import Settings, Statistic
from bubblewatch.core.simulation import noise
from bubblewatch.core.simulation.processes import Process
from bubblewatch.core.simulation.scoring import FIGURES, Figure, score
from bubblewatch.core.simulation.sieve import fit_sieve
from bubblewatch.core.thresholds.published import PUBLISHED_THRESHOLDS
from bubblewatch.keywords import EvaluateKeywords, shows_keywords
from bubblewatch.progress import progress_bar
from bubblewatch.reader.options import ReadOptions
from bubblewatch.research.findings import Findings
from bubblewatch.research.simulate import DEFAULT_LENGTH, SimulationOptions
from bubblewatch.sinks.text.tables import format_table
from bubblewatch.threshold_cache import critical_values_for

Null = Literal["sieve", "wild"]  # the ways to resample a file
Figures = dict[str, Figure]  # one detector's, by the names in `FIGURES`

_DEFAULT_PATHS = 1000
_DEFAULT_CONTROL_WINDOWS = 4  # in a path
_LONGEST_COPY = 1000  # observations in a copy of a file, by default
# Within these limits, the sieve may have up to a year's lags.
_MIN_SIEVE_ORDER = 4
_MAX_SIEVE_ORDER = 12
_MAIN_DETECTORS = "bsadf,standardised,robust,max,cusum"
_COMPARED_FIGURES = ("false_alarm_rate", "false_onset_rate", "detection_rate", "onset_delay")
_NULL_SENTENCES = {
    "sieve": "The null is a sieve bootstrap, which keeps the file's drift, autocorrelation and volatility.",
    "wild": "The null is a wild bootstrap, which keeps the file's volatility but not its drift or autocorrelation.",
}


class ComparisonOptions(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid")

    null: Null | None = Field(
        None,
        description="How FILE is resampled: sieve (the default) keeps drift and momentum, and wild only volatility.",
    )
    detectors: str | None = Field(
        None,
        description="Statistics to set side by side: names with commas, 'all' or 'none'. With FILE, the main ones.",
    )


class _Shocks(NamedTuple):
    """What drives the simulated paths: a named noise, or the resampled changes of a file."""

    noise: str | Callable[..., Floats] | None  # as `Process` takes it
    name: str | None
    null: Null | None  # None if there is no file
    shortest_default_path: int
    setting_options: dict[str, Any]  # the caller's options that apply to the simulated paths


@shows_keywords(SimulationOptions, ComparisonOptions, Settings, ReadOptions)
def evaluate(
    process: str = "gaussian",
    parameters: Mapping[str, Any] | None = None,
    *,
    prices: Any = None,
    **keywords: Unpack[EvaluateKeywords],
) -> Findings:
    """Measure how often some settings raise false alarms and miss bubbles, on simulated prices.

    Parameters
    ----------
    process : str
        The process to simulate, as in `simulate`.
    parameters : mapping, optional
        The process's own parameters.
    prices : optional
        Anything that `replay` takes. The simulation's shocks are then resampled from these prices' changes.

    Returns
    -------
    Findings
        Each error rate, with its standard error.

    Examples
    --------
    >>> findings = evaluate("gaussian", paths=500)
    >>> abs(findings["false_alarm_rate"]["value"] - 0.05) < 0.02
    True
    """
    options: dict[str, Any] = dict(keywords)
    design = pop_options(SimulationOptions, options)
    comparison = pop_options(ComparisonOptions, options)
    if not isinstance(process, str) or "." in process:
        raise SettingsError("the first argument names a process: pass your own data as prices=...")
    shocks = _choose_shocks(prices, design, comparison, options)
    simulator = Process(process, parameters or {}, shocks.noise)
    length, settings = _length_and_settings(design, simulator, shocks)
    paths = design.paths or _DEFAULT_PATHS
    default_detectors = "none" if prices is None else _MAIN_DETECTORS

    by_statistic: dict[str, Figures] = {}
    for variant in settings_for_detectors(settings, comparison.detectors or default_detectors):
        with progress_bar(f"Evaluating {variant.statistic}") as progress:
            critical_values = critical_values_for(variant)
            by_statistic[variant.statistic] = score(critical_values, simulator, length, paths, design.seed, progress)

    main_figures = by_statistic[settings.statistic]
    content = {
        "process": simulator.name,
        "shocks": shocks.name,
        "null": shocks.null,
        "parameters": simulator.parameters,
        "length": length,
        "paths": paths,
        "seed": design.seed,
        "settings": settings.model_dump(mode="json"),
        **_as_json(main_figures),
        "detectors": [{"statistic": statistic} | _as_json(figures) for statistic, figures in by_statistic.items()],
    }
    heading = f"{_describe_paths(simulator, shocks)}: {paths:,} paths of {length:,} observations"
    if shocks.null:
        heading += "\n" + _NULL_SENTENCES[shocks.null]
    paragraphs = [heading, format_table(_figure_rows(main_figures))]
    if len(by_statistic) > 1:
        paragraphs.append(_comparison_table(by_statistic, main_figures))
    return Findings(content, "\n\n".join(paragraphs), _figure_rows(main_figures))


def settings_for_detectors(settings: Settings, detectors: str) -> list[Settings]:
    """Return `settings`, then a copy for each other statistic in `detectors`: `all`, `none` or names with commas."""
    if detectors == "all":
        statistics = list(get_args(Statistic))
    elif detectors == "none":
        statistics = []
    else:
        statistics = [name.strip() for name in detectors.split(",")]
    variants = [settings]
    for statistic in dict.fromkeys(statistics):
        if statistic == settings.statistic:
            continue
        fields = settings.model_dump() | {"statistic": statistic}
        # The papers' formula belongs to the forward ADF alone, and the rivals have their own thresholds.
        if settings.thresholds == "pwy" or statistic in PUBLISHED_THRESHOLDS:
            fields["thresholds"] = "fwer"
        variants.append(Settings.of(**fields))
    return variants


def _choose_shocks(
    prices: Any, design: SimulationOptions, comparison: ComparisonOptions, options: dict[str, Any]
) -> _Shocks:
    if prices is not None:
        if design.shocks:
            raise SettingsError(
                "the shocks come from the prices when prices are given: leave out either shocks or the prices"
            )
        return _resampled_shocks(prices, options, comparison.null or "sieve")
    if comparison.null:
        raise SettingsError("null says how a file is resampled, but no file was given: give one, or leave null out")
    for name in ReadOptions.model_fields:
        if name in options:
            raise SettingsError(f"{name} describes a file, but no file was given: give one, or leave {name} out")
    return _Shocks(
        noise=design.shocks,
        name=design.shocks,
        null=None,
        shortest_default_path=DEFAULT_LENGTH,
        setting_options=options,
    )


def _resampled_shocks(source: Any, options: dict[str, Any], null: Null) -> _Shocks:
    """Read one series, and return shocks that are drawn from its changes."""
    sample, *other_samples = read_samples(source, options)
    tested_values = sample.tested_values()
    settings = sample.config.settings
    changes = np.diff(tested_values)
    if other_samples or not changes.any():
        raise InputError("evaluate needs exactly one series that is not constant: pick it with --column or --series")
    warn_of(sample.data_notices())

    applied_to_file = {*ReadOptions.model_fields, "transform", "divide_by", "jumps"}
    setting_options: dict[str, Any] = {"frequency": settings.frequency}
    setting_options |= {name: value for name, value in options.items() if name not in applied_to_file}
    if "min_window" in setting_options:  # 'psy' is a share of the file's length, not of a path's
        setting_options["min_window"] = settings.min_window

    block = settings.min_window + settings.control_window
    if null == "sieve":
        highest_order = int(np.clip(PER_YEAR[settings.frequency], _MIN_SIEVE_ORDER, _MAX_SIEVE_ORDER))
        sieve = fit_sieve(tested_values, _MIN_SIEVE_ORDER, highest_order)
        largest_residual = np.abs(sieve.residuals[len(sieve.ar) :]).max()
        if not largest_residual > 1e-9 * np.abs(changes).max():
            raise InputError("the series follows a formula exactly, which leaves no noise to resample")
        draw = partial(sieve.draw, block=block)
    else:
        draw = partial(noise.resampled, changes=changes, block=block)
    # The false-alarm rate rises with a series' age, so a copy is as long as the file.
    copy_length = min(len(tested_values), _LONGEST_COPY)
    return _Shocks(
        noise=draw,
        name="resampled",
        null=null,
        shortest_default_path=max(DEFAULT_LENGTH, copy_length),
        setting_options=setting_options,
    )


def _length_and_settings(design: SimulationOptions, simulator: Process, shocks: _Shocks) -> tuple[int, Settings]:
    """Return a path's length, and the settings. Each can depend on the other, so the settings are resolved twice."""
    options = {"transform": simulator.transform} | shocks.setting_options
    provisional = Settings.of(design.length or DEFAULT_LENGTH, **options)
    room_for_windows = provisional.min_window - 1 + _DEFAULT_CONTROL_WINDOWS * provisional.control_window
    length = design.length or max(shocks.shortest_default_path, room_for_windows)
    settings = Settings.of(length, **options)
    if settings.inputs:
        raise SettingsError("evaluate tests the simulated price itself: drop divide_by and fundamentals")
    if length < settings.min_window:
        raise SettingsError(f"length {length} is below min_window {settings.min_window}: raise it")
    return length, settings


def _as_json(figures: Figures) -> dict[str, Any]:
    return {name: figure._asdict() for name, figure in figures.items()}


def _describe_paths(simulator: Process, shocks: _Shocks) -> str:
    if not shocks.name:
        return simulator.name
    if simulator.name != "gaussian":
        return f"{simulator.name} with {shocks.name} shocks"
    if shocks.null:
        return "bubble-free copies of the file"
    return f"a random walk with {shocks.name} shocks"


def _figure_rows(figures: Figures) -> list[dict[str, str]]:
    return [
        {"figure": name, "value": f"{figure.value:7.3f}", "error": f"±{figure.standard_error:.3f}", "of": FIGURES[name]}
        for name, figure in figures.items()
    ]


def _comparison_table(by_statistic: dict[str, Figures], main_figures: Figures) -> str:
    shown = [name for name in _COMPARED_FIGURES if name in main_figures]
    rows = []
    for statistic, figures in by_statistic.items():
        row = {"detector": statistic}
        for name in shown:
            figure = figures.get(name)
            row[name] = "-" if figure is None else f"{figure.value:.3f} ±{figure.standard_error:.3f}"
        rows.append(row)
    return format_table(rows)
