"""What `test` makes of a price's fundamentals: removes them, or sets one beside the price."""

import logging
import re
from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np

from bubblewatch.backtest.samples import Sample
from bubblewatch.core.compiled import Floats
from bubblewatch.core.detection.preparation import Preparer
from bubblewatch.core.errors import InputError
from bubblewatch.core.offline.present_value import present_value
from bubblewatch.core.offline.verdict import Evidence, verdict
from bubblewatch.core.periods import PER_YEAR
from bubblewatch.core.records import Episode
from bubblewatch.research.full_sample import Examination

log = logging.getLogger(__name__)
# A divisor that is what the asset pays is its fundamental too. A price index or an exchange rate is not.
_PAYOFF = re.compile(r"(?<![a-z])(div|rent|earning|income|profit|coupon|payoff|cash|fundamental|(eps|dps|d|e)$)", re.I)


def by_ivx(sample: Sample, numbers: Floats, ar_order: int) -> tuple[Floats, dict[str, Any]]:
    from bubblewatch.core.ivx.sample import fundamental_part  # SciPy is slow to import

    names = sample.config.settings.fundamentals
    part, fitted = fundamental_part(numbers, np.column_stack([sample.input(name) for name in names]), ar_order)
    coefficients = dict(zip(names, fitted.coefficients.tolist(), strict=True))
    return part, {"ivx": {"intercept": fitted.intercept, "coefficients": coefficients, "ar": fitted.ar.tolist()}}


def by_var(sample: Sample, rate: str, lags: int) -> tuple[Floats, dict[str, Any]]:
    """The dividend is taken as an annual amount, and the rate as percent a year."""
    settings = sample.config.settings
    if not settings.divide_by or settings.transform != "log" or settings.fundamentals:
        raise InputError(
            "var_rate needs divide_by, naming the dividend or rent, with transform 'log' and no fundamentals"
        )
    per_year = PER_YEAR[settings.frequency]
    dividends = sample.input(settings.divide_by)
    rates = sample.input(rate)
    if rates.min() <= -100:
        raise InputError(f"{rate!r} falls to {rates.min():g}, and so is no interest rate in percent a year")
    found = present_value(
        sample.prepared().adjusted_values * dividends, dividends / per_year, np.log1p(rates / 100) / per_year, lags
    )
    about = {"rate": rate, "lags": lags, "discount": found.discount, "risk_premium": found.risk_premium * per_year}
    return found.fundamental - np.log(per_year), {"var": about}


def comparison(sample: Sample, against: str | None, examine: Callable[[Floats], Examination]) -> dict[str, Any]:
    """The price beside its fundamental. A divisor that is not that fundamental still deflates the price."""
    settings = sample.config.settings
    name = against or settings.divide_by
    if not name:
        return {}
    if not against:
        if not _PAYOFF.search(name):
            log.info("note: %r only divides the price. For a verdict, name its fundamental with --against", name)
            return {}
        log.info("note: the verdict takes %r for the fundamental. To name another, pass --against", name)
    from bubblewatch.core.offline.baseline import diba_grossman  # statsmodels is slow to import

    alone = settings.model_copy(update={"divide_by": None, "fundamentals": ()})
    try:
        if settings.transform == "log" and sample.input(name).min() <= 0:
            raise InputError(f"{name!r} has a value with no logarithm: set transform to 'level'")
        own = (
            Preparer(alone).extend(sample.values().tolist(), ()).tested_values
            if name == settings.divide_by
            else sample.numbers()
        )
        theirs = Preparer(alone).extend(_deflated(sample, name).tolist(), ()).tested_values
        baseline = diba_grossman(own, theirs, settings.lags, settings.alpha)
    except InputError:
        if against:
            raise
        return {}  # nobody asked for it
    price = examine(own)
    fundamental = examine(theirs)
    ratio = cache(lambda: examine(own - theirs)) if settings.transform == "log" else None
    return {
        "price": price.tests(),
        "fundamental": {"name": name, **fundamental.tests()},
        "diba_grossman": baseline,
        "verdict": verdict(_evidence(price, fundamental, ratio, settings.release)),
    }


def _deflated(sample: Sample, name: str) -> Floats:
    """Inflation alone would make a nominal fundamental rise beside a real price."""
    divisor = sample.config.settings.divide_by
    if divisor in (None, name) or _PAYOFF.search(str(divisor)) or re.search(r"(?<![a-z])real", name, re.I):
        return sample.input(name)
    log.info("note: %r is divided by %r, as the price is. If it is real already, put that in its name", name, divisor)
    return sample.input(name) / sample.input(str(divisor))


def _evidence(
    price: Examination, fundamental: Examination, ratio: Callable[[], Examination] | None, release: int
) -> Evidence:
    episodes = price.episodes(1, release)
    length = len(price.readings)
    rises = [e for e in episodes if e.direction == "up" and price.passes_bootstraps(e)]
    theirs = [e for e in fundamental.episodes(1, release) if e.direction == "up"]

    def beside(rise: Episode, others: list[Episode]) -> list[Episode]:
        return [e for e in others if e.start < (rise.end or length) and rise.start - release < (e.end or length)]

    def matched(rise: Episode) -> bool:
        return any(map(fundamental.passes_bootstraps, beside(rise, theirs)))

    def unexplained(rise: Episode) -> bool:
        """A fundamental that only trends can still carry the price, unless their ratio explodes too."""
        if not beside(rise, theirs):
            return True
        if ratio is None or matched(rise):
            return False
        own = [e for e in ratio().episodes(1, release) if e.direction == "up"]
        return any(map(ratio().passes_bootstraps, beside(rise, own)))

    return Evidence(
        rise=bool(rises),
        unmatched_rise=any(map(unexplained, rises)),
        matched_rise=any(map(matched, rises)),
        gaussian_rise=any(e.direction == "up" and price.passes_gaussian(e) for e in episodes),
        fall=any(e.direction == "down" and (price.passes_gaussian(e) or price.passes_bootstraps(e)) for e in episodes),
    )
