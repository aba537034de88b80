"""Machine vectors for numba kernels.

The sweeps' inner loops are too short for the auto-vectoriser, so they name their vectors. LLVM
splits these to fit whatever the processor has. Indices count elements of a C-contiguous array,
whatever its shape, and nothing checks them.
"""

import math
import operator
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, models, overload, register_model

from ..validation import Array
from .compiling import VECTOR_BYTES

Cursor = tuple[Any, int]  # an array, and an index into it

# (log(1 + f) - f) / f^2, for 1 + f within a factor of root 2 from 1.
_LOG_REMAINDER: Any = (
    np.polynomial.Chebyshev.interpolate(
        lambda f: (np.log1p(f) - f) / f**2, 6, [0.5**0.5 - 1, 2**0.5 - 1]
    )
    .convert(kind=np.polynomial.Polynomial)
    .coef.tolist()
)


def n_lanes(dtype: Any) -> int:
    """Return how many numbers a vector holds; 16 is a multiple of it on every machine."""
    return VECTOR_BYTES // np.dtype(dtype).itemsize


def aligned_empty(shape: tuple[int, ...], dtype: Any, make: Any = np.empty) -> Array:
    """Return an array that starts on a cache line, so that no vector straddles two."""
    size = math.prod(shape) * np.dtype(dtype).itemsize
    raw = make(size + 64, np.uint8)
    start = -raw.ctypes.data % 64
    return np.asarray(raw[start : start + size].view(dtype).reshape(shape))


def aligned_zeros(shape: tuple[int, ...], dtype: Any) -> Array:
    return aligned_empty(shape, dtype, np.zeros)


class Vector(types.Type):
    def __init__(self, dtype: Any) -> None:
        self.dtype = dtype
        self.count = 8 * VECTOR_BYTES // dtype.bitwidth
        super().__init__(name=f"Vector({dtype})")


@register_model(Vector)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Vector) -> None:
        element = manager.lookup(kind.dtype).get_value_type()
        super().__init__(manager, kind, ir.VectorType(element, kind.count))


def _pointer(context: Any, builder: Any, kinds: Any, values: Any) -> Any:
    data = context.make_array(kinds[0])(context, builder, values[0]).data
    address = builder.gep(data, [context.cast(builder, values[1], kinds[1], types.intp)])
    return builder.bitcast(address, context.get_value_type(Vector(kinds[0].dtype)).as_pointer())


def _spread(builder: Any, vector_type: Any, scalar: Any) -> Any:
    single = builder.insert_element(vector_type(None), scalar, ir.IntType(32)(0))
    first = ir.VectorType(ir.IntType(32), vector_type.count)(None)
    return builder.shuffle_vector(single, single, first)


def _constant(like: Any, value: float) -> Any:
    return like.type([like.type.element(value)] * like.type.count)


def _call(name: str, builder: Any, *vectors: Any) -> Any:
    kind = vectors[0].type
    name = f"llvm.{name}.v{kind.count}{kind.element.intrinsic_name}"
    signature = ir.FunctionType(kind, [kind] * len(vectors))
    return builder.call(cgutils.get_or_insert_function(builder.module, signature, name), vectors)


_fma = partial(_call, "fmuladd")


def _larger(builder: Any, a: Any, b: Any) -> Any:
    return builder.select(builder.fcmp_ordered(">", a, b), a, b)


def _polynomial(builder: Any, x: Any, coefficients: list[float]) -> Any:
    result = _constant(x, coefficients[-1])
    for coefficient in reversed(coefficients[:-1]):
        result = _fma(builder, result, x, _constant(x, coefficient))
    return result


def _bits(x: Any) -> tuple[Any, Any]:
    """Return NumPy's facts about x's floats, and the integer vector type of the same size."""
    info = np.finfo(np.float32 if x.type.element == ir.FloatType() else np.float64)
    return info, ir.VectorType(ir.IntType(info.bits), x.type.count)


def _log(builder: Any, x: Any) -> Any:
    # x = 2**e * m with m near 1, and in double precision log m = 2 atanh((m - 1) / (m + 1)).
    info, integers = _bits(x)
    raw = builder.bitcast(x, integers)
    low = builder.bitcast(_constant(x, math.sqrt(0.5)), integers)
    exponent = builder.ashr(builder.sub(raw, low), _constant(raw, info.nmant))
    m = builder.bitcast(builder.sub(raw, builder.shl(exponent, _constant(raw, info.nmant))), x.type)
    f = builder.fsub(m, _constant(x, 1))
    if info.bits == 32:  # a short polynomial is quicker than a division
        series = _polynomial(builder, f, [1, *_LOG_REMAINDER])
    else:
        f = builder.fdiv(f, builder.fadd(m, _constant(x, 1)))
        series = _polynomial(builder, builder.fmul(f, f), [2 / (2 * n + 1) for n in range(10)])
    whole = builder.fmul(builder.sitofp(exponent, x.type), _constant(x, math.log(2)))
    return _fma(builder, f, series, whole)


def _exp(builder: Any, x: Any) -> Any:
    # exp x = 2**n * exp r with r small. Adding `rounder` leaves n in the low bits.
    info, integers = _bits(x)
    x = _larger(builder, x, _constant(x, 0.9 * math.log(info.tiny)))
    rounder = _constant(x, 1.5 * 2.0**info.nmant)
    shifted = _fma(builder, x, _constant(x, 1 / math.log(2)), rounder)
    r = _fma(builder, builder.fsub(shifted, rounder), _constant(x, -math.log(2)), x)
    series = [1 / math.factorial(n) for n in range(8 if info.bits == 32 else 14)]
    raw = builder.bitcast(_polynomial(builder, r, series), integers)
    scale = builder.shl(builder.bitcast(shifted, integers), _constant(raw, info.nmant))
    return builder.bitcast(builder.add(raw, scale), x.type)


@intrinsic
def lanes(typing: Any, array: Any) -> Any:
    """`n_lanes` of an array's type, as a constant."""
    count = Vector(array.dtype).count
    return types.intp(array), lambda context, *_: context.get_constant(types.intp, count)


@intrinsic
def load(typing: Any, array: Any, index: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.load(_pointer(context, builder, signature.args, values), align=4)

    return Vector(array.dtype)(array, index), generate


@intrinsic
def store(typing: Any, array: Any, index: Any, vector: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        builder.store(values[2], _pointer(context, builder, signature.args, values), align=4)

    return (types.void(array, index, vector), generate) if vector.dtype == array.dtype else None


def _masked(builder: Any, name: str, operands: list[Any], count: Any) -> Any:
    """Call LLVM's masked load or store for the first `count` lanes."""
    kind = next(own.type for own in operands if isinstance(own.type, ir.VectorType))
    numbers = ir.VectorType(ir.IntType(32), kind.count)
    limit = _spread(builder, numbers, builder.trunc(count, numbers.element))
    options = [ir.IntType(32)(4), builder.icmp_signed("<", numbers([*range(kind.count)]), limit)]
    is_load = name == "load"
    arguments = [operands[0], *options, operands[1]] if is_load else [*operands, *options]
    signature = ir.FunctionType(kind if is_load else ir.VoidType(), [a.type for a in arguments])
    name = f"llvm.masked.{name}.v{kind.count}{kind.element.intrinsic_name}.p0"
    return builder.call(cgutils.get_or_insert_function(builder.module, signature, name), arguments)


@intrinsic
def load_first(typing: Any, array: Any, index: Any, count: Any) -> Any:
    """Load at most `count` elements, and fill up with zeros."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        zeros = context.get_value_type(signature.return_type)(None)
        pointer = _pointer(context, builder, signature.args, values)
        return _masked(builder, "load", [pointer, zeros], values[2])

    return Vector(array.dtype)(array, index, types.int64), generate


@intrinsic
def store_first(typing: Any, array: Any, index: Any, vector: Any, count: Any) -> Any:
    """Store at most `count` elements."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        pointer = _pointer(context, builder, signature.args, values)
        _masked(builder, "store", [values[2], pointer], values[3])

    return types.void(array, index, Vector(array.dtype), types.int64), generate


@intrinsic
def prefetch(typing: Any, array: Any, index: Any) -> Any:
    """Ask for an element's cache line. An index past the end is harmless."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        address = builder.bitcast(
            _pointer(context, builder, signature.args, values), cgutils.voidptr_t
        )
        options = [ir.IntType(32)(value) for value in (0, 3, 1)]  # read, keep close, data
        kind = ir.FunctionType(ir.VoidType(), [address.type, *(option.type for option in options)])
        builder.call(
            cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0"),
            [address, *options],
        )

    return types.void(array, index), generate


@intrinsic
def splat(typing: Any, array: Any, index: Any) -> Any:
    """One element of an array in every lane."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        vector_type = context.get_value_type(signature.return_type)
        address = _pointer(context, builder, signature.args, values)
        scalar = builder.load(builder.bitcast(address, vector_type.element.as_pointer()))
        return _spread(builder, vector_type, scalar)

    return Vector(array.dtype)(array, index), generate


@intrinsic
def fill(typing: Any, like: Any, number: Any) -> Any:
    """A number in every lane, in the precision of an array or vector."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        scalar = context.cast(builder, values[1], number, like.dtype)
        return _spread(builder, context.get_value_type(signature.return_type), scalar)

    return Vector(like.dtype)(like, number), generate


def _folding(emit: Callable[..., Any]) -> Any:
    """Return an intrinsic that combines a vector's lanes into one number."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        rest = values[0]
        while (half := rest.type.count // 2) > 0:
            picks = [
                ir.VectorType(ir.IntType(32), half)(list(range(n, n + half))) for n in (0, half)
            ]
            rest = emit(builder, *(builder.shuffle_vector(rest, rest, pick) for pick in picks))
        return builder.extract_element(rest, ir.IntType(32)(0))

    def define(typing: Any, vector: Any) -> Any:
        return vector.dtype(vector), generate

    return intrinsic(define)


@intrinsic
def fma(typing: Any, a: Any, b: Any, c: Any) -> Any:
    """a * b + c."""
    return a(a, a, a), lambda context, builder, signature, values: _fma(builder, *values)


def _unary(emit: Callable[..., Any]) -> Any:
    def define(typing: Any, a: Any) -> Any:
        return a(a), lambda context, builder, signature, values: emit(builder, *values)

    return intrinsic(define)


def _binary(emit: Callable[..., Any]) -> Any:
    def define(typing: Any, a: Any, b: Any) -> Any:
        return a(a, a), lambda context, builder, signature, values: emit(builder, *values)

    return intrinsic(define)


def _teach(symbol: Any, operation: Any) -> None:
    def implement(a, b):  # type: ignore[no-untyped-def]  # numba wants equal signatures
        return (lambda a, b: operation(a, b)) if isinstance(a, Vector) and a == b else None

    overload(symbol, jit_options={"forceinline": True})(implement)


log = _unary(_log)  # finite at 0, so that 0 * log(0) is 0
exp = _unary(_exp)
sqrt = _unary(partial(_call, "sqrt"))
maximum = _binary(_larger)
total, largest = _folding(ir.IRBuilder.fadd), _folding(_larger)
_teach(operator.add, _binary(ir.IRBuilder.fadd))
_teach(operator.sub, _binary(ir.IRBuilder.fsub))
_teach(operator.mul, _binary(ir.IRBuilder.fmul))
_teach(operator.truediv, _binary(ir.IRBuilder.fdiv))
