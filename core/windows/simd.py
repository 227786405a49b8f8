"""Arithmetic that writes vector instructions instead of computing.

A formula written with `Vector` runs once, while numba compiles, and leaves straight-line LLVM code behind. Python loops
over the lags therefore unroll, and a block of windows stays in registers, which the auto-vectoriser cannot arrange.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils

int64 = ir.IntType(64)  # `int64(3)` is the LLVM constant 3


def _arithmetic(instruction: str) -> Callable[[Vector, Vector | float], Vector]:
    def method(self: Vector, other: Vector | float) -> Vector:
        write = getattr(self.simd.builder, instruction)
        return Vector(self.simd, write(self.value, self.simd.vector(other).value))

    return method


def _comparison(operator: str) -> Callable[[Vector, Vector | float], Vector]:
    def method(self: Vector, other: Vector | float) -> Vector:
        return Vector(self.simd, self.simd.builder.fcmp_ordered(operator, self.value, self.simd.vector(other).value))

    return method


class Vector:
    """One number, or one truth value, for each window of a block. Each is a lane. Comparisons with NaN are false."""

    def __init__(self, simd: VectorBuilder, value: Any) -> None:
        self.simd = simd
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

    def __invert__(self) -> Vector:
        all_true = ir.Constant(self.value.type, [1] * self.simd.width)
        return Vector(self.simd, self.simd.builder.xor(self.value, all_true))

    def __abs__(self) -> Vector:
        return self.simd.call("fabs", self)

    def fma(self, a: Vector, b: Vector) -> Vector:
        """Return self + a·b, as a fused multiply-add where the processor has one."""
        return self.simd.call("fmuladd", a, b, self)

    def fnma(self, a: Vector, b: Vector) -> Vector:
        """Return self − a·b, as a fused multiply-add where the processor has one."""
        negated = Vector(self.simd, self.simd.builder.fneg(a.value))
        return self.fma(negated, b)

    def inverse(self) -> Vector:
        return self.simd.vector(1) / self

    def sqrt(self) -> Vector:
        return self.simd.call("sqrt", self)

    def maximum(self, other: Vector | float) -> Vector:
        return (self < other).select(other, self)

    def select(self, if_true: Vector | float, if_false: Vector | float) -> Vector:
        """Choose in each lane by this vector's truth value, as `np.where` does."""
        simd = self.simd
        return Vector(simd, simd.builder.select(self.value, simd.vector(if_true).value, simd.vector(if_false).value))

    def any(self) -> Any:
        """Return whether any lane is true, as an LLVM boolean."""
        mask = self._bit_mask()
        return self.simd.builder.icmp_unsigned("!=", mask, mask.type(0))

    def first_true(self) -> Any:
        """Return the index of the first true lane, as an LLVM integer."""
        builder = self.simd.builder
        return builder.zext(builder.cttz(self._bit_mask(), cgutils.false_bit), int64)

    def lane(self, index: Any) -> Any:
        """Return one lane as an LLVM scalar. The index may be a Python integer or an LLVM one."""
        if isinstance(index, int):
            index = int64(index)
        return self.simd.builder.extract_element(self.value, index)

    def largest(self) -> Vector:
        """Return the value of the largest lane, in every lane."""
        result = self
        distance = self.simd.width // 2
        while distance:
            partners = [lane ^ distance for lane in range(self.simd.width)]
            result = result.maximum(self.simd.shuffle(result.value, partners))
            distance //= 2
        return result

    def smallest(self) -> Vector:
        """Return the value of the smallest lane, in every lane."""
        return (self * -1).largest() * -1

    def _bit_mask(self) -> Any:
        return self.simd.builder.bitcast(self.value, ir.IntType(self.simd.width))


class VectorBuilder:
    """Makes vectors in the function that is being written, and moves them to and from memory.

    An element of an array is named by `index + shift`, where `index` is an LLVM integer and `shift` a Python one.
    """

    def __init__(self, builder: Any, width: int, bits: int = 64) -> None:
        self.builder = builder
        self.width = width
        self._bits = bits
        self._type = ir.VectorType(ir.DoubleType() if bits == 64 else ir.FloatType(), width)

    def vector(self, number: Vector | float) -> Vector:
        """Return a Python number in every lane. A vector is returned as it is."""
        return number if isinstance(number, Vector) else self.constants([number] * self.width)

    def constants(self, numbers: list[float]) -> Vector:
        return Vector(self, ir.Constant(self._type, [float(number) for number in numbers]))

    def broadcast(self, scalar: Any) -> Vector:
        """Return an LLVM float or integer in every lane."""
        if scalar.type != self._type.element:
            scalar = self.builder.sitofp(scalar, self._type.element)
        vector = self.builder.insert_element(ir.Constant(self._type, ir.Undefined), scalar, int64(0))
        return self.shuffle(vector, [0] * self.width)

    def shuffle(self, vector: Any, order: list[int]) -> Vector:
        mask = ir.Constant(ir.VectorType(ir.IntType(32), self.width), order)
        return Vector(self, self.builder.shuffle_vector(vector, vector, mask))

    def call(self, name: str, *operands: Vector) -> Vector:
        """Apply the LLVM intrinsic of this name to each lane."""
        signature = ir.FunctionType(self._type, [self._type] * len(operands))
        full_name = f"llvm.{name}.v{self.width}f{self._bits}"
        function = cgutils.get_or_insert_function(self.builder.module, signature, full_name)
        return Vector(self, self.builder.call(function, [operand.value for operand in operands]))

    def address(self, array: Any, index: Any, shift: int = 0) -> Any:
        return self.builder.gep(array, [self.builder.add(index, int64(shift))])

    def row_address(self, matrix: Any, row: int, columns: Any) -> Any:
        return self.builder.gep(matrix, [self.builder.mul(columns, int64(row))])

    def load_scalar(self, array: Any, index: Any, shift: int = 0) -> Vector:
        """Return one element, in every lane."""
        return self.broadcast(self.builder.load(self.address(array, index, shift)))

    def store_scalar(self, scalar: Any, array: Any, index: Any, shift: int = 0) -> None:
        self.builder.store(scalar, self.address(array, index, shift))

    def load(self, array: Any, index: Any, shift: int = 0) -> Vector:
        """Return consecutive elements, one in each lane."""
        return self.get(self._vector_address(array, index, shift))

    def store(self, vector: Vector, array: Any, index: Any, shift: int = 0) -> None:
        self.set(self._vector_address(array, index, shift), vector)

    def variable(self, initial: Vector) -> Any:
        """Return a variable that carries a value round a loop, for `get` and `set`. LLVM turns it into a register."""
        return cgutils.alloca_once_value(self.builder, initial.value)

    def get(self, variable: Any) -> Vector:
        return Vector(self, self.builder.load(variable, align=self._bits // 8))

    def set(self, variable: Any, vector: Vector) -> None:
        self.builder.store(vector.value, variable, align=self._bits // 8)

    def set_all(self, variables: list[Any], vectors: list[Vector]) -> None:
        for variable, vector in zip(variables, vectors, strict=True):
            self.set(variable, vector)

    def _vector_address(self, array: Any, index: Any, shift: int) -> Any:
        return self.builder.bitcast(self.address(array, index, shift), self._type.as_pointer())


def intrinsic_body(write: Callable[..., Any]) -> Callable[..., Any]:
    """Adapt `write(builder, *arguments)` to the form in which numba asks an intrinsic for its code."""

    def body(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return write(builder, *_llvm_values(context, builder, signature.args, arguments))

    return body


def _llvm_values(context: Any, builder: Any, numba_types: Any, values: Any) -> list[Any]:
    """Return each array as the address of its data, each integer with 64 bits, and each named tuple opened."""
    converted = []
    for numba_type, value in zip(numba_types, values, strict=True):
        if isinstance(numba_type, types.BaseNamedTuple):
            fields = _llvm_values(context, builder, numba_type.types, cgutils.unpack_tuple(builder, value))
            converted.append(numba_type.instance_class(*fields))
        elif isinstance(numba_type, types.Array):
            converted.append(context.make_array(numba_type)(context, builder, value).data)
        elif isinstance(numba_type, types.Integer):
            converted.append(context.cast(builder, value, numba_type, types.int64))
        else:
            converted.append(value)
    return converted
