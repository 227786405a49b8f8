"""The two innermost steps, written as LLVM code for one `Design`: a block through time, and one window by one row."""

import math
from collections.abc import Callable
from functools import partial
from typing import Any

from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from bubblewatch.core.windows.lanes import Code, Lanes
from bubblewatch.core.windows.regression import Design, Regression

WIDTH = 8  # windows in a block; LLVM splits the block where registers are narrower
# The rows of a sweep's output. BAR lies a hair under BEST, so that the quick test never misses a better window.
BAR, BEST, START, GAP = range(4)
_HAIR = 1e-12
# The most idleness that a window may hold for each of its changes; see `loops.count_idleness`.
IDLE_LIMIT = 1.5


def _unpack(context: Any, builder: Any, signature: Any, arguments: Any) -> list[Any]:
    """The arguments as LLVM values, with each array replaced by the address of its data."""
    return [
        context.make_array(kind)(context, builder, value).data
        if isinstance(kind, types.Array)
        else context.cast(builder, value, kind, types.int64 if isinstance(kind, types.Integer) else kind)
        for kind, value in zip(signature.args, arguments, strict=True)
    ]


def _open(design: Design, read: Callable[[int], Lanes]) -> list[Regression]:
    sums = map(read, range(design.size))
    regressions = [Regression(shape, sums) for shape in design.shapes]
    for regression in regressions:
        regression.invert_pivots()
    return regressions


def _sums(regressions: list[Regression]) -> list[Lanes]:
    return [entry for regression in regressions for entry in regression.sums()]


def _carried(regressions: list[Regression]) -> list[Lanes]:
    return [*_sums(regressions), *(entry for r in regressions for entry in (*r.inverses, r.slope))]


def _resume(design: Design, code: Code, slots: list[Any]) -> list[Regression]:
    values = map(code.get, slots)
    regressions = [Regression(shape, values) for shape in design.shapes]
    for regression in regressions:
        regression.inverses = [next(values) for _ in regression.u[:-1]]
        regression.slope = next(values)
    return regressions


def _lagged(code: Code, x: Any, t: Any, back: int) -> Lanes:
    return code.read(x, t, -back)


def _length_less(code: Code, counts: Any, place: Any, less: int) -> Lanes:
    """Each window's length minus a constant. A load is cheaper here than an addition."""
    return code.load(counts, place, less - 1)


def _record(code: Code, out: list[Any], t: Any, squares: Lanes, starts: Lanes, gaps: Lanes) -> None:
    """Keep the block's best window if it beats the best so far. Ties go to the earliest, whatever the blocks' order."""
    best, known = squares.largest(), code.read(out[BEST], t)
    lane = (squares >= best).first_true()
    start = code.spread(starts.lane(lane))
    with code.builder.if_then(((best > known) | ((best >= known) & (start < code.read(out[START], t)))).any()):
        kept = {BAR: (best - abs(best) * _HAIR).lane(0), BEST: best.lane(0), START: start.lane(0), GAP: gaps.lane(lane)}
        for row, value in kept.items():
            code.builder.store(value, code.address(out[row], t))


def _write_sweep(design: Design, builder: Any, arguments: list[Any]) -> None:
    sums, x, idle, weights, zero, span, out, steps, t0, start, begin, end, first, last, shortest, longest, save = (
        arguments
    )
    code = Code(builder, WIDTH)
    whole = start.type
    shares, keeps, penalties, counts = (builder.gep(weights, [builder.mul(span, whole(row))]) for row in range(4))
    out = [builder.gep(out, [builder.sub(builder.mul(steps, whole(row)), t0)]) for row in range(4)]
    home = builder.mul(start, whole(design.size))

    anchor = code.load(x, start)
    starts = code.spread(start) + code.constants([*range(WIDTH)])
    slots = [code.variable(v) for v in _carried(_open(design, lambda i: code.load(sums, home, i * WIDTH)))]
    ripe = builder.add(start, shortest)

    with cgutils.for_range(builder, end, start=begin) as loop:
        t = loop.index
        place = builder.sub(zero, builder.sub(t, start))
        regressions = _resume(design, code, slots)
        for regression in regressions:
            lags = regression.shape.lags
            row = regression.shape.row(partial(_lagged, code, x, t), anchor)
            regression.add(row, code.load(shares, place, lags), code.load(keeps, place, lags))
        for slot, value in zip(slots, _carried(regressions), strict=True):
            code.set(slot, value)

        length_less = partial(_length_less, code, counts, place)
        top, bottom = design.signed_square(regressions, length_less, code.load(penalties, place, design.lags))
        column = builder.select(save, t, t0)
        promising = (top >= code.read(out[BAR], column) * bottom).any()
        # Few blocks beat the best so far, so only those pay for the checks and the division.
        with cgutils.if_unlikely(
            builder, builder.and_(promising, builder.icmp_signed(">=", builder.add(t, whole(1)), ripe))
        ):
            latest, fullest, length = code.read(x, t), regressions[-1], length_less(0)
            allowed = (starts >= code.spread(first)) & (starts < code.spread(last))
            allowed &= (length >= code.spread(shortest)) & (length <= code.spread(longest))
            allowed &= code.read(idle, t) - code.load(idle, start) <= (length - 1) * IDLE_LIMIT
            squares = top / bottom
            allowed &= fullest.is_regular(length, anchor, latest) & (abs(squares) < math.inf)
            gaps = latest - anchor - fullest.means[fullest.shape.level]
            _record(code, out, column, allowed.choose(squares, -math.inf), starts, gaps)

    with builder.if_then(save):
        for i, slot in enumerate(slots[: design.size]):
            code.store(code.get(slot), sums, home, i * WIDTH)


def _write_grow(design: Design, builder: Any, arguments: list[Any], backward: bool) -> Any:
    sums, x, edge, anchor, length, penalty = arguments
    code = Code(builder, 1)
    origin = edge.type(0)
    anchor, length = code.spread(anchor), code.spread(length)
    regressions = _open(design, partial(code.load, sums, origin))
    for regression in regressions:
        rows = length - (regression.shape.lags + 1)
        t = builder.add(edge, edge.type(regression.shape.lags + 1)) if backward else edge
        share = (rows > 0).choose(code.lift(1) / rows, 0)
        row = regression.shape.row(partial(_lagged, code, x, t), anchor)
        regression.add(row, share, (rows > 0).choose(code.lift(1) - share, 0))
    for i, value in enumerate(_sums(regressions)):
        code.store(value, sums, origin, i)
    top, bottom = design.signed_square(regressions, length.__sub__, code.spread(penalty))
    return regressions[-1].is_regular(length, anchor, code.read(x, edge)).choose(top / bottom, math.nan).lane(0)


def sweep_step(design: Design) -> Any:
    """Advance the block of windows from `start` through times begin…end−1, keeping each time's best in `out`.

    Only windows that start in first…last−1 and hold shortest…longest observations compete. `weights` is
    `kernels.weight_table`, with rows `span` long and row count 0 at `zero`. `out` has `steps` columns, from time `t0`.
    Without `save`, as in a simulation, the sums are not written back and all times compete in the first column.
    """

    def sweep(  # type: ignore[no-untyped-def]  # numba passes its own type objects
        typing,
        sums,
        x,
        idle,
        weights,
        zero,
        span,
        out,
        steps,
        t0,
        start,
        begin,
        end,
        first,
        last,
        shortest,
        longest,
        save,
    ):
        def write(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
            _write_sweep(design, builder, _unpack(context, builder, signature, arguments))

        counts = [types.int64] * 9
        return types.void(sums, x, idle, weights, types.int64, types.int64, out, *counts, types.boolean), write

    return intrinsic(sweep)


def grow_step(design: Design, backward: bool) -> Any:
    """Lengthen one window to `length` observations by taking in x[edge], at its end or its start.

    Growing forward, it returns the window's t·|t|, or NaN if the window is singular.
    """

    def grow(typing, sums, x, edge, anchor, length, penalty):  # type: ignore[no-untyped-def]
        def write(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            return _write_grow(design, builder, _unpack(context, builder, signature, arguments), backward)

        return types.float64(sums, x, types.int64, types.float64, types.int64, types.float64), write

    return intrinsic(grow)
