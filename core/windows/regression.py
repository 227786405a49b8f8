"""The ADF regression Δx[t] = a + b·x[t−1] + Σ c[j]·Δx[t−j] + e, updated one row at a time.

A window keeps its column means and the factors of its centred cross-products, X'X = U'·D⁻¹·U. Together these are
called its sums. A row updates them by square-root-free Givens rotations (Gentleman 1973). That costs O(lags²), where
solving afresh costs O(lags³), and it never subtracts one sum of squares from another, so a near-perfect fit keeps its
digits.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

from bubblewatch.core.settings import LagRule
from bubblewatch.core.windows.simd import Vector

# A pivot starts here rather than at 0, which saves a branch. It is far below any sum of squares in range.
EMPTY_PIVOT = 1e-180
# A column is singular if it varies by no more than rounding the values would make it, or by next to nothing.
ROUNDING = 1e-15
SMALLEST_CHANGE = 1e-65
# Campbell and Perron keep the last lag if it is significant at 10%, two-sided.
TOP_DOWN_T = 1.6448536269514722

# Given a constant, returns each window's length minus that constant.
LengthMinus = Callable[[int], Vector]


class SignedSquare(NamedTuple):
    """t·|t| as a fraction. It orders windows as the t-ratio does, and needs neither a root nor a division."""

    numerator: Vector
    denominator: Vector

    def quotient(self) -> Vector:
        return self.numerator / self.denominator


@dataclass(frozen=True)
class RegressionLayout:
    """One regression's columns: the lagged changes, the level x[t−1], and last the response Δx[t].

    Only the last regressor's t-ratio can be read off the sums, so that is usually the level. With `level_first`, the
    sums show instead what each further lag adds to the fit.
    """

    lags: int
    level_first: bool = field(default=False, kw_only=True)

    @property
    def columns(self) -> int:
        return self.lags + 2

    @property
    def level_column(self) -> int:
        """The column of x[t−1], which is also the index of its mean among the sums."""
        return 0 if self.level_first else self.lags

    @property
    def size(self) -> int:
        """The number of sums: the means, and then the triangular factor row by row."""
        return self.columns + self.columns * (self.columns + 1) // 2

    def row(self, lagged: Callable[[int], Vector], anchor: Vector) -> list[Vector]:
        """Return the row for time t, where `lagged(j)` is x[t−j]. The level is measured from `anchor`, a near value."""
        response, *regressors = [lagged(j) - lagged(j + 1) for j in range(self.lags + 1)]
        regressors.insert(self.level_column, lagged(1) - anchor)
        return [*regressors, response]


class Regression:
    """The sums of one regression, for each lane."""

    def __init__(self, layout: RegressionLayout, sums: Iterator[Vector]) -> None:
        """Take `layout.size` sums from the iterator. Call `compute_quotients` or `resume_quotients` next."""
        self.layout = layout
        self.means = [next(sums) for _ in range(layout.columns)]
        # u[i][0] is pivot i, and u[i][j] is the product of column i with column i + j.
        self.u = [[next(sums) for _ in range(i, layout.columns)] for i in range(layout.columns)]
        self.inverse_pivots: list[Vector] = []  # of the regressors

    @property
    def residual_squares(self) -> Vector:
        """The residual sum of squares, which is the last pivot."""
        return self.u[-1][0]

    @property
    def _last_product(self) -> Vector:
        """The product of the last regressor with the response, net of the other regressors."""
        return self.u[-2][1]

    def sums(self) -> list[Vector]:
        """Return the sums in the order in which the constructor takes them."""
        return [*self.means, *(entry for row in self.u for entry in row)]

    def compute_quotients(self) -> None:
        """Derive the values that cost a division: the inverse pivots, and the last regressor's slope."""
        for row in self.u[:-1]:
            row[0] = row[0].maximum(EMPTY_PIVOT)
        self.inverse_pivots = [row[0].inverse() for row in self.u[:-1]]
        self.slope = self._last_product * self.inverse_pivots[-1]

    def quotients(self) -> list[Vector]:
        """Return the quotients for `resume_quotients`, so that a loop need not divide again."""
        return [*self.inverse_pivots, self.slope]

    def resume_quotients(self, quotients: Iterator[Vector]) -> None:
        self.inverse_pivots = [next(quotients) for _ in self.u[:-1]]
        self.slope = next(quotients)

    def add(self, row: list[Vector], new_share: Vector, old_share: Vector) -> None:
        """Add row n, given new_share = 1/n and old_share = 1 − 1/n. With both 0, a lane is left as it was."""
        row = [value - mean for value, mean in zip(row, self.means, strict=True)]
        self.means = [mean.fma(new_share, value) for value, mean in zip(row, self.means, strict=True)]
        weight = old_share
        last_regressor = self.layout.columns - 2
        for i, old in enumerate(self.u[:-1]):
            weighted = weight * row[i]
            self.u[i] = [entry.fma(weighted, value) for entry, value in zip(old, row[i:], strict=True)]
            # Eliminate column i from the rest of the row.
            if i == last_regressor:
                row[-1] = row[-1].fnma(row[i], self.slope)
            else:
                ratio = row[i] * self.inverse_pivots[i]
                for j in range(1, len(old)):
                    row[i + j] = row[i + j].fnma(ratio, old[j])
            self.inverse_pivots[i] = self.u[i][0].inverse()
            weight = weight * old[0] * self.inverse_pivots[i]
        error = row[-1]
        self.u[-1] = [self.residual_squares.fma(weight * error, error)]
        self.slope = self._last_product * self.inverse_pivots[-1]

    def signed_square(self, length_minus: LengthMinus) -> SignedSquare:
        """Return t·|t| for the last regressor."""
        degrees_of_freedom = length_minus(2 * self.layout.lags + 3)
        return SignedSquare(self.slope * (abs(self._last_product) * degrees_of_freedom), self.residual_squares)

    def is_regular(self, length: Vector, anchor: Vector, latest: Vector) -> Vector:
        """Return where every pivot is larger than the rounding of the values could make it."""
        magnitude = abs(anchor) + abs(latest) + abs(self.means[self.layout.level_column])
        noise = magnitude * ROUNDING + SMALLEST_CHANGE
        floor = noise * noise * length
        regular = self.u[0][0] > floor
        for row in self.u[1:]:
            regular &= row[0] > floor
        return regular


@dataclass(frozen=True)
class LagSpec:
    """What each window keeps: one regression, or under a lag rule one for each lag and a last that picks among them."""

    lags: int
    rule: LagRule = "fixed"

    @cached_property
    def layouts(self) -> list[RegressionLayout]:
        if self.rule == "fixed":
            return [RegressionLayout(self.lags)]
        candidates = [RegressionLayout(lags) for lags in range(self.lags + 1)]
        return [*candidates, RegressionLayout(self.lags, level_first=True)]

    @cached_property
    def size(self) -> int:
        """The number of sums in a window."""
        return sum(layout.size for layout in self.layouts)

    @cached_property
    def level_means(self) -> tuple[int, ...]:
        """The index, among a window's sums, of each regression's mean level."""
        indices = []
        offset = 0
        for layout in self.layouts:
            indices.append(offset + layout.level_column)
            offset += layout.size
        return tuple(indices)

    def signed_square(self, regressions: list[Regression], length_minus: LengthMinus, penalty: Vector) -> SignedSquare:
        """Return t·|t| at the lag that the rule picks. A lag must shrink the residuals by the factor `penalty`.

        As in statsmodels, candidates are compared on the rows that all of them have, and the winner uses all its own.
        """
        if self.rule == "fixed":
            return regressions[0].signed_square(length_minus)
        *candidates, selector = regressions
        # gains[k − 1] is what lag k takes off the residual sum of squares, and residuals[k] is what k lags leave.
        gains = []
        for lag in range(1, self.lags + 1):
            product = selector.u[lag][-1]
            gains.append(product * selector.inverse_pivots[lag] * product)
        residuals = [selector.residual_squares]
        for gain in reversed(gains):
            residuals.insert(0, residuals[0] + gain)

        chosen = candidates[0].signed_square(length_minus)
        to_beat = residuals[0]
        for lags in range(1, self.lags + 1):
            if self.rule == "top-down":
                better = gains[lags - 1] * length_minus(self.lags + lags + 3) >= residuals[lags] * TOP_DOWN_T**2
            else:
                to_beat = to_beat / penalty
                better = residuals[lags] < to_beat
                to_beat = better.select(residuals[lags], to_beat)
            candidate = candidates[lags].signed_square(length_minus)
            chosen = SignedSquare(
                numerator=better.select(candidate.numerator, chosen.numerator),
                denominator=better.select(candidate.denominator, chosen.denominator),
            )
        return chosen
