"""The ADF regression Δx[t] = a + b·x[t−1] + Σ c[j]·Δx[t−j] + e, updated one row at a time.

A window keeps its column means and the factors of its centred cross-products, X'X = U'·D⁻¹·U. A row updates them by
square-root-free Givens rotations (Gentleman 1973). That costs O(lags²), where solving afresh costs O(lags³), and it
never subtracts one sum of squares from another, so a near-perfect fit keeps its digits.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property

from bubblewatch.core.settings import LagRule
from bubblewatch.core.windows.simd import Lanes

# A pivot starts here rather than at 0, which saves a branch. It is far below any sum of squares in range.
EMPTY_PIVOT = 1e-180
# A column is singular if it varies by no more than rounding the values would make it, or by next to nothing.
ROUNDING = 1e-15
SMALLEST_CHANGE = 1e-65
# Campbell and Perron keep the last lag if it is significant at 10%, two-sided.
TOP_DOWN_T = 1.6448536269514722


@dataclass(frozen=True)
class Shape:
    """One regression's columns. Δx[t] is last; the coefficient of the column before it has a ready t-ratio."""

    lags: int
    level_first: bool = False

    @property
    def columns(self) -> int:
        return self.lags + 2

    @property
    def level(self) -> int:
        """The column of x[t−1], which is also the place of its mean among the sums."""
        return 0 if self.level_first else self.lags

    @property
    def size(self) -> int:
        return self.columns + self.columns * (self.columns + 1) // 2

    def row(self, back: Callable[[int], Lanes], anchor: Lanes) -> list[Lanes]:
        """The row for time t, where `back(j)` is x[t−j]. The level is measured from `anchor`, a value nearby."""
        changes = [back(j) - back(j + 1) for j in range(self.lags + 1)]
        row = [*changes[1:], changes[0]]
        row.insert(self.level, back(1) - anchor)
        return row


class Regression:
    """The sums of one regression, for each lane."""

    def __init__(self, shape: Shape, sums: Iterator[Lanes]) -> None:
        self.shape = shape
        self.means = [next(sums) for _ in range(shape.columns)]
        # u[i][0] is pivot i, and u[i][j] its product with column i + j. The last pivot is the residual sum of squares.
        self.u = [[next(sums) for _ in range(i, shape.columns)] for i in range(shape.columns)]
        self.inverses: list[Lanes] = []

    def sums(self) -> list[Lanes]:
        return [*self.means, *(entry for row in self.u for entry in row)]

    def invert_pivots(self) -> None:
        for row in self.u[:-1]:
            row[0] = row[0].at_least(EMPTY_PIVOT)
        self.inverses = [row[0].inverse() for row in self.u[:-1]]
        self.slope = self.u[-2][1] * self.inverses[-1]  # of the last regressor

    def add(self, row: list[Lanes], share: Lanes, weight: Lanes) -> None:
        """Add row n, given share = 1/n and weight = 1 − 1/n. With both 0, a lane is left as it was."""
        row = [value - mean for value, mean in zip(row, self.means, strict=True)]
        self.means = [mean.plus(share, value) for value, mean in zip(row, self.means, strict=True)]
        for i, old in enumerate(self.u[:-1]):
            weighted = weight * row[i]
            self.u[i] = [entry.plus(weighted, value) for entry, value in zip(old, row[i:], strict=True)]
            if i == len(self.inverses) - 1:
                row[-1] = row[-1].minus(row[i], self.slope)
            else:
                ratio = row[i] * self.inverses[i]
                row[i + 1 :] = [value.minus(ratio, entry) for entry, value in zip(old[1:], row[i + 1 :], strict=True)]
            self.inverses[i] = self.u[i][0].inverse()
            weight = weight * old[0] * self.inverses[i]
        self.u[-1] = [self.u[-1][0].plus(weight * row[-1], row[-1])]
        self.slope = self.u[-2][1] * self.inverses[-1]

    def signed_square(self, length_less: Callable[[int], Lanes]) -> tuple[Lanes, Lanes]:
        """t·|t| as numerator and denominator. It orders windows as t does, without a root or a division."""
        freedom = length_less(2 * self.shape.lags + 3)
        return self.slope * (abs(self.u[-2][1]) * freedom), self.u[-1][0]

    def is_regular(self, length: Lanes, anchor: Lanes, latest: Lanes) -> Lanes:
        size = abs(anchor) + abs(latest) + abs(self.means[self.shape.level])
        noise = size * ROUNDING + SMALLEST_CHANGE
        floor = noise * noise * length
        regular = self.u[0][0] > floor
        for row in self.u[1:]:
            regular &= row[0] > floor
        return regular


@dataclass(frozen=True)
class Design:
    """What each window keeps: one regression, or under a lag rule one for each lag and one that picks among them."""

    lags: int
    rule: LagRule = "fixed"

    @cached_property
    def shapes(self) -> list[Shape]:
        if self.rule == "fixed":
            return [Shape(self.lags)]
        return [*(Shape(lags) for lags in range(self.lags + 1)), Shape(self.lags, level_first=True)]

    @cached_property
    def size(self) -> int:
        return sum(shape.size for shape in self.shapes)

    def signed_square(
        self, regressions: list[Regression], length_less: Callable[[int], Lanes], penalty: Lanes
    ) -> tuple[Lanes, Lanes]:
        """t·|t| at the lag that the rule picks. `penalty` is the factor by which a lag must shrink the residuals.

        As in statsmodels, candidates are compared on the rows that all of them have, and the winner uses all its own.
        """
        if self.rule == "fixed":
            return regressions[0].signed_square(length_less)
        *candidates, judge = regressions
        gains = [row[-1] * inverse * row[-1] for row, inverse in zip(judge.u[1:], judge.inverses[1:], strict=False)]
        residuals = [judge.u[-1][0]]
        for gain in reversed(gains):
            residuals.insert(0, residuals[0] + gain)

        top, bottom = candidates[0].signed_square(length_less)
        to_beat = residuals[0]
        for lags in range(1, self.lags + 1):
            if self.rule == "top-down":
                better = gains[lags - 1] * length_less(self.lags + lags + 3) >= residuals[lags] * TOP_DOWN_T**2
            else:
                to_beat = to_beat / penalty
                better = residuals[lags] < to_beat
                to_beat = better.choose(residuals[lags], to_beat)
            its_top, its_bottom = candidates[lags].signed_square(length_less)
            top = better.choose(its_top, top)
            bottom = better.choose(its_bottom, bottom)
        return top, bottom
