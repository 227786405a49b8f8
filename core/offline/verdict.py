"""The papers' rule: a bubble needs an explosive price and a fundamental that is not."""


def verdict(price: bool, fundamental: bool) -> str:
    if not price:
        return "no bubble: the price is not explosive"
    if fundamental:
        return "inconclusive: the price is explosive, but so is its fundamental"
    return "bubble: the price is explosive, and its fundamental is not"
