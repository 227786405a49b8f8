"""Arithmetic that writes vector instructions instead of computing.

A formula written with `Lanes` runs once, while numba compiles, and leaves straight-line LLVM code behind. Python loops
over the lags therefore unroll, and a block of windows stays in registers, which the auto-vectoriser cannot arrange.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba.core import cgutils

_INT = ir.IntType(64)


def _arithmetic(instruction: str) -> Callable[[Lanes, Lanes | float], Lanes]:
    def method(self: Lanes, other: Lanes | float) -> Lanes:
        return Lanes(self.code, getattr(self.code.builder, instruction)(self.value, self.code.lift(other).value))

    return method


def _comparison(sign: str) -> Callable[[Lanes, Lanes | float], Lanes]:
    def method(self: Lanes, other: Lanes | float) -> Lanes:
        return Lanes(self.code, self.code.builder.fcmp_ordered(sign, self.value, self.code.lift(other).value))

    return method


class Lanes:
    """One number, or one truth value, for each window of a block. Comparisons with NaN are false."""

    def __init__(self, code: Code, value: Any) -> None:
        self.code = code
        self.value = value

    __add__ = _arithmetic("fadd")
    __sub__ = _arithmetic("fsub")
    __mul__ = _arithmetic("fmul")
    __truediv__ = _arithmetic("fdiv")
    __and__ = _arithmetic("and_")
    __or__ = _arithmetic("or_")
    __lt__ = _comparison("<")
    __le__ = _comparison("<=")
    __gt__ = _comparison(">")
    __ge__ = _comparison(">=")

    def __invert__(self) -> Lanes:
        return Lanes(self.code, self.code.builder.xor(self.value, ir.Constant(self.value.type, [1] * self.code.width)))

    def __abs__(self) -> Lanes:
        return self._call("fabs")

    def plus(self, a: Lanes, b: Lanes) -> Lanes:
        """self + a·b, fused where the processor can."""
        return a._call("fmuladd", b, self)

    def minus(self, a: Lanes, b: Lanes) -> Lanes:
        """self − a·b, likewise."""
        return self.plus(Lanes(self.code, self.code.builder.fneg(a.value)), b)

    def inverse(self) -> Lanes:
        return self.code.lift(1) / self

    def root(self) -> Lanes:
        return self._call("sqrt")

    def at_least(self, floor: Lanes | float) -> Lanes:
        return (self < floor).choose(floor, self)

    def choose(self, yes: Lanes | float, no: Lanes | float) -> Lanes:
        lift = self.code.lift
        return Lanes(self.code, self.code.builder.select(self.value, lift(yes).value, lift(no).value))

    def any(self) -> Any:
        bits = self._bits()
        return self.code.builder.icmp_unsigned("!=", bits, bits.type(0))

    def first_true(self) -> Any:
        builder = self.code.builder
        return builder.zext(builder.cttz(self._bits(), cgutils.false_bit), _INT)

    def lane(self, index: Any) -> Any:
        return self.code.builder.extract_element(self.value, _INT(index) if isinstance(index, int) else index)

    def largest(self) -> Lanes:
        """The largest lane, in every lane."""
        result = self
        step = self.code.width // 2
        while step:
            result = result.at_least(self.code.shuffle(result.value, [i ^ step for i in range(self.code.width)]))
            step //= 2
        return result

    def _bits(self) -> Any:
        return self.code.builder.bitcast(self.value, ir.IntType(self.code.width))

    def _call(self, name: str, *others: Lanes) -> Lanes:
        builder = self.code.builder
        kind = self.code.kind
        signature = ir.FunctionType(kind, [kind] * (1 + len(others)))
        function = cgutils.get_or_insert_function(
            builder.module, signature, f"llvm.{name}.v{self.code.width}f{self.code.bits}"
        )
        return Lanes(self.code, builder.call(function, [self.value, *(other.value for other in others)]))


class Code:
    """The function being written, and its way to memory. An index is an LLVM integer, a shift a Python one."""

    def __init__(self, builder: Any, width: int, bits: int = 64) -> None:
        self.builder = builder
        self.width = width
        self.bits = bits
        self.kind = ir.VectorType(ir.DoubleType() if bits == 64 else ir.FloatType(), width)

    def lift(self, number: Lanes | float) -> Lanes:
        return number if isinstance(number, Lanes) else self.constants([number] * self.width)

    def constants(self, numbers: list[float]) -> Lanes:
        return Lanes(self, ir.Constant(self.kind, [float(number) for number in numbers]))

    def spread(self, scalar: Any) -> Lanes:
        """An LLVM float or integer, in every lane."""
        if scalar.type != self.kind.element:
            scalar = self.builder.sitofp(scalar, self.kind.element)
        vector = self.builder.insert_element(ir.Constant(self.kind, ir.Undefined), scalar, _INT(0))
        return self.shuffle(vector, [0] * self.width)

    def shuffle(self, vector: Any, order: list[int]) -> Lanes:
        mask = ir.Constant(ir.VectorType(ir.IntType(32), self.width), order)
        return Lanes(self, self.builder.shuffle_vector(vector, vector, mask))

    def address(self, array: Any, index: Any, shift: int = 0) -> Any:
        return self.builder.gep(array, [self.builder.add(index, _INT(shift))])

    def read(self, array: Any, index: Any, shift: int = 0) -> Lanes:
        """One element, in every lane."""
        return self.spread(self.builder.load(self.address(array, index, shift)))

    def load(self, array: Any, index: Any, shift: int = 0) -> Lanes:
        """Consecutive elements, one to a lane."""
        return self.get(self._vector_address(array, index, shift))

    def store(self, lanes: Lanes, array: Any, index: Any, shift: int = 0) -> None:
        self.set(self._vector_address(array, index, shift), lanes)

    def variable(self, initial: Lanes) -> Any:
        """A slot that carries a value round a loop. LLVM turns it into a register."""
        return cgutils.alloca_once_value(self.builder, initial.value)

    def get(self, slot: Any) -> Lanes:
        return Lanes(self, self.builder.load(slot, align=self.bits // 8))

    def set(self, slot: Any, lanes: Lanes) -> None:
        self.builder.store(lanes.value, slot, align=self.bits // 8)

    def _vector_address(self, array: Any, index: Any, shift: int) -> Any:
        return self.builder.bitcast(self.address(array, index, shift), self.kind.as_pointer())
