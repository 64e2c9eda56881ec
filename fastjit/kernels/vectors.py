"""Arithmetic that writes LLVM vector instructions while a kernel compiles.

`a * b + c` on these objects computes nothing: it emits the instructions that will. LLVM splits a
vector that is wider than the CPU's registers, so the same code serves every processor.
"""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

from llvmlite import ir
from numba.core import cgutils

from fastjit.kernels.compiler import LANES

INT32 = ir.IntType(32)
FLOATS = ir.VectorType(ir.FloatType(), LANES)
INTEGERS = ir.VectorType(INT32, LANES)
FLAGS = ir.VectorType(ir.IntType(1), LANES)
PAIR = ir.LiteralStructType([FLOATS, FLOATS])
_FUSE = ("contract",)  # allows fused multiply-adds, and nothing else of fastmath


@dataclass(frozen=True)
class Real:
    """One float32 in each lane."""

    builder: ir.IRBuilder
    value: ir.Value

    @classmethod
    def repeat(cls, builder: ir.IRBuilder, scalar: ir.Value) -> Real:
        first = builder.insert_element(ir.Constant(FLOATS, None), scalar, INT32(0))
        return cls(builder, builder.shuffle_vector(first, first, INTEGERS([0] * LANES)))

    def constant(self, number: float) -> Real:
        return Real(self.builder, FLOATS([float(number)] * LANES))

    def __add__(self, other: Real) -> Real:
        return Real(self.builder, self.builder.fadd(self.value, other.value, flags=_FUSE))

    def __sub__(self, other: Real) -> Real:
        return Real(self.builder, self.builder.fsub(self.value, other.value, flags=_FUSE))

    def __mul__(self, other: Real) -> Real:
        return Real(self.builder, self.builder.fmul(self.value, other.value, flags=_FUSE))

    def __truediv__(self, other: Real) -> Real:
        return Real(self.builder, self.builder.fdiv(self.value, other.value))

    def __neg__(self) -> Real:
        return Real(self.builder, self.builder.fneg(self.value))

    def __abs__(self) -> Real:
        return self.apply("fabs")

    def apply(self, name: str) -> Real:
        """One of LLVM's functions of one argument."""
        signature = ir.FunctionType(FLOATS, [FLOATS])
        function = cgutils.get_or_insert_function(self.builder.module, signature, f"llvm.{name}.v{LANES}f32")
        return Real(self.builder, self.builder.call(function, [self.value]))

    def larger(self, other: Real) -> Real:
        return self._pick(">", other)

    def smaller(self, other: Real) -> Real:
        return self._pick("<", other)

    def _pick(self, comparison: str, other: Real) -> Real:
        holds = self.builder.fcmp_ordered(comparison, self.value, other.value)
        return Real(self.builder, self.builder.select(holds, self.value, other.value))


@dataclass(frozen=True)
class Complex:
    """One complex64 in each lane, as a vector of real parts and a vector of imaginary parts."""

    real: Real
    imag: Real

    @property
    def value(self) -> ir.Value:
        return cgutils.make_anonymous_struct(self.real.builder, [self.real.value, self.imag.value])

    @classmethod
    def repeat(cls, builder: ir.IRBuilder, scalar: ir.Value) -> Complex:
        return cls(*(Real.repeat(builder, builder.extract_value(scalar, part)) for part in (0, 1)))

    def __add__(self, other: Complex) -> Complex:
        return Complex(self.real + other.real, self.imag + other.imag)

    def __sub__(self, other: Complex) -> Complex:
        return Complex(self.real - other.real, self.imag - other.imag)

    def __mul__(self, other: Complex | Real) -> Complex:
        if isinstance(other, Real):
            return Complex(self.real * other, self.imag * other)
        return Complex(self.real * other.real - self.imag * other.imag, self.real * other.imag + self.imag * other.real)


@dataclass(frozen=True)
class Memory:
    """The data of a contiguous array, addressed in units of its own elements."""

    builder: ir.IRBuilder
    start: ir.Value

    @classmethod
    def of(cls, context: Any, builder: ir.IRBuilder, array_type: Any, array: ir.Value) -> Memory:
        return cls(builder, context.make_array(array_type)(context, builder, array).data)

    def at(self, index: ir.Value | int, unit: int = 1) -> Memory:
        """The memory that begins `index * unit` elements further on."""
        index = cgutils.intp_t(index) if isinstance(index, int) else index
        return Memory(self.builder, self.builder.gep(self.start, [self.builder.mul(index, index.type(unit))]))

    def scalar(self) -> ir.Value:
        return self.builder.load(self.start)

    def load(self) -> Real:
        return Real(self.builder, self.builder.load(self._as_vector(), align=1))

    def store(self, vector: Real) -> None:
        self.builder.store(vector.value, self._as_vector(), align=1)

    def load_complex(self) -> Complex:
        return Complex(self.load(), self.at(LANES).load())

    def store_complex(self, vector: Complex) -> None:
        self.store(vector.real)
        self.at(LANES).store(vector.imag)

    def prefetch(self, level: int = 1) -> None:
        """Start to bring this line into the first- or second-level cache. Any address is safe."""
        address = self.builder.bitcast(self.start, cgutils.voidptr_t)
        signature = ir.FunctionType(ir.VoidType(), [address.type, INT32, INT32, INT32])
        function = cgutils.get_or_insert_function(self.builder.module, signature, "llvm.prefetch.p0")
        self.builder.call(function, [address, INT32(0), INT32(4 - level), INT32(1)])

    def _as_vector(self) -> ir.Value:
        return self.builder.bitcast(self.start, FLOATS.as_pointer())


def transpose(rows: Iterable[Real]) -> list[Real]:
    """Turn LANES vectors over, so that lane i of vector j becomes lane j of vector i."""
    rows = list(rows)
    builder = rows[0].builder
    step = 1
    while step < LANES:
        # Swapping one bit of the row number with the same bit of the lane number needs only cheap shuffles.
        low = INTEGERS([lane - step + LANES if lane & step else lane for lane in range(LANES)])
        high = INTEGERS([lane + LANES if lane & step else lane + step for lane in range(LANES)])
        for row in range(LANES):
            if not row & step:
                pair = rows[row].value, rows[row + step].value
                rows[row] = Real(builder, builder.shuffle_vector(*pair, low))
                rows[row + step] = Real(builder, builder.shuffle_vector(*pair, high))
        step *= 2
    return rows


def split_int16(words: Real) -> list[Real]:
    """The first and the second int16 of each 32-bit lane, as floats."""
    builder, sixteen = words.builder, INTEGERS([16] * LANES)
    bits = builder.bitcast(words.value, INTEGERS)
    halves = builder.ashr(builder.shl(bits, sixteen), sixteen), builder.ashr(bits, sixteen)
    return [Real(builder, builder.sitofp(half, FLOATS)) for half in halves]
