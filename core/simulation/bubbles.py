"""Prices with bubbles. The defaults are those of the papers named.

A parameter with a default is public: users set it by name. `visible` is the size above which a bubble's dates count
as explosive.
"""

from typing import NamedTuple

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray

from bubblewatch.core.compiled import Floats
from bubblewatch.core.simulation.noise import Shape, require


class Paths(NamedTuple):
    prices: Floats  # a row for each path
    explosive: NDArray[np.bool_]  # the true dates
    columns: dict[str, Floats]  # the dividend and the bubble, where the process has them


def psy(
    shocks: Floats,
    bubbles: float = 1,
    start: float = 0.4,
    duration: float = 0.2,
    root: float = 0,
    sigma: float = 6.79,
    level: float = 100,
) -> Paths:
    """Return random walks with bubbles, each of which collapses to where it began (Shi and Phillips, 2.4.3).

    `start` and `duration` are shares of the length T, or of each bubble's equal part of T if there are several.
    A `root` of 0 stands for 1 + T^−0.6.
    """
    count, length = shocks.shape
    require(bubbles == int(bubbles) and 1 <= bubbles <= length / 4, "a whole number of bubbles, at most length / 4")
    require(start > 0 and duration > 0 and start + duration <= 1, "start and duration above 0, with a sum of at most 1")
    part = length / bubbles
    explosive = np.zeros(length, bool)
    for number in range(int(bubbles)):
        begin = max(1, round((number + start) * part) - 1)
        end = round((number + start + duration) * part)
        explosive[begin:end] = True
    if root == 0:
        root = 1 + length**-0.6

    prices = np.empty((count, length))
    price = np.full(count, float(level))
    price_before_bubble = price
    for t in range(length):
        was_explosive = t > 0 and explosive[t - 1]
        if explosive[t] and not was_explosive:
            price_before_bubble = price
        elif was_explosive and not explosive[t]:
            price = price_before_bubble
        growth = root if explosive[t] else 1
        price = price * growth + sigma * shocks[:, t]
        prices[:, t] = price
    return Paths(prices, np.tile(explosive, (count, 1)), {})


def evans(
    random: Generator,
    shape: Shape,
    pi: float = 0.85,
    rate: float = 0.05,
    alpha: float = 1,
    zeta: float = 0.5,
    tau: float = 0.05,
    scale: float = 20,
) -> Paths:
    """Return Evans's (1991) paths, as in Phillips, Wu and Yu's Table 4. The true dates have a bubble above `alpha`."""
    require(
        0 < pi <= 1 and rate > 0 and 0 < zeta < (1 + rate) * alpha, "0 < pi ≤ 1, rate > 0, 0 < zeta < (1 + rate)·alpha"
    )
    survives = random.random(shape) < pi
    shocks = _unit_lognormal(random, shape, tau)
    bubble = np.full(shape, 0.5)
    _, length = shape
    for t in range(1, length):
        previous = bubble[:, t - 1]
        grown = (1 + rate) * previous
        erupted = zeta + survives[:, t] * (grown - zeta) / pi  # a bubble that does not survive falls to zeta
        bubble[:, t] = np.where(previous <= alpha, grown, erupted) * shocks[:, t]
    return _add_evans_fundamental(random, scale * bubble, rate, visible=scale * alpha)


def blanchard_watson(
    random: Generator, shape: Shape, pi: float = 0.95, rate: float = 0.05, sigma: float = 2, visible: float = 20
) -> Paths:
    """Return Blanchard and Watson's (1982) paths. The bubble survives each period with chance `pi`, and can be < 0."""
    require(0 < pi <= 1 and rate > 0, "0 < pi ≤ 1 and rate > 0")
    survives = random.random(shape) < pi
    growth = np.where(survives, (1 + rate) / pi, 0.0)
    bubble = sigma * random.standard_normal(shape)
    _, length = shape
    for t in range(1, length):
        bubble[:, t] += growth[:, t] * bubble[:, t - 1]
    return _add_evans_fundamental(random, bubble, rate, visible)


def fukuta(
    random: Generator,
    shape: Shape,
    pi1: float = 0.3,
    pi2: float = 0.6,
    alpha1: float = 0.345,
    alpha2: float = 0.605,
    rate: float = 0.02,
    visible: float = 40,
) -> Paths:
    """Return Fukuta's (1998) paths. In each period the bubble grows fast, grows slowly or bursts in part."""
    chances = np.array([pi1, pi2, 1 - pi1 - pi2])
    shares = np.array([alpha1, alpha2, 1 - alpha1 - alpha2])
    require(min(*chances, *shares, rate) > 0, "pi1 + pi2 and alpha1 + alpha2 below 1, and all above 0")
    growth = random.choice((1 + rate) * shares / chances, shape, p=chances)
    return _add_evans_fundamental(random, 20 * growth.cumprod(axis=1), rate=0.05, visible=visible)


def deflating(
    random: Generator,
    shape: Shape,
    phi: float = 50,
    sigma2: float = 1.5,
    psi: float = 0.9804,
    iota2: float = 0.02,
    pi: float = 0.87,
    alpha: float = 0.91,
    visible: float = 10,
) -> Paths:
    """Return Rotermann and Wilfling's (2015, §4.1) paths. The paper leaves the dividend's steps open: here, 1%."""
    require(
        0 < pi < 1 and 0 < alpha < 1 and min(psi, sigma2, iota2) > 0, "0 < pi, alpha < 1 and psi, sigma2, iota2 > 0"
    )
    grows = random.random(shape) < pi
    growth = np.where(grows, alpha / pi, (1 - alpha) / (1 - pi)) / psi
    bubble = 0.5 * (growth * _unit_lognormal(random, shape, iota2**0.5)).cumprod(axis=1)
    dividend = np.exp(0.01 * random.standard_normal(shape).cumsum(axis=1))
    prices = phi * dividend + bubble + sigma2**0.5 * random.standard_normal(shape)
    return Paths(prices, bubble > visible, {"dividend": dividend, "bubble": bubble})


def _unit_lognormal(random: Generator, shape: Shape, deviation: float) -> Floats:
    """Return lognormal shocks whose mean is 1."""
    return np.exp(deviation * random.standard_normal(shape) - deviation**2 / 2)


def _add_evans_fundamental(random: Generator, bubble: Floats, rate: float, visible: float) -> Paths:
    """Add the bubble to the present value of Evans's dividend, which is a random walk with drift."""
    mean = 0.0373
    variance = 0.1574
    dividend = 1.3 + (mean + variance**0.5 * random.standard_normal(bubble.shape)).cumsum(axis=1)
    fundamental = mean * (1 + rate) / rate**2 + dividend / rate
    return Paths(fundamental + bubble, np.abs(bubble) > visible, {"dividend": dividend, "bubble": bubble})
