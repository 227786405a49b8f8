"""The innermost steps, written as LLVM code for one `LagSpec`: a block through time, and one window by one row.

Everything here runs while numba compiles. A value typed `Any` is an LLVM scalar, or the address of an array's data.
"""

import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from typing import Any, NamedTuple

from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from bubblewatch.core.windows.layout import (
    ABOVE_MEAN,
    BEST,
    FLAT_PENALTY_LIMIT,
    LAG_PENALTY,
    LOWER_BOUND,
    MARGIN,
    NEW_SHARE,
    OLD_SHARE,
    RESULT_ROWS,
    ROW_COUNT,
    START,
    WIDTH,
    Candidates,
    SweepArgs,
)
from bubblewatch.core.windows.regression import LagSpec, LengthMinus, Regression, SignedSquare
from bubblewatch.core.windows.simd import Vector, VectorBuilder, int64, intrinsic_body

_BOUND_SLACK = 1e-12  # how far LOWER_BOUND lies under BEST, as a share of BEST


def sweep_intrinsic(spec: LagSpec) -> Any:
    """Return `sweep_block`, which advances a block of windows through its times and keeps each time's best in `out`.

    `out` has `columns` columns, of which the first is for time `origin`. Without `save`, as in a simulation, the sums
    are not written back and all times compete in the first column.
    """

    # numba calls this with the types of the arguments, and cannot take annotations or keywords.
    def sweep_block(context, block, candidates, sums, x, flat_penalty, weights, out, columns, origin, save):  # type: ignore[no-untyped-def]
        arrays = (sums, x, flat_penalty, weights, out)
        signature = types.void(block, candidates, *arrays, types.int64, types.int64, types.boolean)
        return signature, intrinsic_body(partial(_write_sweep, spec))

    return intrinsic(sweep_block)


def grow_intrinsic(spec: LagSpec, *, backward: bool) -> Any:
    """Return `grow`, which lengthens one window to `length` observations by taking in x[edge] at its end or its start.

    Growing forward, `grow` returns the window's t·|t|, or NaN if the window is singular.
    """

    def grow(context, sums, x, edge, anchor, length, lag_penalty):  # type: ignore[no-untyped-def]
        signature = types.float64(sums, x, types.int64, types.float64, types.int64, types.float64)
        return signature, intrinsic_body(partial(_write_grow, spec, backward=backward))

    return intrinsic(grow)


class BlockWeights:
    """Reads the table of weights for all windows of a block at once."""

    def __init__(self, simd: VectorBuilder, weights: Any, block: SweepArgs) -> None:
        self._simd = simd
        self._weights = weights
        self._block = block

    def load(self, row: int, t: Any, lags: int) -> Vector:
        """Return a weight for each window that ends at t. A window has `lags` + 1 fewer regression rows than values."""
        builder = self._simd.builder
        columns = self._block.weight_columns
        zero_column = builder.sub(columns, int64(MARGIN))
        column = builder.sub(zero_column, builder.sub(t, self._block.start))
        return self._simd.load(self._simd.row_address(self._weights, row, columns), column, lags)

    def length_minus(self, t: Any, constant: int) -> Vector:
        """Return each window's length minus a constant. A load is cheaper here than a subtraction."""
        return self.load(ROW_COUNT, t, constant - 1)


def lagged(simd: VectorBuilder, x: Any, t: Any, lag: int) -> Vector:
    return simd.load_scalar(x, t, -lag)


def is_candidate(simd: VectorBuilder, block: SweepArgs, candidates: Candidates, length: Vector) -> Vector:
    starts = _starts(simd, block)
    start_fits = (starts >= simd.broadcast(candidates.first_start)) & (starts < simd.broadcast(candidates.stop_start))
    length_fits = (length >= simd.broadcast(candidates.shortest)) & (length <= simd.broadcast(candidates.longest))
    return start_fits & length_fits


def has_variation(simd: VectorBuilder, flat_penalty: Any, start: Any, t: Any, length: Vector) -> Vector:
    """Return which windows hold few enough unchanged values to be tested."""
    in_window = simd.load_scalar(flat_penalty, t) - simd.load(flat_penalty, start)
    return in_window <= (length - 1) * FLAT_PENALTY_LIMIT


def _starts(simd: VectorBuilder, block: SweepArgs) -> Vector:
    return simd.broadcast(block.start) + simd.constants([*range(WIDTH)])


def _load_regressions(spec: LagSpec, load_sum: Callable[[int], Vector]) -> list[Regression]:
    sums = map(load_sum, range(spec.size))
    regressions = [Regression(layout, sums) for layout in spec.layouts]
    for regression in regressions:
        regression.compute_quotients()
    return regressions


def _all_sums(regressions: list[Regression]) -> list[Vector]:
    return [entry for regression in regressions for entry in regression.sums()]


def _all_quotients(regressions: list[Regression]) -> list[Vector]:
    return [entry for regression in regressions for entry in regression.quotients()]


class _LoopVariables:
    """Carries a block's regressions from one turn of a loop to the next."""

    def __init__(self, simd: VectorBuilder, regressions: list[Regression]) -> None:
        self._simd = simd
        self._layouts = [regression.layout for regression in regressions]
        self.sums = [simd.variable(value) for value in _all_sums(regressions)]
        self._quotients = [simd.variable(value) for value in _all_quotients(regressions)]

    def get(self) -> list[Regression]:
        sums = map(self._simd.get, self.sums)
        quotients = map(self._simd.get, self._quotients)
        regressions = [Regression(layout, sums) for layout in self._layouts]
        for regression in regressions:
            regression.resume_quotients(quotients)
        return regressions

    def set(self, regressions: list[Regression]) -> None:
        self._simd.set_all(self.sums, _all_sums(regressions))
        self._simd.set_all(self._quotients, _all_quotients(regressions))


class _TimeStep(NamedTuple):
    t: Any
    signed_square: SignedSquare
    fullest: Regression  # the one with every lag
    length_minus: LengthMinus


@contextmanager
def _loop_over_time(
    spec: LagSpec, simd: VectorBuilder, block: SweepArgs, sums: Any, x: Any, weights: BlockWeights, save: Any
) -> Iterator[_TimeStep]:
    """Write a loop that advances the block's windows. Code written inside the `with` runs at each time."""
    builder = simd.builder
    offset = builder.mul(block.start, int64(spec.size))
    anchor = simd.load(x, block.start)
    variables = _LoopVariables(simd, _load_regressions(spec, lambda i: simd.load(sums, offset, i * WIDTH)))
    with cgutils.for_range(builder, block.end, start=block.begin) as loop:
        t = loop.index
        regressions = variables.get()
        for regression in regressions:
            lags = regression.layout.lags
            row = regression.layout.row(partial(lagged, simd, x, t), anchor)
            regression.add(row, weights.load(NEW_SHARE, t, lags), weights.load(OLD_SHARE, t, lags))
        variables.set(regressions)
        length_minus = partial(weights.length_minus, t)
        signed_square = spec.signed_square(regressions, length_minus, weights.load(LAG_PENALTY, t, spec.lags))
        yield _TimeStep(t=t, signed_square=signed_square, fullest=regressions[-1], length_minus=length_minus)
    with builder.if_then(save):
        for i, variable in enumerate(variables.sums):
            simd.store(simd.get(variable), sums, offset, i * WIDTH)


def _write_sweep(
    spec: LagSpec,
    builder: Any,
    block: SweepArgs,
    candidates: Candidates,
    sums: Any,
    x: Any,
    flat_penalty: Any,
    weights: Any,
    out: Any,
    columns: Any,
    origin: Any,
    save: Any,
) -> None:
    simd = VectorBuilder(builder, WIDTH)
    out_by_time = builder.gep(out, [builder.neg(origin)])
    rows = [simd.row_address(out_by_time, row, columns) for row in range(RESULT_ROWS)]
    with _loop_over_time(spec, simd, block, sums, x, BlockWeights(simd, weights, block), save) as step:
        column = builder.select(save, step.t, origin)
        first_end = builder.add(block.start, candidates.shortest)
        long_enough = builder.icmp_signed(">=", builder.add(step.t, int64(1)), first_end)
        lower_bound = simd.load_scalar(rows[LOWER_BOUND], column)
        may_win = (step.signed_square.numerator >= lower_bound * step.signed_square.denominator).any()
        # Few blocks beat the best so far, so only those pay for the checks and the division.
        with cgutils.if_unlikely(builder, builder.and_(may_win, long_enough)):
            anchor = simd.load(x, block.start)
            latest = simd.load_scalar(x, step.t)
            length = step.length_minus(0)
            squares = step.signed_square.quotient()
            allowed = is_candidate(simd, block, candidates, length)
            allowed &= has_variation(simd, flat_penalty, block.start, step.t, length)
            allowed &= step.fullest.is_regular(length, anchor, latest) & (abs(squares) < math.inf)
            above_mean = latest - anchor - step.fullest.means[step.fullest.layout.level_column]
            _keep_best(simd, rows, column, allowed.select(squares, -math.inf), _starts(simd, block), above_mean)


def _keep_best(
    simd: VectorBuilder, rows: list[Any], column: Any, squares: Vector, starts: Vector, above_mean: Vector
) -> None:
    """Keep the block's best window if it beats the best so far. Ties go to the earliest, whatever the blocks' order."""
    best = squares.largest()
    best_so_far = simd.load_scalar(rows[BEST], column)
    lane = (squares >= best).first_true()
    start = simd.broadcast(starts.lane(lane))
    wins_tie = (best >= best_so_far) & (start < simd.load_scalar(rows[START], column))
    with simd.builder.if_then(((best > best_so_far) | wins_tie).any()):
        lower_bound = best - abs(best) * _BOUND_SLACK
        simd.store_scalar(lower_bound.lane(0), rows[LOWER_BOUND], column)
        simd.store_scalar(best.lane(0), rows[BEST], column)
        simd.store_scalar(start.lane(0), rows[START], column)
        simd.store_scalar(above_mean.lane(lane), rows[ABOVE_MEAN], column)


def _write_grow(
    spec: LagSpec,
    builder: Any,
    sums: Any,
    x: Any,
    edge: Any,
    scalar_anchor: Any,
    scalar_length: Any,
    lag_penalty: Any,
    *,
    backward: bool,
) -> Any:
    simd = VectorBuilder(builder, 1)
    anchor = simd.broadcast(scalar_anchor)
    length = simd.broadcast(scalar_length)
    regressions = _load_regressions(spec, partial(simd.load, sums, int64(0)))
    for regression in regressions:
        reach = regression.layout.lags + 1  # a row at time t reads back to x[t − reach]
        row_count = length - reach
        t = builder.add(edge, int64(reach)) if backward else edge
        has_rows = row_count > 0
        new_share = has_rows.select(row_count.inverse(), 0)
        old_share = has_rows.select(simd.vector(1) - new_share, 0)
        regression.add(regression.layout.row(partial(lagged, simd, x, t), anchor), new_share, old_share)
    for i, value in enumerate(_all_sums(regressions)):
        simd.store(value, sums, int64(0), i)
    signed_square = spec.signed_square(regressions, lambda constant: length - constant, simd.broadcast(lag_penalty))
    regular = regressions[-1].is_regular(length, anchor, simd.load_scalar(x, edge))
    return regular.select(signed_square.quotient(), math.nan).lane(0)
