"""A vector of 16 float32 lanes for numba kernels.

LLVM's loop vectoriser does poorly on loops as short as a patch, and BLAS cannot fuse the
scoring of a mixture. This type lets a kernel keep its sums in registers. LLVM splits it to
fit whatever the processor has (AVX-512, AVX2, NEON). The functions work only inside kernels,
index the flat memory of a C-contiguous array, and check no bounds.
"""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, models, register_model

from .arrays import LANES

_VECTOR = ir.VectorType(ir.FloatType(), LANES)
_INDEX = ir.IntType(32)


class _Lanes(types.Type):
    def __init__(self) -> None:
        super().__init__(name="float32x16")


_lanes = _Lanes()


@register_model(_Lanes)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, numba_type: Any) -> None:
        super().__init__(manager, numba_type, _VECTOR)


def _is_flat(array: Any) -> bool:
    return isinstance(array, types.Array) and array.dtype == types.float32 and array.layout == "C"


def _address(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    data = context.make_array(signature.args[0])(context, builder, args[0]).data
    return builder.bitcast(builder.gep(data, [args[1]]), _VECTOR.as_pointer())


def _broadcast(builder: Any, value: Any) -> Any:
    empty = ir.Constant(_VECTOR, ir.Undefined)
    first = builder.insert_element(empty, value, _INDEX(0))
    return builder.shuffle_vector(first, empty, ir.Constant(ir.VectorType(_INDEX, LANES), None))


@intrinsic
def load(_: Any, array: Any, index: Any) -> Any:
    """Return the 16 values from `array.flat[index]` on."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.load(_address(context, builder, signature, args), align=4)

    return (_lanes(array, types.intp), emit) if _is_flat(array) else None


@intrinsic
def spread(_: Any, array: Any, index: Any) -> Any:
    """Return `array.flat[index]` in every lane."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        address = _address(context, builder, signature, args)
        return _broadcast(
            builder, builder.load(builder.bitcast(address, ir.FloatType().as_pointer()))
        )

    return (_lanes(array, types.intp), emit) if _is_flat(array) else None


@intrinsic
def store(_: Any, array: Any, index: Any, vector: Any) -> Any:
    """Write 16 values from `array.flat[index]` on."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> None:
        builder.store(args[2], _address(context, builder, signature, args), align=4)

    return (types.none(array, types.intp, _lanes), emit) if _is_flat(array) else None


@intrinsic
def splat(_: Any, value: Any) -> Any:
    """Return one number in every lane."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return _broadcast(builder, args[0])

    return _lanes(types.float32), emit


@intrinsic
def mul(_: Any, a: Any, b: Any) -> Any:
    """Return a·b, lane by lane."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.fmul(*args)

    return _lanes(_lanes, _lanes), emit


@intrinsic
def add(_: Any, a: Any, b: Any) -> Any:
    """Return a + b, lane by lane."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.fadd(*args)

    return _lanes(_lanes, _lanes), emit


@intrinsic
def fma(_: Any, a: Any, b: Any, c: Any) -> Any:
    """Return a·b + c, lane by lane, fused where the processor can."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        kind = ir.FunctionType(_VECTOR, [_VECTOR] * 3)
        name = f"llvm.fmuladd.v{LANES}f32"
        return builder.call(cgutils.get_or_insert_function(builder.module, kind, name), args)

    return _lanes(_lanes, _lanes, _lanes), emit


def _greater(builder: Any, a: Any, b: Any) -> Any:
    return builder.select(builder.fcmp_ordered(">", a, b), a, b)


@intrinsic
def maximum(_: Any, a: Any, b: Any) -> Any:
    """Return the greater of a and b, lane by lane."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return _greater(builder, *args)

    return _lanes(_lanes, _lanes), emit


@intrinsic
def where_positive(_: Any, test: Any, vector: Any) -> Any:
    """Return `vector` in the lanes where `test` is 0 or more, and 0 in the others."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        zero = ir.Constant(_VECTOR, None)
        return builder.select(builder.fcmp_ordered(">=", args[0], zero), args[1], zero)

    return _lanes(_lanes, _lanes), emit


def _fold(builder: Any, value: Any, combine: Any) -> Any:
    for half in (8, 4, 2, 1):
        order = [(lane + half) % LANES for lane in range(LANES)]
        mask = ir.Constant(ir.VectorType(_INDEX, LANES), order)
        value = combine(builder, value, builder.shuffle_vector(value, value, mask))
    return builder.extract_element(value, _INDEX(0))


@intrinsic
def total(_: Any, vector: Any) -> Any:
    """Return the sum of the lanes."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return _fold(builder, args[0], ir.IRBuilder.fadd)

    return types.float32(_lanes), emit


@intrinsic
def largest(_: Any, vector: Any) -> Any:
    """Return the greatest lane."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return _fold(builder, args[0], _greater)

    return types.float32(_lanes), emit
