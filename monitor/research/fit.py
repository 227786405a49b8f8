"""`fit`: a model's second opinion on a finished sample."""

import os
from pathlib import Path
from typing import TYPE_CHECKING, Any

from bubblewatch.backtest.samples import Sample, read_samples
from bubblewatch.core.errors import InputError, SettingsError
from bubblewatch.core.models.interface import Estimate, Fit, model_named
from bubblewatch.core.records import finite
from bubblewatch.core.settings import pop_options
from bubblewatch.progress import progress_bar
from bubblewatch.reader.options import ReadOptions
from bubblewatch.research.findings import Findings
from bubblewatch.sinks.export import files
from bubblewatch.sinks.text.summaries import of_fit

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_DATA_WARNINGS = 5
_LEAST = 30  # observations


class Fitted(Findings):
    """Pass it to `replay` as `model`, or `save` it for the service."""

    def __init__(self, estimates: list[tuple[Sample, Estimate]]) -> None:
        self._estimates = estimates
        series = [_described(*pair) for pair in estimates]
        super().__init__({"series": series}, "\n\n".join(map(of_fit, series)))

    @property
    def parameters(self) -> dict[str, float]:
        return self._pick(None)[1].parameters

    def save(self, path: str | os.PathLike[str], series: str | None = None) -> None:
        files.write_atomically(Path(path), self._pick(series)[1].fit.model_dump_json(indent=2).encode() + b"\n")

    def plot(self, series: str | None = None) -> "Figure":
        from bubblewatch.sinks.report.figures import of_estimate

        sample, estimate = self._pick(series)
        return of_estimate(
            sample.name, sample.days, sample.axis.dated, sample.values(), estimate.columns, estimate.transforms
        )

    def _fit(self) -> Fit:
        return self._pick(None)[1].fit

    def _pick(self, name: str | None) -> tuple[Sample, Estimate]:
        found = [pair for pair in self._estimates if name in (None, pair[0].name)]
        if len(found) != 1:
            names = ", ".join(repr(sample.name) for sample, _ in self._estimates)
            raise InputError(f"name one of the series {names}; in a flag, put {{series}} in the file's name")
        return found[0]


def fit(source: Any, model: str, **options: Any) -> Fitted:
    """Fit `deflating`, `markov` or `markov-tvp` to the full sample. `options` are the model's and the reader's."""
    chosen = model_named(model)
    own = pop_options(chosen.options, options)
    if unknown := [name for name in options if name not in (*ReadOptions.model_fields, "frequency")]:
        raise SettingsError(
            f"the model {model!r} has no option {unknown[0]!r}; it has {', '.join(chosen.options.model_fields)}"
        )
    estimates = []
    for sample in read_samples(source, options | {"transform": "level", "min_window": 6}, own.inputs, _LEAST):
        inputs = {name: sample.input(name) for name in own.inputs}
        with progress_bar(f"Fitting {model}", "step") as progress:
            estimate = chosen.estimate(sample.values(), inputs, own, progress)
        estimate.warnings += _data_warnings(sample)
        if sample.axis.dated:
            estimate.fit = estimate.fit.model_copy(update={"frequency": sample.config.settings.frequency})
        estimates.append((sample, estimate))
    return Fitted(estimates)


def _data_warnings(sample: Sample) -> list[str]:
    """The models read levels, but a price's jumps are best seen in its logarithm."""
    transform = "log" if sample.values().min() > 0 else "level"
    settings = sample.config.settings.model_copy(update={"transform": transform})
    notices = sample.with_settings(settings).data_notices()
    return [
        f"the price has a {notice.kind} on {sample.axis.format(notice.time)}: a fault in the data would mislead the fit"
        for notice in notices[:_DATA_WARNINGS]
    ]


def _described(sample: Sample, estimate: Estimate) -> dict[str, Any]:
    columns = {name: column.tolist() for name, column in estimate.columns.items()}
    readings = [
        {
            "time": sample.axis.format(o.day),
            "value": o.value,
            **{name: finite(column[i]) for name, column in columns.items()},
        }
        for i, o in enumerate(sample.observations)
    ]
    parts = ("verdict", "warnings", "parameters", "standard_errors", "diagnostics")
    return {
        "name": sample.name,
        "model": estimate.fit.model,
        **{p: getattr(estimate, p) for p in parts},
        "readings": readings,
    }
