"""Eight numbers that a kernel adds, subtracts or multiplies at once, in vector registers.

On loops this short, the compiler's own vector code spends more on its checks than on the work.
Outside a kernel, a pack is an array.
"""

import operator
from typing import Any

from llvmlite import ir
from numba import extending, types
from numba.core.typing import signature

from posauc.runtime.arrays import Floats

WIDTH = 8
_VECTOR = ir.VectorType(ir.DoubleType(), WIDTH)


def pack(row: Floats) -> Floats:
    """Of a contiguous row of `WIDTH` numbers."""
    return row.copy()


def unpack(numbers: Floats, row: Floats) -> None:
    row[:] = numbers


class _Pack(types.Type):
    pass


_PACK = _Pack("pack")


@extending.register_model(_Pack)
class _Model(extending.models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, _VECTOR)


def _is_row(kind: Any) -> bool:
    return kind == types.float64[::1]


def _address(context: Any, builder: Any, kind: Any, row: Any) -> Any:
    data = context.make_array(kind)(context, builder, row).data
    return builder.bitcast(data, _VECTOR.as_pointer())


@extending.type_callable(pack)
def _type_pack(context: Any) -> Any:
    return lambda row: _PACK if _is_row(row) else None


@extending.type_callable(unpack)
def _type_unpack(context: Any) -> Any:
    return lambda numbers, row: types.none if numbers == _PACK and _is_row(row) else None


@extending.lower_builtin(pack, types.Array)
def _load(context: Any, builder: Any, called: Any, given: Any) -> Any:
    return builder.load(_address(context, builder, called.args[0], given[0]), align=8)


@extending.lower_builtin(unpack, _Pack, types.Array)
def _store(context: Any, builder: Any, called: Any, given: Any) -> Any:
    builder.store(given[0], _address(context, builder, called.args[1], given[1]), align=8)
    return context.get_dummy_value()


def _spread(builder: Any, number: Any) -> Any:
    if number.type == _VECTOR:
        return number
    first = builder.insert_element(_VECTOR(ir.Undefined), number, ir.IntType(32)(0))
    return builder.shuffle_vector(first, first, ir.VectorType(ir.IntType(32), WIDTH)([0] * WIDTH))


def _define(operation: Any, instruction: str) -> None:
    """Between two packs, or a number on the left and a pack."""

    def typed(left: Any, right: Any) -> Any:
        fits = right == _PACK and left in (_PACK, types.float64)
        return signature(_PACK, left, right) if fits else None

    def lowered(context: Any, builder: Any, called: Any, given: Any) -> Any:
        return getattr(builder, instruction)(_spread(builder, given[0]), given[1])

    extending.type_callable(operation)(lambda context: typed)
    for left in (_Pack, types.float64):
        extending.lower_builtin(operation, left, _Pack)(lowered)


_define(operator.add, "fadd")
_define(operator.sub, "fsub")
_define(operator.mul, "fmul")
