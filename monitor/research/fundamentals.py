"""The two ways in which `test` uses fundamentals: it removes them from the price, or tests one beside the price."""

import logging
import re
from collections.abc import Callable
from functools import cache
from typing import Any, NamedTuple

import numpy as np

from bubblewatch.backtest.samples import Sample
from bubblewatch.core.compiled import Floats
from bubblewatch.core.detection.preparation import Preparer
from bubblewatch.core.errors import InputError
from bubblewatch.core.offline.present_value import present_value
from bubblewatch.core.offline.verdict import Evidence, verdict
from bubblewatch.core.periods import PER_YEAR
from bubblewatch.core.records import Episode
from bubblewatch.core.settings import Settings
from bubblewatch.research.full_sample import FullSampleTest

log = logging.getLogger(__name__)
# A divisor that is what the asset pays is its fundamental too. A price index or an exchange rate is not.
_PAYOFF = re.compile(r"(?<![a-z])(div|rent|earning|income|profit|coupon|payoff|cash|fundamental|(eps|dps|d|e)$)", re.I)
_REAL = re.compile(r"(?<![a-z])real", re.I)


class FundamentalPart(NamedTuple):
    """The part of the tested values that the fundamentals explain."""

    values: Floats
    estimates: dict[str, Any]  # as `--json` prints them, under the method's name


def estimate_by_ivx(sample: Sample, tested_values: Floats, ar_order: int) -> FundamentalPart:
    """Regress the tested values on the columns that the setting `fundamentals` names."""
    from bubblewatch.core.ivx.sample import fundamental_part  # SciPy is slow to import

    names = sample.config.settings.fundamentals
    regressors = np.column_stack([sample.input(name) for name in names])
    values, regression = fundamental_part(tested_values, regressors, ar_order)
    estimates = {
        "intercept": regression.intercept,
        "coefficients": dict(zip(names, regression.coefficients.tolist(), strict=True)),
        "ar": regression.ar.tolist(),
    }
    return FundamentalPart(values, {"ivx": estimates})


def estimate_by_var(sample: Sample, rate_column: str, lags: int) -> FundamentalPart:
    """Estimate Campbell and Shiller's fundamental. The dividend is an annual amount, and the rate is percent a year."""
    settings = sample.config.settings
    if not settings.divide_by or settings.transform != "log" or settings.fundamentals:
        raise InputError(
            "var_rate needs divide_by, naming the dividend or rent, with transform 'log' and no fundamentals"
        )
    per_year = PER_YEAR[settings.frequency]
    dividends = sample.input(settings.divide_by)
    rates = sample.input(rate_column)
    if rates.min() <= -100:
        raise InputError(f"{rate_column!r} falls to {rates.min():g}, and so is no interest rate in percent a year")
    prices = sample.prepared().adjusted_values * dividends
    log_returns = np.log1p(rates / 100) / per_year
    model = present_value(prices, dividends / per_year, log_returns, lags)
    estimates = {
        "rate": rate_column,
        "lags": lags,
        "discount": model.discount,
        "risk_premium": model.risk_premium * per_year,
    }
    return FundamentalPart(model.fundamental - np.log(per_year), {"var": estimates})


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
    if not _PAYOFF.search(name):
        log.info("note: %r only divides the price. For a verdict, name its fundamental with --against", name)
        return None
    log.info("note: the verdict takes %r for the fundamental. To name another, pass --against", name)
    return name


def _prepare_alone(sample: Sample, raw_values: Floats) -> Floats:
    """Return the values to test, with no divisor and no fundamentals."""
    without_inputs = sample.config.settings.model_copy(update={"divide_by": None, "fundamentals": ()})
    return Preparer(without_inputs, sample.axis).extend(sample.days, raw_values.tolist(), ()).tested_values


def _deflated_input(sample: Sample, name: str) -> Floats:
    """Return the fundamental, deflated as the price is. Inflation alone would make a nominal one rise."""
    divisor = sample.config.settings.divide_by
    if divisor is None or divisor == name or _PAYOFF.search(divisor) or _REAL.search(name):
        return sample.input(name)
    log.info("note: %r is divided by %r, as the price is. If it is real already, put that in its name", name, divisor)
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
