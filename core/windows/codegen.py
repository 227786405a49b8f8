"""The innermost steps, written as LLVM code for one `Design`: a block through time, and one window by one row."""

import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from typing import Any, NamedTuple

from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from bubblewatch.core.windows.regression import Design, Regression
from bubblewatch.core.windows.simd import Code, Lanes

WIDTH = 8  # windows in a block; LLVM splits the block where registers are narrower
# The rows of a sweep's output. BAR lies a hair under BEST, so that the quick test never misses a better window.
BAR, BEST, START, GAP = range(4)
_HAIR = 1e-12
# The most idleness that a window may hold for each of its changes; see `loops.count_idleness`.
IDLE_LIMIT = 1.5


def unpack(context: Any, builder: Any, kinds: Any, values: Any) -> list[Any]:
    """The arguments as LLVM values, with tuples opened and each array replaced by the address of its data."""
    found = []
    for kind, value in zip(kinds, values, strict=True):
        if isinstance(kind, types.BaseTuple):
            found += unpack(context, builder, kind.types, cgutils.unpack_tuple(builder, value))
        elif isinstance(kind, types.Array):
            found.append(context.make_array(kind)(context, builder, value).data)
        else:
            found.append(context.cast(builder, value, kind, types.int64 if isinstance(kind, types.Integer) else kind))
    return found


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


def lagged(code: Code, x: Any, t: Any, back: int) -> Lanes:
    return code.read(x, t, -back)


def _length_less(code: Code, counts: Any, place: Any, less: int) -> Lanes:
    """Each window's length minus a constant. A load is cheaper here than an addition."""
    return code.load(counts, place, less - 1)


def _record(code: Code, out: list[Any], t: Any, squares: Lanes, starts: Lanes, gaps: Lanes) -> None:
    """Keep the block's best window if it beats the best so far. Ties go to the earliest, whatever the blocks' order."""
    best = squares.largest()
    known = code.read(out[BEST], t)
    lane = (squares >= best).first_true()
    start = code.spread(starts.lane(lane))
    with code.builder.if_then(((best > known) | ((best >= known) & (start < code.read(out[START], t)))).any()):
        kept = {BAR: (best - abs(best) * _HAIR).lane(0), BEST: best.lane(0), START: start.lane(0), GAP: gaps.lane(lane)}
        for row, value in kept.items():
            code.builder.store(value, code.address(out[row], t))


class Block(NamedTuple):
    """The arguments that `sweep_step` and `screen_step` share, as LLVM values."""

    sums: Any
    x: Any
    weights: Any
    zero: Any
    span: Any
    start: Any
    begin: Any
    end: Any
    first: Any
    last: Any
    shortest: Any
    longest: Any


class _Moment(NamedTuple):
    t: Any
    top: Lanes  # t·|t| is top / bottom
    bottom: Lanes
    fullest: Regression
    length_less: Callable[[int], Lanes]


@contextmanager
def _through_time(design: Design, code: Code, block: Block, save: Any) -> Iterator[_Moment]:
    """A loop that advances the block's windows. What is written inside sees each time."""
    builder = code.builder
    whole = block.start.type
    shares, keeps, penalties, counts = (
        builder.gep(block.weights, [builder.mul(block.span, whole(r))]) for r in range(4)
    )
    home = builder.mul(block.start, whole(design.size))
    start = block.start
    anchor = code.load(block.x, start)
    slots = [code.variable(v) for v in _carried(_open(design, lambda i: code.load(block.sums, home, i * WIDTH)))]
    with cgutils.for_range(builder, block.end, start=block.begin) as loop:
        t = loop.index
        place = builder.sub(block.zero, builder.sub(t, start))
        regressions = _resume(design, code, slots)
        for regression in regressions:
            lags = regression.shape.lags
            row = regression.shape.row(partial(lagged, code, block.x, t), anchor)
            regression.add(row, code.load(shares, place, lags), code.load(keeps, place, lags))
        for slot, value in zip(slots, _carried(regressions), strict=True):
            code.set(slot, value)
        length_less = partial(_length_less, code, counts, place)
        top, bottom = design.signed_square(regressions, length_less, code.load(penalties, place, design.lags))
        yield _Moment(t, top, bottom, regressions[-1], length_less)
    with builder.if_then(save):
        for i, slot in enumerate(slots[: design.size]):
            code.store(code.get(slot), block.sums, home, i * WIDTH)


def _starts(code: Code, block: Block) -> Lanes:
    return code.spread(block.start) + code.constants([*range(WIDTH)])


def competing(code: Code, block: Block, length: Lanes) -> Lanes:
    starts = _starts(code, block)
    allowed = (starts >= code.spread(block.first)) & (starts < code.spread(block.last))
    return allowed & (length >= code.spread(block.shortest)) & (length <= code.spread(block.longest))


def is_lively(code: Code, idle: Any, start: Any, t: Any, length: Lanes) -> Lanes:
    return code.read(idle, t) - code.load(idle, start) <= (length - 1) * IDLE_LIMIT


def _write_sweep(design: Design, code: Code, arguments: list[Any]) -> None:
    block, (idle, out, steps, t0, save), builder = Block(*arguments[:12]), arguments[12:], code.builder
    whole = block.start.type
    out = [builder.gep(out, [builder.sub(builder.mul(steps, whole(row)), t0)]) for row in range(4)]
    with _through_time(design, code, block, save) as (t, top, bottom, fullest, length_less):
        column = builder.select(save, t, t0)
        ripe = builder.icmp_signed(">=", builder.add(t, whole(1)), builder.add(block.start, block.shortest))
        # Few blocks beat the best so far, so only those pay for the checks and the division.
        with cgutils.if_unlikely(builder, builder.and_((top >= code.read(out[BAR], column) * bottom).any(), ripe)):
            starts = _starts(code, block)
            anchor = code.load(block.x, block.start)
            latest = code.read(block.x, t)
            length = length_less(0)
            squares = top / bottom
            allowed = competing(code, block, length) & is_lively(code, idle, block.start, t, length)
            allowed &= fullest.is_regular(length, anchor, latest) & (abs(squares) < math.inf)
            gaps = latest - anchor - fullest.means[fullest.shape.level]
            _record(code, out, column, allowed.choose(squares, -math.inf), starts, gaps)


def _write_grow(design: Design, builder: Any, arguments: list[Any], backward: bool) -> Any:
    sums, x, edge, anchor, length, penalty = arguments
    code = Code(builder, 1)
    origin = edge.type(0)
    anchor = code.spread(anchor)
    length = code.spread(length)
    regressions = _open(design, partial(code.load, sums, origin))
    for regression in regressions:
        rows = length - (regression.shape.lags + 1)
        t = builder.add(edge, edge.type(regression.shape.lags + 1)) if backward else edge
        share = (rows > 0).choose(code.lift(1) / rows, 0)
        row = regression.shape.row(partial(lagged, code, x, t), anchor)
        regression.add(row, share, (rows > 0).choose(code.lift(1) - share, 0))
    for i, value in enumerate(_sums(regressions)):
        code.store(value, sums, origin, i)
    top, bottom = design.signed_square(regressions, length.__sub__, code.spread(penalty))
    return regressions[-1].is_regular(length, anchor, code.read(x, edge)).choose(top / bottom, math.nan).lane(0)


def sweep_step(design: Design) -> Any:
    """Advance the block of windows from `start` through times begin…end−1, keeping each time's best in `out`.

    `block` is a `Block`. Only windows that start in first…last−1 and hold shortest…longest observations compete.
    `weights` is `kernels.weight_table`, with rows `span` long and row count 0 at `zero`. `out` has `steps` columns
    from `t0`. Without `save`, as in a simulation, the sums are not written back and all times compete in one column.
    """

    def sweep(typing, block, idle, out, steps, t0, save):  # type: ignore[no-untyped-def]  # numba passes its own types
        def write(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
            _write_sweep(design, Code(builder, WIDTH), unpack(context, builder, signature.args, arguments))

        return types.void(block, idle, out, types.int64, types.int64, types.boolean), write

    return intrinsic(sweep)


def grow_step(design: Design, backward: bool) -> Any:
    """Lengthen one window to `length` observations by taking in x[edge], at its end or its start.

    Growing forward, it returns the window's t·|t|, or NaN if the window is singular.
    """

    def grow(typing, sums, x, edge, anchor, length, penalty):  # type: ignore[no-untyped-def]
        def write(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            return _write_grow(design, builder, unpack(context, builder, signature.args, arguments), backward)

        return types.float64(sums, x, types.int64, types.float64, types.int64, types.float64), write

    return intrinsic(grow)
