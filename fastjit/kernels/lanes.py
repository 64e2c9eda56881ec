"""Vectors as Numba values, so that one instruction serves every profile of a tile.

Inside a kernel, `load` gives a real vector and `load_complex` a complex one. They take the usual
operators, with each other or with a scalar, and a comparison gives a mask for `where`. A *tile* is a
flat float32 array of such vectors; a complex vector is two real ones side by side.
"""

import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core.typing.templates import AttributeTemplate, infer_getattr
from numba.extending import intrinsic, lower_builtin, lower_getattr, models, register_model, type_callable
from numpy.typing import NDArray

from fastjit.kernels.compiler import LANES
from fastjit.kernels.vectors import FLAGS, FLOATS, PAIR, Complex, Memory, Real

Tile = NDArray[np.float32]
#: A real vector, a complex vector or a mask, in the annotations of compiled functions.
Vector = Any


def new_tile(vectors: int) -> Tile:
    """A zeroed tile of this many real vectors, aligned to the cache lines."""
    memory = np.zeros(vectors * LANES + 16, np.float32)
    skip = -memory.ctypes.data % 64 // 4
    return memory[skip : skip + vectors * LANES]


def whole_vectors(count: int) -> int:
    """Round up to a multiple of LANES."""
    return -(-count // LANES) * LANES


class RealLanes(types.Type):
    machine_type = FLOATS


class ComplexLanes(types.Type):
    machine_type = PAIR


class MaskLanes(types.Type):
    machine_type = FLAGS


REAL, COMPLEX, MASK = RealLanes("RealLanes"), ComplexLanes("ComplexLanes"), MaskLanes("MaskLanes")


@register_model(RealLanes)
@register_model(ComplexLanes)
@register_model(MaskLanes)
class _InRegisters(models.PrimitiveModel):
    def __init__(self, manager: Any, numba_type: Any) -> None:
        super().__init__(manager, numba_type, numba_type.machine_type)


def _kind(numba_type: Any) -> Any:
    """The kind of vector that a value is, or becomes when it is repeated in every lane."""
    if isinstance(numba_type, types.Number):
        return COMPLEX if isinstance(numba_type, types.Complex) else REAL
    return numba_type


def _lift(context: Any, builder: ir.IRBuilder, numba_type: Any, value: ir.Value) -> Any:
    if numba_type == REAL:
        return Real(builder, value)
    if numba_type == COMPLEX:
        return Complex(*(Real(builder, builder.extract_value(value, part)) for part in (0, 1)))
    if isinstance(numba_type, types.Complex):
        return Complex.repeat(builder, context.cast(builder, value, numba_type, types.complex64))
    if isinstance(numba_type, types.Number):
        return Real.repeat(builder, context.cast(builder, value, numba_type, types.float32))
    return value


def _lowering(emit: Callable[..., Any]) -> Callable[..., Any]:
    def lower(context: Any, builder: ir.IRBuilder, signature: Any, values: Any) -> ir.Value:
        result = emit(builder, *(_lift(context, builder, *pair) for pair in zip(signature.args, values, strict=True)))
        return result.value if isinstance(result, Real | Complex) else result

    return lower


def _define(function: Any, results: dict[tuple[Any, ...], Any], emit: Callable[..., Any]) -> None:
    """Teach Numba an operator. `results` maps the kinds of its operands to the kind that it gives."""

    def result(*operands: Any) -> Any:
        if any(operand in (REAL, COMPLEX, MASK) for operand in operands):
            return results.get(tuple(map(_kind, operands)))
        return None

    unary = len(next(iter(results))) == 1
    type_callable(function)(lambda _: (lambda a: result(a)) if unary else (lambda a, b: result(a, b)))
    classes = [RealLanes, ComplexLanes, MaskLanes]
    for left in classes:
        if unary:
            lower_builtin(function, left)(_lowering(emit))
            continue
        lower_builtin(function, types.Number, left)(_lowering(emit))
        for right in [*classes, types.Number]:
            lower_builtin(function, left, right)(_lowering(emit))


_ALIKE = {(REAL, REAL): REAL, (COMPLEX, COMPLEX): COMPLEX}
_SCALED = _ALIKE | {(COMPLEX, REAL): COMPLEX}
_COMPARED = {(REAL, REAL): MASK}
for _plain, _in_place, _results, _emit in (
    (operator.add, operator.iadd, _ALIKE, lambda _, a, b: a + b),
    (operator.sub, operator.isub, _ALIKE, lambda _, a, b: a - b),
    (operator.mul, operator.imul, _SCALED, lambda _, a, b: a * b),
    (operator.truediv, operator.itruediv, {(REAL, REAL): REAL}, lambda _, a, b: a / b),
    (operator.and_, operator.iand, {(MASK, MASK): MASK}, ir.IRBuilder.and_),
):
    _define(_plain, _results, _emit)
    _define(_in_place, _results, _emit)
_define(operator.neg, {(REAL,): REAL}, lambda _, a: -a)
_define(abs, {(REAL,): REAL}, lambda _, a: abs(a))
_define(operator.invert, {(MASK,): MASK}, ir.IRBuilder.not_)
_define(operator.gt, _COMPARED, lambda builder, a, b: builder.fcmp_ordered(">", a.value, b.value))
_define(operator.ge, _COMPARED, lambda builder, a, b: builder.fcmp_ordered(">=", a.value, b.value))
_define(operator.lt, _COMPARED, lambda builder, a, b: builder.fcmp_ordered("<", a.value, b.value))


@infer_getattr
class _Parts(AttributeTemplate):
    key = COMPLEX

    def generic_resolve(self, _: Any, name: str) -> Any:
        return REAL if name in ("real", "imag") else None


lower_getattr(ComplexLanes, "real")(lambda _, builder, __, value: builder.extract_value(value, 0))
lower_getattr(ComplexLanes, "imag")(lambda _, builder, __, value: builder.extract_value(value, 1))


@intrinsic
def repeat(_: Any, scalar: Any) -> Any:
    """A real or complex scalar in every lane."""
    return _kind(scalar)(scalar), _lowering(lambda _, vector: vector)


@intrinsic
def make_complex(_: Any, real: Any, imag: Any) -> Any:
    return COMPLEX(real, imag), _lowering(lambda _, a, b: Complex(a, b))


@intrinsic
def conjugate(_: Any, vector: Any) -> Any:
    return COMPLEX(COMPLEX), _lowering(lambda _, a: Complex(a.real, -a.imag))


@intrinsic
def dot(_: Any, left: Any, right: Any) -> Any:
    """Re(left · conj(right)); `dot(z, z)` is the power of z."""
    return REAL(left, right), _lowering(lambda _, a, b: a.real * b.real + a.imag * b.imag)


@intrinsic
def square_root(_: Any, vector: Any) -> Any:
    return REAL(REAL), _lowering(lambda _, a: a.apply("sqrt"))


@intrinsic
def maximum(_: Any, left: Any, right: Any) -> Any:
    return REAL(left, right), _lowering(lambda _, a, b: a.larger(b))


@intrinsic
def minimum(_: Any, left: Any, right: Any) -> Any:
    return REAL(left, right), _lowering(lambda _, a, b: a.smaller(b))


@intrinsic
def where(_: Any, mask: Any, yes: Any, no: Any) -> Any:
    return REAL(MASK, yes, no), _lowering(lambda builder, flags, a, b: builder.select(flags, a.value, b.value))


@intrinsic
def any_lane(_: Any, mask: Any) -> Any:
    def emit(builder: ir.IRBuilder, flags: ir.Value) -> ir.Value:
        bits = builder.bitcast(flags, ir.IntType(LANES))
        return builder.icmp_unsigned("!=", bits, bits.type(0))

    return types.boolean(MASK), _lowering(emit)


@intrinsic
def lane_of(_: Any, vector: Any, lane: Any) -> Any:
    """The value in one lane, as a float64."""

    def lower(context: Any, builder: ir.IRBuilder, signature: Any, values: Any) -> ir.Value:
        return builder.fpext(builder.extract_element(*values), ir.DoubleType())

    return types.float64(REAL, types.intp), lower


@intrinsic
def with_lane(_: Any, vector: Any, lane: Any, value: Any) -> Any:
    """The vector with one lane replaced."""

    def lower(context: Any, builder: ir.IRBuilder, signature: Any, values: Any) -> ir.Value:
        return builder.insert_element(values[0], values[2], values[1])

    return REAL(REAL, types.intp, types.float32), lower


def _access(emit: Callable[..., Any], unit: int) -> Callable[..., Any]:
    def lower(context: Any, builder: ir.IRBuilder, signature: Any, values: Any) -> Any:
        memory = Memory.of(context, builder, signature.args[0], values[0]).at(values[1], unit)
        stored = (_lift(context, builder, *pair) for pair in zip(signature.args[2:], values[2:], strict=True))
        loaded = emit(memory, *stored)
        return context.get_dummy_value() if loaded is None else loaded.value

    return lower


@intrinsic
def load(_: Any, tile: Any, index: Any) -> Any:
    return REAL(tile, types.intp), _access(Memory.load, LANES)


@intrinsic
def store(_: Any, tile: Any, index: Any, vector: Any) -> Any:
    return types.void(tile, types.intp, REAL), _access(Memory.store, LANES)


@intrinsic
def load_complex(_: Any, tile: Any, index: Any) -> Any:
    return COMPLEX(tile, types.intp), _access(Memory.load_complex, 2 * LANES)


@intrinsic
def store_complex(_: Any, tile: Any, index: Any, vector: Any) -> Any:
    return types.void(tile, types.intp, COMPLEX), _access(Memory.store_complex, 2 * LANES)


@intrinsic
def entry(_: Any, table: Any, index: Any) -> Any:
    """`table[index]` for an index known not to be negative, which spares hot loops a test."""

    def lower(context: Any, builder: ir.IRBuilder, signature: Any, values: Any) -> ir.Value:
        return builder.load(Memory.of(context, builder, table, values[0]).at(values[1]).start)

    return table.dtype(table, types.intp), lower
