"""Compiles the loops for one design, and caches them on disk."""

import hashlib
import inspect
from collections.abc import Callable
from functools import cache, lru_cache
from itertools import accumulate
from types import FunctionType
from typing import Any, NamedTuple

import numpy as np

from bubblewatch.core.compiled import Floats, jit
from bubblewatch.core.settings import LagRule
from bubblewatch.core.windows import codegen, loops, regression, screen, screen_codegen, simd
from bubblewatch.core.windows.codegen import WIDTH
from bubblewatch.core.windows.loops import MARGIN
from bubblewatch.core.windows.regression import Design, Shape


@lru_cache(maxsize=32)
def _weight_table(size: int, bic: bool) -> Floats:
    rows = np.arange(size, -MARGIN, -1.0)
    n = np.maximum(rows, 1)
    return np.array([(rows > 0) / n, 1 - 1 / n, np.exp((np.log(n) if bic else 2) / n), rows])


def weight_table(longest: int, rule: LagRule) -> Floats:
    """1/n, 1 − 1/n, the lag rule's penalty and n, for falling row counts n, so that one load serves a whole block."""
    return _weight_table(1 << (longest + WIDTH).bit_length(), rule == "bic")


class Kernels(NamedTuple):
    size: int  # sums per window
    screens: bool  # whether `survey` may be used
    advance: Callable[..., None]
    rebuild: Callable[..., None]
    forward: Callable[..., None]
    survey: Callable[..., None]
    run_maxima: Callable[..., None]


@cache
def _source_digest() -> str:
    sources = "".join(inspect.getsource(module) for module in (simd, regression, codegen, loops, screen_codegen))
    return hashlib.sha256(sources.encode()).hexdigest()[:12]


@cache
def kernels(lags: int, rule: LagRule = "fixed") -> Kernels:
    """The kernels for one design, each compiled on first use."""
    design = Design(lags, rule if lags else "fixed")
    offsets = accumulate((shape.size for shape in design.shapes), initial=0)
    # Globals rather than a closure: numba's cache never hits for a closure over compiled functions.
    scope: dict[str, Any] = vars(screen) | vars(loops)
    scope |= {
        "LAGS": lags,
        "SIZE": design.size,
        "BIC": design.rule == "bic",
        "LEVEL_MEANS": tuple(offset + shape.level for offset, shape in zip(offsets, design.shapes, strict=False)),
        "sweep_block": codegen.sweep_step(design),
        "SCREENS": design.rule == "fixed",
        "left_parts": screen_codegen.parts_step(Shape(lags), left=True),
        "right_parts": screen_codegen.parts_step(Shape(lags), left=False),
        "screen_block": screen_codegen.screen_step(Shape(lags)),
        "grow_end": codegen.grow_step(design, backward=False),
        "grow_start": codegen.grow_step(design, backward=True),
    }
    for name in ("sweep", "cut", "screen", *Kernels._fields[2:]):
        copy = FunctionType(scope[name].__code__, scope)
        # The name picks the cache file. numba notices edits to one file alone, so the digest covers the rest.
        copy.__qualname__ = f"{name}_{lags}_{design.rule.replace('-', '_')}_{_source_digest()}"
        scope[name] = jit(copy)
    return Kernels(design.size, scope["SCREENS"], *(scope[name] for name in Kernels._fields[2:]))
