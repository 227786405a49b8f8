"""Compiles the loops for one `LagSpec`, and caches them on disk."""

import hashlib
import inspect
from collections.abc import Callable
from functools import cache, lru_cache
from types import FunctionType
from typing import Any, NamedTuple

import numpy as np

from bubblewatch.core.compiled import Floats, jit
from bubblewatch.core.settings import LagRule
from bubblewatch.core.windows import codegen, layout, loops, regression, screen, screen_codegen, simd
from bubblewatch.core.windows.layout import LAG_PENALTY, MARGIN, NEW_SHARE, OLD_SHARE, ROW_COUNT, WEIGHT_ROWS, WIDTH
from bubblewatch.core.windows.regression import LagSpec, RegressionLayout

_TEMPLATES = (
    loops.advance,
    loops.sweep,
    loops.forward,
    loops.rebuild,
    screen.screened_sweep,
    screen.run_maxima,
    screen.compute_parts,
    screen.screen_stretch,
)


class Kernels(NamedTuple):
    size: int  # sums in a window
    can_screen: bool  # whether `screened_sweep` may be used
    advance: Callable[..., None]
    rebuild: Callable[..., None]
    forward: Callable[..., None]
    screened_sweep: Callable[..., None]
    run_maxima: Callable[..., None]


@cache
def kernels(lags: int, rule: LagRule = "fixed") -> Kernels:
    """Return the kernels for these lags. Each is compiled on first use."""
    spec = LagSpec(lags, rule if lags else "fixed")
    # The copies share globals rather than a closure: numba's cache never hits for a closure over compiled functions.
    scope = vars(screen) | vars(loops) | _placeholder_values(spec)
    for template in _TEMPLATES:
        copy = FunctionType(template.__code__, scope)
        # The name picks the cache file. numba notices edits to one file alone, so the digest covers the rest.
        copy.__qualname__ = f"{template.__name__}_{lags}_{spec.rule.replace('-', '_')}_{_source_digest()}"
        scope[template.__name__] = jit(copy)
    return Kernels(
        size=spec.size,
        can_screen=spec.rule == "fixed",
        advance=scope["advance"],
        rebuild=scope["rebuild"],
        forward=scope["forward"],
        screened_sweep=scope["screened_sweep"],
        run_maxima=scope["run_maxima"],
    )


def _placeholder_values(spec: LagSpec) -> dict[str, Any]:
    """Return the values of the names that `loops` and `screen` leave open."""
    screened_layout = RegressionLayout(spec.lags)
    return {
        "LAGS": spec.lags,
        "SIZE": spec.size,
        "SELECTS_LAGS": spec.rule != "fixed",
        "BIC": spec.rule == "bic",
        "LEVEL_MEANS": spec.level_means,
        "sweep_block": codegen.sweep_intrinsic(spec),
        "grow_end": codegen.grow_intrinsic(spec, backward=False),
        "grow_start": codegen.grow_intrinsic(spec, backward=True),
        "fill_left_parts": screen_codegen.parts_intrinsic(screened_layout, left=True),
        "fill_right_parts": screen_codegen.parts_intrinsic(screened_layout, left=False),
        "screen_block": screen_codegen.screen_intrinsic(screened_layout),
    }


@cache
def _source_digest() -> str:
    modules = (layout, simd, regression, codegen, loops, screen_codegen)
    sources = "".join(inspect.getsource(module) for module in modules)
    return hashlib.sha256(sources.encode()).hexdigest()[:12]


def weight_table(longest: int, rule: LagRule) -> Floats:
    """Return the `weights` that `layout` describes, for windows of up to `longest` observations."""
    most_rows = 1 << (longest + WIDTH).bit_length()  # a power of two, so that many series share a table
    return _weight_table(most_rows, bic=rule == "bic")


@lru_cache(maxsize=32)
def _weight_table(most_rows: int, *, bic: bool) -> Floats:
    row_counts = np.arange(most_rows, -MARGIN, -1.0)
    n = np.maximum(row_counts, 1)
    lag_cost = np.log(n) if bic else 2
    table = np.empty((WEIGHT_ROWS, len(row_counts)))
    table[NEW_SHARE] = np.where(row_counts > 0, 1 / n, 0.0)
    table[OLD_SHARE] = 1 - 1 / n
    table[LAG_PENALTY] = np.exp(lag_cost / n)
    table[ROW_COUNT] = row_counts
    return table
