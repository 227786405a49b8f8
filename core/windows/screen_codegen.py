"""The screen's innermost steps, as LLVM code: any window's statistic in single precision, and a bound that skips most.

Time is cut at a split. A window is a left part, which depends on its start alone, and a right part, which depends on
its end alone. Each part's means and centred cross-products are found once, in double precision. Merging two parts only
adds sums of squares, so digits are lost only where columns nearly repeat each other. Such a window is a suspect: its
statistic is not trusted, and it is always computed exactly.
"""

import math
from collections.abc import Iterator
from functools import partial
from typing import Any, NamedTuple

from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from bubblewatch.core.windows.codegen import WIDTH, Block, competing, is_lively, lagged, unpack
from bubblewatch.core.windows.regression import Shape
from bubblewatch.core.windows.simd import Code, Lanes

# The least determinant of a trusted window's correlations. It bounds how far elimination magnifies rounding.
_DETERMINANT = 1 / 64
# Allowed for as the error of a trusted window's partial correlation. A tenth of it sufficed on 5,000 hostile paths.
ERROR = 2e-4


def _pairs(shape: Shape) -> Iterator[tuple[int, int]]:
    return ((i, j) for i in range(shape.columns) for j in range(i, shape.columns))


def _write_parts(shape: Shape, builder: Any, arguments: list[Any], left: bool) -> None:
    parts, x, split, count, scale = arguments
    code = Code(builder, 1)
    whole = split.type
    anchor = code.read(x, split, -1)
    scale = code.spread(scale)
    # Every window holds the split's row, so nothing measured from it is large beside the window's own spread.
    origin = shape.row(partial(lagged, code, x, split), anchor)
    slots = [code.variable(code.lift(0)) for _ in range(shape.size)]
    with cgutils.for_range(builder, count) as loop:
        rows = builder.add(loop.index, whole(1))
        t = builder.sub(split, rows) if left else builder.add(split, loop.index)
        row = [(a - b) * scale for a, b in zip(shape.row(partial(lagged, code, x, t), anchor), origin, strict=True)]
        old = map(code.get, slots)
        totals = [next(old) + value for value in row]
        products = [next(old).plus(row[i], row[j]) for i, j in _pairs(shape)]
        for slot, value in zip(slots, totals + products, strict=True):
            code.set(slot, value)
        share = code.spread(rows).inverse()
        means = [total * share for total in totals]
        centred = [raw.minus(totals[i], means[j]) for raw, (i, j) in zip(products, _pairs(shape), strict=True)]
        if left:  # by start, in blocks like the exact sums
            start = builder.sub(t, whole(shape.lags + 1))
            lane = builder.and_(start, whole(WIDTH - 1))
            home = builder.add(builder.mul(builder.sub(start, lane), whole(shape.size)), lane)
            stride = WIDTH
        else:
            home = builder.mul(loop.index, whole(shape.size))
            stride = 1
        for i, value in enumerate(means + centred):
            builder.store(builder.fptrunc(value.lane(0), parts.type.pointee), code.address(parts, home, i * stride))


class _Fit(NamedTuple):
    """What the lags leave of the level's sum of squares, of its product with Δx, and of the sum of squares of Δx."""

    xx: Lanes
    xy: Lanes
    yy: Lanes
    residual: Lanes
    freedom: Lanes
    trust: Lanes  # 0 for a suspect, or else 1


def _merged(shape: Shape, left: list[Lanes], right: list[Lanes], rows: Lanes, weight: Lanes, floor: Lanes) -> _Fit:
    columns = shape.columns
    x = shape.lags
    y = shape.lags + 1
    gaps = [right[i] - left[i] for i in range(columns)]
    weighted = [weight * gap for gap in gaps]
    sums = {(i, j): (left[k] + right[k]).plus(weighted[i], gaps[j]) for k, (i, j) in enumerate(_pairs(shape), columns)}
    share = floor.code.lift(_DETERMINANT ** (1 / (columns - 1)))
    floors = [floor, *(floor.plus(share, sums[i, i]) for i in range(1, columns))]
    for pivot in range(shape.lags):
        inverse = sums[pivot, pivot].inverse()
        for i in range(pivot + 1, columns):
            slope = sums[pivot, i] * inverse
            for j in range(i, columns):
                sums[i, j] = sums[i, j].minus(slope, sums[pivot, j])
    residual = sums[y, y].minus(sums[x, y] / sums[x, x], sums[x, y])
    trusted = residual > floors[y]
    for i in range(y):
        trusted &= sums[i, i] > floors[i]
    return _Fit(sums[x, x], sums[x, y], sums[y, y], residual, rows - columns, trusted.choose(1, 0))


def _stays_under(early: _Fit, late: _Fit, bar: Lanes) -> Lanes:
    """Whether t·|t| is under `bar` at every time between two.

    Each row adds a positive semi-definite matrix to [[xx, xy], [xy, yy]]. So xx, yy and the residual only grow, and
    by Cauchy and Schwarz xy stays within half of √(growth of xx × growth of yy) of the middle of its two values.
    """
    growths = [(b * (1 + 2 * ERROR) - a).root() for a, b in ((early.xx, late.xx), (early.yy, late.yy))]
    most = (early.xy + late.xy).plus(*growths) * 0.5
    rising = most > 0
    top = most / rising.choose(early.xx, late.xx) * abs(most) * rising.choose(late.freedom, early.freedom)
    return (top < bar * rising.choose(early.residual, late.residual)) & (early.trust * late.trust > 0)


def _lowered(square: Lanes, reach: Lanes) -> Lanes:
    """A t·|t| under which no window can be better than this one, if each t is within `reach` and ERROR's share."""
    size = abs(square).root()
    low = (square < 0).choose(size * -1, size) - (reach + size * ERROR) * 2
    return low * abs(low)


def _write_screen(shape: Shape, builder: Any, arguments: list[Any]) -> Any:
    block, (split, leap, idle, floor, reach, bars, peaks, stride) = Block(*arguments[:12]), arguments[12:]
    code = Code(builder, WIDTH, 32)
    whole = split.type
    lags = shape.lags
    shares = block.weights
    counts = builder.gep(block.weights, [builder.mul(block.span, whole(3))])
    home = builder.mul(block.start, whole(shape.size))
    left = [code.load(block.sums, home, i * WIDTH) for i in range(shape.size)]
    left_rows = code.spread(builder.sub(split, block.start)) - code.constants([lags + 1 + i for i in range(WIDTH)])
    floor = code.spread(floor)
    found = cgutils.alloca_once_value(builder, cgutils.false_bit)

    def fit_at(t: Any) -> _Fit:
        place = builder.sub(block.zero, builder.sub(t, block.start))
        right = [
            code.read(block.x, builder.mul(builder.sub(t, split), whole(shape.size)), i) for i in range(shape.size)
        ]
        rows = code.load(counts, place, lags)
        return _merged(shape, left, right, rows, left_rows * (rows - left_rows) * code.load(shares, place, lags), floor)

    def look_at(t: Any) -> None:
        fit = fit_at(t)
        column = builder.mul(builder.sub(t, split), stride)
        top = fit.xy / fit.xx * abs(fit.xy) * fit.freedom
        bar = code.read(bars, column)
        trusted = fit.trust > 0
        with cgutils.if_unlikely(builder, (~(trusted & (top < bar * fit.residual))).any()):
            length = fit.freedom + (2 * lags + 3)
            squares = top / fit.residual
            allowed = competing(code, block, length) & is_lively(code, idle, block.start, t, length)
            best = (allowed & trusted).choose(squares, -math.inf).largest()
            peak = allowed.choose(trusted.choose(squares, math.inf), -math.inf).largest()
            builder.store(code.read(peaks, column).at_least(peak).lane(0), code.address(peaks, column))
            builder.store(bar.at_least(_lowered(best, code.spread(reach))).lane(0), code.address(bars, column))
            builder.store(cgutils.true_bit, found)

    early = [code.variable(value) for value in fit_at(block.begin)]
    with cgutils.for_range_slice(builder, block.begin, block.end, leap) as (begin, _):
        end = builder.add(begin, leap)
        end = builder.select(builder.icmp_signed("<", end, block.end), end, block.end)
        late = fit_at(builder.sub(end, whole(1)))
        column = builder.mul(builder.sub(begin, split), stride)
        lowest = (code.load(bars, column) * -1).largest() * -1
        passed = _stays_under(_Fit(*map(code.get, early)), late, lowest)
        for slot, value in zip(early, late, strict=True):
            code.set(slot, value)
        with builder.if_then((~passed).any()), cgutils.for_range(builder, end, start=begin) as loop:
            look_at(loop.index)
    return builder.load(found)


def parts_step(shape: Shape, left: bool) -> Any:
    """Fill `parts` with the means and cross-products of 1…`count` rows: those before `split`, or those from it on."""

    def fill(typing, parts, x, split, count, scale):  # type: ignore[no-untyped-def]  # numba passes its own types
        def write(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
            _write_parts(shape, builder, unpack(context, builder, signature.args, arguments), left)

        return types.void(parts, x, types.int64, types.int64, types.float64), write

    return intrinsic(fill)


def screen_step(shape: Shape) -> Any:
    """Try a `Block`, whose sums are the left parts and whose x the right ones. Says whether `peaks` may have risen.

    Time t has the column (t − split)·stride. There `peaks` takes the block's best t·|t|, or infinity for a suspect, if
    that reaches `bars`; and `bars` rises to a safe distance under the best. A sum of squares under `floor` is suspect.
    It passes over `leap` times at once wherever they stay under the lowest of WIDTH bars.
    """

    def screen(typing, block, split, leap, idle, floor, reach, bars, peaks, stride):  # type: ignore[no-untyped-def]
        def write(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            return _write_screen(shape, builder, unpack(context, builder, signature.args, arguments))

        whole = types.int64
        single = types.float32
        return types.boolean(block, whole, whole, idle, single, single, bars, peaks, whole), write

    return intrinsic(screen)
