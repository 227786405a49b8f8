"""The screen's innermost steps, as LLVM code: any window's statistic in single precision, and a bound that skips most.

Time is cut at a split. A window is a left part, which depends on its start alone, and a right part, which depends on
its end alone. Each part's means and centred cross-products are found once, in double precision. Merging two parts only
adds sums of squares, so digits are lost only where columns nearly repeat each other. Such a window is a suspect: its
statistic is not trusted, and it is always computed exactly.
"""

import math
from functools import partial
from typing import Any, NamedTuple

from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from bubblewatch.core.windows.codegen import BlockWeights, has_variation, is_candidate, lagged
from bubblewatch.core.windows.layout import NEW_SHARE, ROW_COUNT, WIDTH, Candidates, SweepArgs
from bubblewatch.core.windows.regression import RegressionLayout
from bubblewatch.core.windows.simd import Vector, VectorBuilder, int64, intrinsic_body

# The least determinant of a trusted window's correlations. It bounds how far elimination magnifies rounding.
_DETERMINANT = 1 / 64
# Allowed for as the error of a trusted window's partial correlation. A tenth of it sufficed on 5,000 hostile paths.
ERROR = 2e-4


class Float32Buffers(NamedTuple):
    """What the screen reads, in single precision. The fields are arrays, or addresses while code is being generated."""

    left_parts: Any  # by start, in blocks like the exact sums
    right_parts: Any  # by time since the split
    weights: Any
    flat_penalty: Any


class ScreenArgs(NamedTuple):
    """How to screen one block. The fields are integers, or LLVM integers while code is being generated."""

    split: Any
    step: Any  # how many times to try to skip at once
    column_stride: Any  # time t has the column (t − split)·column_stride, so with 0 all times share a column


def parts_intrinsic(layout: RegressionLayout, *, left: bool) -> Any:
    """Return `fill_parts`, which stores the means and cross-products of 1…`count` rows.

    Left parts hold the rows before `split`, and right parts the rows from `split` on.
    """

    # numba calls this with the types of the arguments, and cannot take annotations or keywords.
    def fill_parts(context, parts, x, split, count, scale):  # type: ignore[no-untyped-def]
        signature = types.void(parts, x, types.int64, types.int64, types.float64)
        return signature, intrinsic_body(partial(_write_parts, layout, left=left))

    return intrinsic(fill_parts)


def screen_intrinsic(layout: RegressionLayout) -> Any:
    """Return `screen_block`, which tries one block's windows and returns whether `peaks` may have risen.

    Where the block's best t·|t| reaches `lower_bounds`, `peaks` takes that value, or infinity for a suspect, and the
    bound rises to a safe distance under it. A sum of squares under `floor` makes a suspect. `tolerance` is the error
    that a t-ratio may have. Times are skipped wherever they stay under the lowest of the next WIDTH bounds.
    """

    def screen_block(context, block, candidates, args, buffers, floor, tolerance, lower_bounds, peaks):  # type: ignore[no-untyped-def]
        signature = types.boolean(block, candidates, args, buffers, types.float32, types.float32, lower_bounds, peaks)
        return signature, intrinsic_body(partial(_write_screen, layout))

    return intrinsic(screen_block)


def _column_pairs(layout: RegressionLayout) -> list[tuple[int, int]]:
    """Return the columns of each cross-product, in the order in which a part stores them after its means."""
    return [(i, j) for i in range(layout.columns) for j in range(i, layout.columns)]


def _write_parts(
    layout: RegressionLayout, builder: Any, parts: Any, x: Any, split: Any, count: Any, scalar_scale: Any, *, left: bool
) -> None:
    simd = VectorBuilder(builder, 1)
    pairs = _column_pairs(layout)
    anchor = simd.load_scalar(x, split, -1)
    scale = simd.broadcast(scalar_scale)
    # Every window holds the split's row, so nothing measured from it is large beside the window's own spread.
    split_row = layout.row(partial(lagged, simd, x, split), anchor)
    total_variables = [simd.variable(simd.vector(0)) for _ in range(layout.columns)]
    product_variables = [simd.variable(simd.vector(0)) for _ in pairs]
    with cgutils.for_range(builder, count) as loop:
        row_count = builder.add(loop.index, int64(1))
        t = builder.sub(split, row_count) if left else builder.add(split, loop.index)
        raw_row = layout.row(partial(lagged, simd, x, t), anchor)
        row = [(value - origin) * scale for value, origin in zip(raw_row, split_row, strict=True)]
        totals = [simd.get(total) + value for total, value in zip(total_variables, row, strict=True)]
        products = [simd.get(old).fma(row[i], row[j]) for old, (i, j) in zip(product_variables, pairs, strict=True)]
        simd.set_all(total_variables, totals)
        simd.set_all(product_variables, products)

        share = simd.broadcast(row_count).inverse()
        means = [total * share for total in totals]
        centred = [product.fnma(totals[i], means[j]) for product, (i, j) in zip(products, pairs, strict=True)]
        if left:  # as `layout.sums_offset`
            start = builder.sub(t, int64(layout.lags + 1))
            lane = builder.and_(start, int64(WIDTH - 1))
            offset = builder.add(builder.mul(builder.sub(start, lane), int64(layout.size)), lane)
            stride = WIDTH
        else:
            offset = builder.mul(loop.index, int64(layout.size))
            stride = 1
        for i, value in enumerate(means + centred):
            simd.store_scalar(builder.fptrunc(value.lane(0), parts.type.pointee), parts, offset, i * stride)


class _Fit(NamedTuple):
    """A window's regression. xx, xy and yy are the products of the level x and the response y, net of the lags."""

    xx: Vector
    xy: Vector
    yy: Vector
    residual_squares: Vector
    degrees_of_freedom: Vector
    trust: Vector  # 0 for a suspect, or else 1


def _merge_parts(
    layout: RegressionLayout, left: list[Vector], right: list[Vector], row_count: Vector, weight: Vector, floor: Vector
) -> _Fit:
    """Return the fit of two parts together. `weight` is the product of their row counts over the sum, `row_count`."""
    columns = layout.columns
    x = layout.level_column
    y = columns - 1
    mean_gaps = [right[i] - left[i] for i in range(columns)]
    weighted_gaps = [weight * gap for gap in mean_gaps]
    products = {}
    for index, (i, j) in enumerate(_column_pairs(layout), start=columns):
        products[i, j] = (left[index] + right[index]).fma(weighted_gaps[i], mean_gaps[j])

    # Elimination must leave each later column this share of its sum of squares.
    least_share = floor.simd.vector(_DETERMINANT ** (1 / (columns - 1)))
    floors = [floor, *(floor.fma(least_share, products[i, i]) for i in range(1, columns))]
    for pivot in range(layout.lags):
        inverse = products[pivot, pivot].inverse()
        for i in range(pivot + 1, columns):
            slope = products[pivot, i] * inverse
            for j in range(i, columns):
                products[i, j] = products[i, j].fnma(slope, products[pivot, j])
    residual_squares = products[y, y].fnma(products[x, y] / products[x, x], products[x, y])
    trusted = residual_squares > floors[y]
    for i in range(y):
        trusted &= products[i, i] > floors[i]
    return _Fit(
        xx=products[x, x],
        xy=products[x, y],
        yy=products[y, y],
        residual_squares=residual_squares,
        degrees_of_freedom=row_count - columns,
        trust=trusted.select(1, 0),
    )


def _stays_under(early: _Fit, late: _Fit, bound: Vector) -> Vector:
    """Return whether t·|t| is under `bound` at every time between two fits.

    Each row adds a positive semi-definite matrix to [[xx, xy], [xy, yy]]. So xx, yy and the residual only grow, and
    by Cauchy and Schwarz xy stays within half of √(growth of xx × growth of yy) of the middle of its two values.
    """
    x_growth = (late.xx * (1 + 2 * ERROR) - early.xx).sqrt()
    y_growth = (late.yy * (1 + 2 * ERROR) - early.yy).sqrt()
    highest_xy = (early.xy + late.xy).fma(x_growth, y_growth) * 0.5
    # Take each term from the end at which it makes t·|t| highest.
    positive = highest_xy > 0
    xx = positive.select(early.xx, late.xx)
    degrees_of_freedom = positive.select(late.degrees_of_freedom, early.degrees_of_freedom)
    residual_squares = positive.select(early.residual_squares, late.residual_squares)
    numerator = highest_xy / xx * abs(highest_xy) * degrees_of_freedom
    return (numerator < bound * residual_squares) & (early.trust * late.trust > 0)


def _safe_bound(square: Vector, tolerance: Vector) -> Vector:
    """Return a t·|t| under which no window can be better than this one, if each t errs by `tolerance` + ERROR·|t|."""
    magnitude = abs(square).sqrt()
    t_ratio = (square < 0).select(magnitude * -1, magnitude)
    lowered = t_ratio - (tolerance + magnitude * ERROR) * 2
    return lowered * abs(lowered)


class _BlockFits:
    """Writes the code that fits a block's windows at any time after the split."""

    def __init__(
        self,
        layout: RegressionLayout,
        simd: VectorBuilder,
        block: SweepArgs,
        buffers: Float32Buffers,
        split: Any,
        floor: Any,
    ) -> None:
        self._layout = layout
        self._simd = simd
        self._split = split
        self._floor = simd.broadcast(floor)
        self._right_parts = buffers.right_parts
        self._weights = BlockWeights(simd, buffers.weights, block)
        offset = simd.builder.mul(block.start, int64(layout.size))
        self._left = [simd.load(buffers.left_parts, offset, i * WIDTH) for i in range(layout.size)]
        before_first_row = simd.constants([layout.lags + 1 + lane for lane in range(WIDTH)])
        self._left_rows = simd.broadcast(simd.builder.sub(split, block.start)) - before_first_row

    def at(self, t: Any) -> _Fit:
        layout = self._layout
        builder = self._simd.builder
        offset = builder.mul(builder.sub(t, self._split), int64(layout.size))
        right = [self._simd.load_scalar(self._right_parts, offset, i) for i in range(layout.size)]
        row_count = self._weights.load(ROW_COUNT, t, layout.lags)
        weight = self._left_rows * (row_count - self._left_rows) * self._weights.load(NEW_SHARE, t, layout.lags)
        return _merge_parts(layout, self._left, right, row_count, weight, self._floor)


def _write_screen(
    layout: RegressionLayout,
    builder: Any,
    block: SweepArgs,
    candidates: Candidates,
    args: ScreenArgs,
    buffers: Float32Buffers,
    floor: Any,
    tolerance: Any,
    lower_bounds: Any,
    peaks: Any,
) -> Any:
    simd = VectorBuilder(builder, WIDTH, bits=32)
    fits = _BlockFits(layout, simd, block, buffers, args.split, floor)
    peaks_changed = cgutils.alloca_once_value(builder, cgutils.false_bit)

    def column_of(t: Any) -> Any:
        return builder.mul(builder.sub(t, args.split), args.column_stride)

    def try_time(t: Any) -> None:
        fit = fits.at(t)
        column = column_of(t)
        numerator = fit.xy / fit.xx * abs(fit.xy) * fit.degrees_of_freedom
        bound = simd.load_scalar(lower_bounds, column)
        trusted = fit.trust > 0
        ruled_out = trusted & (numerator < bound * fit.residual_squares)
        with cgutils.if_unlikely(builder, (~ruled_out).any()):
            length = fit.degrees_of_freedom + (2 * layout.lags + 3)
            squares = numerator / fit.residual_squares
            allowed = is_candidate(simd, block, candidates, length)
            allowed &= has_variation(simd, buffers.flat_penalty, block.start, t, length)
            best = (allowed & trusted).select(squares, -math.inf).largest()
            peak = allowed.select(trusted.select(squares, math.inf), -math.inf).largest()
            new_peak = simd.load_scalar(peaks, column).maximum(peak)
            simd.store_scalar(new_peak.lane(0), peaks, column)
            new_bound = bound.maximum(_safe_bound(best, simd.broadcast(tolerance)))
            simd.store_scalar(new_bound.lane(0), lower_bounds, column)
            builder.store(cgutils.true_bit, peaks_changed)

    early_variables = [simd.variable(value) for value in fits.at(block.begin)]
    with cgutils.for_range_slice(builder, block.begin, block.end, args.step) as (begin, _):
        full_end = builder.add(begin, args.step)
        end = builder.select(builder.icmp_signed("<", full_end, block.end), full_end, block.end)
        late = fits.at(builder.sub(end, int64(1)))
        lowest_bound = simd.load(lower_bounds, column_of(begin)).smallest()
        early = _Fit(*map(simd.get, early_variables))
        can_skip = _stays_under(early, late, lowest_bound)
        simd.set_all(early_variables, list(late))
        with builder.if_then((~can_skip).any()), cgutils.for_range(builder, end, start=begin) as loop:
            try_time(loop.index)
    return builder.load(peaks_changed)
