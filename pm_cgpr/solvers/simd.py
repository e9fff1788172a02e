"""Four doubles at a time, inside compiled code.

Numba vectorises only long loops, and the rows of a Kalman filter's matrices are short. These are
LLVM's portable vector operations. Nothing checks the index of a load or a store.
"""

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic, models, overload, register_model

WIDTH = 4
_VECTOR = ir.VectorType(ir.DoubleType(), WIDTH)


class _Lanes(types.Type):
    pass


_LANES = _Lanes("pm_cgpr_lanes")


@register_model(_Lanes)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, numba_type: Any) -> None:
        super().__init__(manager, numba_type, _VECTOR)


def _address(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    data = context.make_array(signature.args[0])(context, builder, arguments[0]).data
    return builder.bitcast(builder.gep(data, [arguments[1]]), _VECTOR.as_pointer())


def _as_vector(builder: Any, value: Any) -> Any:
    if value.type == _VECTOR:
        return value
    vector = ir.Constant(_VECTOR, ir.Undefined)
    for lane in range(WIDTH):
        vector = builder.insert_element(vector, value, ir.IntType(32)(lane))
    return vector


@intrinsic
def load(_: Any, array: Any, index: Any) -> Any:
    """array[index : index + 4] of a contiguous array of doubles."""

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.load(_address(context, builder, signature, arguments), align=8)

    return _LANES(array, types.intp), build


@intrinsic
def store(_: Any, array: Any, index: Any, value: Any) -> Any:
    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        builder.store(arguments[2], _address(context, builder, signature, arguments), align=8)
        return context.get_dummy_value()

    return types.none(array, types.intp, _LANES), build


def _every_fourth(context: Any, builder: Any, signature: Any, arguments: Any) -> list:
    first = _address(context, builder, signature, arguments)
    first = builder.bitcast(first, ir.DoubleType().as_pointer())
    return [builder.gep(first, [ir.IntType(64)(WIDTH * lane)]) for lane in range(WIDTH)]


@intrinsic
def load_across(_: Any, array: Any, index: Any) -> Any:
    """array[index : index + 16 : 4]."""

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        vector = ir.Constant(_VECTOR, ir.Undefined)
        for lane, address in enumerate(_every_fourth(context, builder, signature, arguments)):
            vector = builder.insert_element(vector, builder.load(address), ir.IntType(32)(lane))
        return vector

    return _LANES(array, types.intp), build


@intrinsic
def store_across(_: Any, array: Any, index: Any, value: Any) -> Any:
    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        for lane, address in enumerate(_every_fourth(context, builder, signature, arguments)):
            builder.store(builder.extract_element(arguments[2], ir.IntType(32)(lane)), address)
        return context.get_dummy_value()

    return types.none(array, types.intp, _LANES), build


@intrinsic
def spread(_: Any, array: Any, index: Any) -> Any:
    """array[index] in every lane."""

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        address = _address(context, builder, signature, arguments)
        scalar = builder.load(builder.bitcast(address, ir.DoubleType().as_pointer()))
        return _as_vector(builder, scalar)

    return _LANES(array, types.intp), build


@intrinsic
def zeros(_: Any) -> Any:
    return _LANES(), lambda *_: ir.Constant(_VECTOR, [0.0] * WIDTH)


@intrinsic
def total(_: Any, value: Any) -> Any:
    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        a, b, c, d = (builder.extract_element(arguments[0], ir.IntType(32)(k)) for k in range(4))
        return builder.fadd(builder.fadd(a, c), builder.fadd(b, d))

    return types.float64(_LANES), build


def _define(instruction: str, *operators: Callable) -> None:
    """Arithmetic between lanes, or between lanes and a double."""

    @intrinsic
    def apply(_: Any, left: Any, right: Any) -> Any:
        def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            vectors = (_as_vector(builder, argument) for argument in arguments)
            return getattr(builder, instruction)(*vectors, flags=("contract",))

        return _LANES(left, right), build

    def implementation(left: Any, right: Any) -> Any:
        return apply(left, right)

    def select(left: Any, right: Any) -> Any:
        if _LANES in (left, right) and {left, right} <= {_LANES, types.float64}:
            return implementation
        return None

    for function in operators:
        overload(function)(select)


_define("fadd", operator.add, operator.iadd)
_define("fsub", operator.sub, operator.isub)
_define("fmul", operator.mul)
_define("fdiv", operator.truediv)
