"""What the names of two inputs say about how they belong together."""

import re

# A divisor that is what the asset pays is its fundamental too. A price index or an exchange rate is not.
_PAYOFF = re.compile(r"(?<![a-z])(div|rent|earning|income|profit|coupon|payoff|cash|fundamental|(eps|dps|d|e)$)", re.I)
_REAL = re.compile(r"(?<![a-z])real", re.I)


def is_payoff(name: str) -> bool:
    return bool(_PAYOFF.search(name))


def deflator_of(fundamental: str, divisor: str | None) -> str | None:
    """Return the price's divisor if the fundamental needs it too. Inflation alone would make a nominal one rise."""
    if divisor is None or divisor == fundamental or is_payoff(divisor) or _REAL.search(fundamental):
        return None
    return divisor
