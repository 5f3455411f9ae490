"""The functions of `lanes` for the compiler, through Numba's extension API.

Numba does not vectorise loops as short as a peak, so this module gives it LLVM's own vector type,
which becomes AVX, SSE or NEON code. Here a vector is three registers of eight values.
"""

import operator
from functools import reduce
from typing import Any

from llvmlite import ir
from numba import extending, types
from numba.core import cgutils
from numba.extending import lower_builtin, models, register_model, type_callable

intrinsic: Any = extending.intrinsic  # its first argument is for the compiler, not for the caller

_REGISTER = ir.VectorType(ir.FloatType(), 8)
# LLVM would carry a single vector of 24 through a loop as 24 scalars.
_VECTOR = ir.ArrayType(_REGISTER, 3)


class _Lanes(types.Type):
    """Numba's type for a vector."""


_vector = _Lanes("Lanes")


@register_model(_Lanes)
class _LanesLayout(models.PrimitiveModel):
    """Tells Numba how a vector lies in registers."""

    def __init__(self, manager: Any, numba_type: Any) -> None:
        super().__init__(manager, numba_type, _VECTOR)


def _each(context: Any, builder: Any, signature: Any, args: Any) -> list[tuple]:
    """Group the arguments register by register. A number stands in every lane."""
    columns = []
    for value, numba_type in zip(args, signature.args, strict=True):
        if numba_type == _vector:
            columns.append(cgutils.unpack_tuple(builder, value))
        else:
            number = context.cast(builder, value, numba_type, types.float32)
            first = builder.insert_element(_REGISTER(ir.Undefined), number, ir.IntType(32)(0))
            columns.append(
                [builder.shuffle_vector(first, first, ir.VectorType(ir.IntType(32), 8)(None))] * 3
            )
    return list(zip(*columns, strict=True))


def _address(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    """Point at the vector that begins at index ``args[1]`` of the array ``args[0]``."""
    assert signature.args[0].dtype == types.float32 and signature.args[0].layout == "C"
    data = context.make_array(signature.args[0])(context, builder, args[0]).data
    return builder.bitcast(builder.gep(data, [args[1]]), _VECTOR.as_pointer())


def _define(python_operator: Any, instruction: str) -> None:
    """Let a Python operator on vectors compile to an LLVM `instruction`."""

    def generate(context: Any, builder: Any, *call: Any) -> Any:
        results = [
            getattr(builder, instruction)(*two, flags=("contract",))
            for two in _each(context, builder, *call)
        ]
        return cgutils.pack_array(builder, results)

    @type_callable(python_operator)
    def result_type(_: Any) -> Any:
        return lambda left, right: _vector if _vector in (left, right) else None

    for operands in (_Lanes, _Lanes), (_Lanes, types.Number), (types.Number, _Lanes):
        lower_builtin(python_operator, *operands)(generate)


for _pair in (operator.add, "fadd"), (operator.sub, "fsub"), (operator.mul, "fmul"):
    _define(*_pair)


@intrinsic
def ramp(_: Any) -> Any:
    return _vector(), lambda *_: _VECTOR(
        [_REGISTER([8.0 * i + k for k in range(8)]) for i in range(3)]
    )


@intrinsic
def load(_: Any, array: Any, start: Any) -> Any:
    def generate(context: Any, builder: Any, *call: Any) -> Any:
        return builder.load(_address(context, builder, *call), align=4)

    return _vector(array, types.intp), generate


@intrinsic
def store(_: Any, array: Any, start: Any, values: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, args: Any) -> None:
        builder.store(args[2], _address(context, builder, signature, args), align=4)

    return types.void(array, types.intp, _vector), generate


@intrinsic
def total(_: Any, values: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        number = ir.FloatType()
        register = reduce(builder.fadd, cgutils.unpack_tuple(builder, args[0]))
        shape = ir.FunctionType(number, [number, _REGISTER])
        function = cgutils.get_or_insert_function(
            builder.module, shape, "llvm.vector.reduce.fadd.v8f32"
        )
        return builder.call(function, [number(0.0), register], fastmath=("reassoc", "nsz"))

    return types.float32(_vector), generate


def _greater(builder: Any, left: Any, right: Any) -> Any:
    return builder.select(builder.fcmp_ordered(">", left, right), left, right)


@intrinsic
def maximum(_: Any, left: Any, right: Any) -> Any:
    def generate(context: Any, builder: Any, *call: Any) -> Any:
        return cgutils.pack_array(
            builder, [_greater(builder, *two) for two in _each(context, builder, *call)]
        )

    return _vector(left, right), generate


@intrinsic
def above(_: Any, left: Any, right: Any) -> Any:
    def generate(context: Any, builder: Any, *call: Any) -> Any:
        number = context.get_value_type(types.intp)
        bits = number(0)
        for k, two in enumerate(_each(context, builder, *call)):
            byte = builder.bitcast(builder.fcmp_ordered(">", *two), ir.IntType(8))
            bits = builder.or_(bits, builder.shl(builder.zext(byte, number), number(8 * k)))
        return bits

    return types.intp(left, right), generate


@intrinsic
def first_lane(_: Any, bits: Any) -> Any:
    return types.intp(types.intp), lambda _, builder, __, args: builder.cttz(
        args[0], cgutils.true_bit
    )


@intrinsic
def keep_below(_: Any, values: Any, keys: Any, limit: Any) -> Any:
    def generate(context: Any, builder: Any, *call: Any) -> Any:
        registers = _each(context, builder, *call)
        kept = [
            builder.select(builder.fcmp_ordered("<", *two), one, _REGISTER(None))
            for one, *two in registers
        ]
        return cgutils.pack_array(builder, kept)

    return _vector(_vector, _vector, limit), generate
