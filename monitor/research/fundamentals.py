"""The two ways in which `test` uses fundamentals: it removes them from the price, or tests one beside the price."""

import logging
from bisect import bisect_right
from collections.abc import Callable
from functools import cache
from typing import Any, NamedTuple

import numpy as np

from bubblewatch.backtest.samples import Sample
from bubblewatch.core.compiled import Floats
from bubblewatch.core.detection.preparation import Preparer
from bubblewatch.core.errors import InputError
from bubblewatch.core.fundamentals.fitted import fit_fundamental, input_names
from bubblewatch.core.fundamentals.names import deflator_of, is_payoff
from bubblewatch.core.offline.verdict import Evidence, verdict
from bubblewatch.core.records import Episode
from bubblewatch.core.settings import Settings
from bubblewatch.research.full_sample import FullSampleTest

log = logging.getLogger(__name__)


class FundamentalPart(NamedTuple):
    """The part of the tested values that the fundamentals explain."""

    values: Floats
    estimates: dict[str, Any]  # as `--json` prints them, under the method's name


def estimate(sample: Sample, settings: Settings, tested_values: Floats) -> FundamentalPart:
    """Fit the fundamental that the settings name, to the whole sample or up to `fitted_until`."""
    if settings.var_rate and (not settings.divide_by or settings.transform != "log" or settings.fundamentals):
        raise InputError(
            "var_rate needs divide_by, naming the dividend or rent, with transform 'log' and no fundamentals"
        )
    inputs = np.column_stack([sample.input(name) for name in input_names(settings)])
    count = bisect_right(sample.days, settings.fitted_until.toordinal()) if settings.fitted_until else len(inputs)
    fit = fit_fundamental(settings, tested_values[:count], inputs[:count])
    return FundamentalPart(fit.values(tested_values, inputs), fit.estimates())


def compare_with_price(
    sample: Sample, against: str | None, run_test: Callable[[Floats], FullSampleTest]
) -> dict[str, Any]:
    """Test the price and its fundamental, and return both results with a verdict, or {} if there is no fundamental."""
    settings = sample.config.settings
    name = against or _divisor_as_fundamental(settings)
    if not name:
        return {}
    from bubblewatch.core.offline.baseline import diba_grossman  # statsmodels is slow to import

    try:
        if settings.transform == "log" and sample.input(name).min() <= 0:
            raise InputError(f"{name!r} has a value with no logarithm: set transform to 'level'")
        # A divisor that is not the fundamental still deflates the price.
        price_values = _prepare_alone(sample, sample.values()) if name == settings.divide_by else sample.tested_values()
        fundamental_values = _prepare_alone(sample, _deflated_input(sample, name))
        baseline = diba_grossman(price_values, fundamental_values, settings.lags, settings.alpha)
    except InputError:
        if against:
            raise
        return {}  # nobody asked for the comparison

    @cache
    def test_ratio() -> FullSampleTest:
        return run_test(price_values - fundamental_values)

    price = run_test(price_values)
    fundamental = run_test(fundamental_values)
    evidence = _evidence(price, fundamental, test_ratio if settings.transform == "log" else None, settings.release)
    return {
        "price": price.results(),
        "fundamental": {"name": name, **fundamental.results()},
        "diba_grossman": baseline,
        "verdict": verdict(evidence),
    }


def _divisor_as_fundamental(settings: Settings) -> str | None:
    """Return `divide_by` if its name suggests a payoff, such as a dividend or a rent. A note tells the user."""
    name = settings.divide_by
    if not name:
        return None
    if not is_payoff(name):
        log.info("note: %r only divides the price. For a verdict, name its fundamental with --against", name)
        return None
    log.info("note: the verdict takes %r for the fundamental. To name another, pass --against", name)
    return name


def _prepare_alone(sample: Sample, raw_values: Floats) -> Floats:
    """Return the values to test, with no divisor and no fundamentals."""
    without_inputs = sample.config.settings.without_fundamentals().model_copy(update={"divide_by": None})
    return Preparer(without_inputs, sample.axis).extend(sample.days, raw_values.tolist(), ()).tested_values


def _deflated_input(sample: Sample, name: str) -> Floats:
    """Return the fundamental, deflated as the price is."""
    divisor = deflator_of(name, sample.config.settings.divide_by)
    if divisor is None:
        return sample.input(name)
    log.info(
        "note: %r is divided by %r, as the price is. If it is deflated already, put 'real' in its name", name, divisor
    )
    return sample.input(name) / sample.input(divisor)


def _evidence(
    price: FullSampleTest, fundamental: FullSampleTest, test_ratio: Callable[[], FullSampleTest] | None, release: int
) -> Evidence:
    """Gather the facts that the verdict rests on. `test_ratio` is slow, and is called only where it decides."""
    episodes = price.episodes(1, release)
    length = len(price.readings)
    rises = _rises(episodes)
    falls = [episode for episode in episodes if episode.direction == "down"]
    significant_rises = [rise for rise in rises if price.passes_bootstraps(rise)]
    fundamental_rises = _rises(fundamental.episodes(1, release))

    def overlapping(rise: Episode, others: list[Episode]) -> list[Episode]:
        """Return the others that overlap the rise, or that ended less than `release` observations before it."""
        begin = rise.start - release
        end = rise.end or length
        return [other for other in others if other.start < end and begin < (other.end or length)]

    def is_matched(rise: Episode) -> bool:
        return any(fundamental.passes_bootstraps(other) for other in overlapping(rise, fundamental_rises))

    def is_unexplained(rise: Episode) -> bool:
        if not overlapping(rise, fundamental_rises):
            return True
        if test_ratio is None or is_matched(rise):
            return False
        # A fundamental that only trends can still carry the price, unless their ratio explodes too.
        ratio = test_ratio()
        ratio_rises = _rises(ratio.episodes(1, release))
        return any(ratio.passes_bootstraps(other) for other in overlapping(rise, ratio_rises))

    return Evidence(
        rise=bool(significant_rises),
        unmatched_rise=any(is_unexplained(rise) for rise in significant_rises),
        matched_rise=any(is_matched(rise) for rise in significant_rises),
        gaussian_rise=any(price.passes_gaussian(rise) for rise in rises),
        fall=any(price.passes_gaussian(fall) or price.passes_bootstraps(fall) for fall in falls),
    )


def _rises(episodes: list[Episode]) -> list[Episode]:
    return [episode for episode in episodes if episode.direction == "up"]
