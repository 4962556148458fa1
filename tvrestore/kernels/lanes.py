"""Eight single-precision numbers as one value, for kernels that must stay in vector registers.

The compiler vectorises long loops, but not the butterflies of an 8×8 transform or a sorted insertion. These
operations are LLVM's portable vector instructions, so they compile for any processor. `+ - * /` work on
lanes, and on lanes with a number. Nothing checks an index.

Wide lanes are as many as one register holds. They have arithmetic, `most`, `least` and `store` only.
"""

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import binding, ir
from numba import config, extending, types
from numba.extending import lower_builtin, models, register_model, type_callable

WIDTH = 8
_NAMED: Any = config  # a user may name another processor to compile for
_FEATURES = binding.get_host_cpu_features().flatten() if _NAMED.CPU_FEATURES is None else _NAMED.CPU_FEATURES
WIDE = 16 if "+avx512f" in _FEATURES else 8
intrinsic: Any = extending.intrinsic  # its own annotation counts the typing context as an argument
_INT = ir.IntType(32)
_FLOATS, _INTS = ir.VectorType(ir.FloatType(), WIDTH), ir.VectorType(_INT, WIDTH)


class _Lanes(types.Type):
    def __init__(self, width: int) -> None:
        super().__init__(name=f"lanes{width}")
        self.width, self.vector = width, ir.VectorType(ir.FloatType(), width)


@register_model(_Lanes)
class _Model(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, kind.vector)


LANES = _Lanes(WIDTH)
BLOCK = types.UniTuple(LANES, WIDTH)


def _shuffle(builder: Any, a: Any, b: Any, picks: Any) -> Any:
    return builder.shuffle_vector(a, b, ir.Constant(ir.VectorType(_INT, len(picks := list(picks))), picks))


def _spread(builder: Any, value: Any, width: int = WIDTH) -> Any:
    one = builder.insert_element(ir.Constant(ir.VectorType(value.type, width), ir.Undefined), value, _INT(0))
    return _shuffle(builder, one, one, [0] * width)


def _as_lanes(context: Any, builder: Any, value: Any, kind: Any, width: int = WIDTH) -> Any:
    if isinstance(kind, _Lanes):
        return value
    return _spread(builder, context.cast(builder, value, kind, types.float32), width)


def _lanes_among(kinds: Any) -> Any:
    return next((kind for kind in kinds if isinstance(kind, _Lanes)), None)


def _operands(context: Any, builder: Any, signature: Any, args: Any) -> list[Any]:
    width = (_lanes_among(signature.args) or LANES).width
    return [_as_lanes(context, builder, value, kind, width) for value, kind in zip(args, signature.args)]


def _element(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    return builder.gep(context.make_array(signature.args[0])(context, builder, args[0]).data, [args[1]])


def _is_plain(array: Any) -> bool:
    return isinstance(array, types.Array) and array.dtype == types.float32 and array.layout == "C"


def _reader(kind: _Lanes, repeats: bool) -> Any:
    @intrinsic
    def read(_: Any, array: Any, at: Any) -> Any:
        def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
            first = _element(context, builder, signature, args)
            if repeats:
                return _spread(builder, builder.load(first), kind.width)
            return builder.load(builder.bitcast(first, kind.vector.as_pointer()), align=4, typ=kind.vector)

        return (kind(array, types.intp), build) if _is_plain(array) else None

    return read


# Of a contiguous array and a flat index: the values from there on, and the value there in every lane.
load, repeated = _reader(LANES, False), _reader(LANES, True)
load_wide, repeated_wide = _reader(_Lanes(WIDE), False), _reader(_Lanes(WIDE), True)


@intrinsic
def store(_: Any, array: Any, at: Any, value: Any) -> Any:
    """Write lanes from flat index `at` of a contiguous array."""

    def build(context: Any, builder: Any, signature: Any, args: Any) -> None:
        first = _element(context, builder, signature, args)
        builder.store(args[2], builder.bitcast(first, value.vector.as_pointer()), align=4)

    return (types.void(array, types.intp, value), build) if _is_plain(array) and isinstance(value, _Lanes) else None


@intrinsic
def splat(_: Any, number: Any) -> Any:
    """A number in every lane."""
    return LANES(number), lambda context, builder, signature, args: _as_lanes(context, builder, args[0], number)


def _binary(emit: Callable[[Any, Any, Any], Any], result: Any = None) -> Any:
    @intrinsic
    def operation(_: Any, a: Any, b: Any) -> Any:
        def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
            return emit(builder, *_operands(context, builder, signature, args))

        return (result or _lanes_among((a, b)) or LANES)(a, b), build

    return operation


def _arithmetic(symbol: Any, instruction: str) -> None:
    @type_callable(symbol)
    def typed(_: Any) -> Any:
        return lambda a, b: _lanes_among((a, b))

    @lower_builtin(symbol, _Lanes, _Lanes)
    @lower_builtin(symbol, _Lanes, types.Number)
    @lower_builtin(symbol, types.Number, _Lanes)
    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        a, b = _operands(context, builder, signature, args)
        return getattr(builder, instruction)(a, b, flags=("contract",))


for _symbol, _name in (
    (operator.add, "fadd"),
    (operator.sub, "fsub"),
    (operator.mul, "fmul"),
    (operator.truediv, "fdiv"),
):
    _arithmetic(_symbol, _name)

# The lesser and the greater in each lane.
least = _binary(lambda builder, a, b: builder.select(builder.fcmp_ordered("<", a, b), a, b))
most = _binary(lambda builder, a, b: builder.select(builder.fcmp_ordered(">", a, b), a, b))
# One bit for each lane in which a < b.
below = _binary(
    lambda builder, a, b: builder.zext(builder.bitcast(builder.fcmp_ordered("<", a, b), ir.IntType(WIDTH)), _INT),
    types.int32,
)
# The last lane of a, then all but the last of b.
pushed = _binary(lambda builder, a, b: _shuffle(builder, a, b, range(WIDTH - 1, 2 * WIDTH - 1)))


def _permutation(*picks: int) -> Any:
    @intrinsic
    def permute(_: Any, a: Any) -> Any:
        return LANES(LANES), lambda context, builder, signature, args: _shuffle(builder, args[0], args[0], picks)

    return permute


# The last lane in every lane; each lane's neighbours, mirrored at the ends.
last = _permutation(*[7] * WIDTH)
before = _permutation(1, 0, 1, 2, 3, 4, 5, 6)
after = _permutation(1, 2, 3, 4, 5, 6, 7, 6)


@intrinsic
def total(_: Any, a: Any) -> Any:
    """The sum of the lanes, in every lane."""

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        value = args[0]
        for bit in (4, 2, 1):
            value = builder.fadd(value, _shuffle(builder, value, value, (lane ^ bit for lane in range(WIDTH))))
        return value

    return LANES(LANES), build


@intrinsic
def tagged(_: Any, a: Any, first: Any, mask: Any) -> Any:
    """Positive numbers whose bits under `mask` are replaced by `first`, `first` + 1 and so on. They still sort."""

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        tags = builder.add(_spread(builder, args[1]), ir.Constant(_INTS, list(range(WIDTH))))
        kept = builder.and_(builder.bitcast(args[0], _INTS), _spread(builder, builder.not_(args[2])))
        return builder.bitcast(builder.or_(kept, tags), _FLOATS)

    return LANES(LANES, types.int32, types.int32), build


@intrinsic
def lowest_bit(_: Any, bits: Any) -> Any:
    """The position of the lowest bit that is set."""
    return types.intp(types.intp), lambda context, builder, signature, args: builder.cttz(args[0], ir.IntType(1)(1))


@intrinsic
def transposed(_: Any, block: Any) -> Any:
    """The transpose of eight rows of lanes."""
    stages = (
        (1, (0, 8, 2, 10, 4, 12, 6, 14), (1, 9, 3, 11, 5, 13, 7, 15)),
        (2, (0, 1, 8, 9, 4, 5, 12, 13), (2, 3, 10, 11, 6, 7, 14, 15)),
        (4, (0, 1, 2, 3, 8, 9, 10, 11), (4, 5, 6, 7, 12, 13, 14, 15)),
    )

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        rows = [builder.extract_value(args[0], k) for k in range(WIDTH)]
        for bit, low, high in stages:
            rows = [_shuffle(builder, rows[k & ~bit], rows[k | bit], high if k & bit else low) for k in range(WIDTH)]
        return context.make_tuple(builder, BLOCK, rows)

    return BLOCK(BLOCK), build
