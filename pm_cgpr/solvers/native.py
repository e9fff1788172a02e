"""Compiled routines that call each other by address, with no interpreter in between.

A routine gets a table with a row for each argument and then for each result: the address of a
contiguous array of doubles, followed by its shape. Results start as zeros.
"""

import ctypes
import math
from collections.abc import Callable
from functools import cache
from typing import Any

import numba
import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from pm_cgpr.solvers.jit import OPTIONS, jit, jit_inner

ROW = 4  # an address and up to three lengths
_SIGNATURE = types.void(types.CPointer(types.int64))


@cache
def _compiled(routine: Callable) -> Any:
    return numba.cfunc(_SIGNATURE, cache=OPTIONS["cache"], error_model="numpy")(routine)


def address_of(routine: Callable) -> int:
    """Compiles it on first use."""
    return int(_compiled(routine).address)


def calls(*helpers: Callable) -> Callable[[Callable], Callable]:
    """Marks a routine whose table ends with the addresses of these others."""

    def mark(routine: Any) -> Callable:
        routine.helpers = helpers
        return routine

    return mark


def row_for(address: int, shape: tuple[int, ...] = ()) -> list[int]:
    """Past three axes, the leading ones are read as one."""
    if len(shape) >= ROW:
        shape = (math.prod(shape[:-2]), *shape[-2:])
    return [address, *shape, *[0] * (ROW - 1 - len(shape))]


def helper_rows(routine: Callable) -> list[list[int]]:
    return [row_for(address_of(helper)) for helper in getattr(routine, "helpers", ())]


def _check_layout(arrays: tuple[np.ndarray, ...]) -> None:
    """A routine gets only addresses, and would read any other layout as garbage."""
    for array in arrays:
        if array.dtype != np.float64 or not array.flags.c_contiguous:
            raise TypeError(f"A compiled routine takes contiguous doubles, not {array.dtype}.")


def invoke(routine: Callable, *arrays: np.ndarray) -> None:
    """Run it from Python, on contiguous arrays of doubles for its arguments and results."""
    _check_layout(arrays)
    rows = [row_for(array.ctypes.data, array.shape) for array in arrays]
    table = np.array(rows + helper_rows(routine), np.int64)
    _compiled(routine).ctypes(table.ctypes.data_as(ctypes.POINTER(ctypes.c_int64)))


@intrinsic
def call(_: Any, address: Any, table: Any) -> tuple:
    """Run the routine at one address on the table at another."""

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        rows = ir.IntType(64).as_pointer()
        routine = ir.FunctionType(ir.VoidType(), [rows]).as_pointer()
        builder.call(
            builder.inttoptr(arguments[0], routine), [builder.inttoptr(arguments[1], rows)]
        )

    return types.void(types.int64, types.int64), build


@intrinsic
def address(_: Any, table: Any) -> tuple:
    """Of a routine's own table, to hand it on."""
    return types.int64(table), lambda _, builder, __, given: builder.ptrtoint(
        given[0], ir.IntType(64)
    )


def _reader(dtype: Any, ndim: int, length: int | None = None) -> Any:
    """Makes a function of a table and a row that gives its array, which owns no memory."""
    kind = types.Array(dtype, ndim, "C")

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        table, row = arguments
        first = builder.mul(row, row.type(ROW))
        address, *shape = (
            builder.load(builder.gep(table, [builder.add(first, row.type(k))]))
            for k in range(1 + ndim)
        )
        shape = shape if length is None else [row.type(length)]
        strides = [row.type(8)]
        for size in shape[:0:-1]:
            strides.insert(0, builder.mul(strides[0], size))
        array = context.make_array(kind)(context, builder)
        data = builder.inttoptr(address, array.data.type)
        context.populate_array(
            array, data=data, shape=shape, strides=strides, itemsize=8, meminfo=None
        )
        return array._getvalue()

    @intrinsic
    def read(_: Any, table: Any, row: Any) -> tuple:
        return kind(table, types.int64), build

    return read


scalar = _reader(types.float64, 1, length=1)  # as an array of one
vector, matrix, cube = (_reader(types.float64, ndim) for ndim in (1, 2, 3))
integers = _reader(types.int64, 2)


@intrinsic
def read_only(_: Any, array: Any) -> tuple:
    """As `frozen`, in compiled code."""

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        context.nrt.incref(builder, array, arguments[0])
        return arguments[0]

    return array.copy(readonly=True)(array), build


@jit
def _call_each(address: int, tables: np.ndarray) -> None:
    for k in range(len(tables)):
        call(address, np.int64(tables[k].ctypes.data))


def invoke_each(routine: Callable, *arrays: np.ndarray) -> None:
    """As `invoke`, once for each entry of the arrays' first axis."""
    _check_layout(arrays)
    if len(set(map(len, arrays))) > 1:
        raise ValueError(f"The arrays differ in their first axis: {[x.shape for x in arrays]}.")
    first = np.array([row_for(x.ctypes.data, x.shape[1:]) for x in arrays], np.int64)
    tables = np.tile(first, (len(arrays[0]), 1, 1))
    tables[..., 0] += np.outer(np.arange(len(tables)), [x[0].nbytes for x in arrays])
    _call_each(address_of(routine), tables)


@intrinsic
def keep_alive(_: Any, arrays: Any) -> tuple:
    """Numba frees an array after its last use, and knows nothing of uses by address."""
    return types.void(arrays), lambda context, *_: context.get_dummy_value()


@jit_inner
def refer(row: np.ndarray, array: np.ndarray, first: int, second: int, third: int) -> None:
    """Fill a row of a table: the array's address, and the lengths that it is to be read with."""
    row[0], row[1], row[2], row[3] = array.ctypes.data, first, second, third


@jit_inner
def put(target: np.ndarray, source: np.ndarray) -> None:
    """`target[...] = source`, which takes Numba seconds to compile."""
    into, values = target.ravel(), source.ravel()
    for k in range(len(into)):
        into[k] = values[k]
