"""Write a kernel's inner loops as plain Python, and get explicit vector code.

Numba vectorises long loops, but not the butterflies of an 8×8 transform or a sorting network, and it is slow to compile
code that is unrolled. So a `traced` function is run once, while its kernel compiles, on stand-ins that emit one LLVM
instruction for each operation. Its lists, `if`s and `range`s unroll; `counted` and `along` make real loops. The
instructions are LLVM's portable ones, so they compile for any processor. No index is checked, unless the
environment sets TVRESTORE_CHECK_INDICES=1.
"""

import inspect
import sys
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

from ..errors import TvrestoreError
from .checks import CHECKS_INDICES
from .failures import using_numba

with using_numba():
    from llvmlite import binding, ir
    from numba import config, extending, types
    from numba.core import cgutils

_NAMED: Any = config  # a user may name another processor to compile for
if getattr(_NAMED, "DISABLE_JIT", False):
    raise TvrestoreError("NUMBA_DISABLE_JIT is set, but these kernels exist only compiled; unset it")


def _features() -> str:
    if (named := getattr(_NAMED, "CPU_FEATURES", None)) is not None:
        return named
    try:
        return binding.get_host_cpu_features().flatten()
    except (RuntimeError, AttributeError):  # LLVM cannot tell on some systems, and Numba then assumes none
        return ""


WIDE = 16 if "+avx512f" in _features() else 8  # the single-precision lanes of a register
INDEX = ir.IntType(sys.maxsize.bit_length() + 1)
_traces: list[tuple[Any, Any]] = []  # Numba's context and builder; it compiles one function at a time


def builder() -> Any:
    """Where the function that is being traced writes its instructions."""
    return _traces[-1][1]


def _arithmetic(on_floats: str, on_integers: str, swapped: bool = False) -> Callable[["Value", Any], "Value"]:
    def operation(a: "Value", b: Any) -> "Value":
        a, b = alike(b, a) if swapped else alike(a, b)
        if a.is_integer:
            return Value(getattr(builder(), on_integers)(a.code, b.code))
        return Value(getattr(builder(), on_floats)(a.code, b.code, flags=("contract",)))

    return operation


class Value:
    """A number, or several in lanes. In arithmetic, a single number stands in every lane."""

    def __init__(self, code: Any) -> None:
        self.code = code
        self.width = getattr(code.type, "count", 1)
        self.element = getattr(code.type, "element", code.type)
        self.is_integer = isinstance(self.element, ir.IntType)

    __add__ = __radd__ = _arithmetic("fadd", "add")
    __mul__ = __rmul__ = _arithmetic("fmul", "mul")
    __sub__ = _arithmetic("fsub", "sub")
    __rsub__ = _arithmetic("fsub", "sub", swapped=True)
    __truediv__ = _arithmetic("fdiv", "")
    __rtruediv__ = _arithmetic("fdiv", "", swapped=True)
    __and__ = _arithmetic("", "and_")
    __or__ = _arithmetic("", "or_")

    def __floordiv__(self, other: Any) -> "Value":
        """Of integers. LLVM rounds towards 0, and Python down."""
        a, b, zero = (value.code for value in alike(self, other, 0))
        write = builder()
        remainder = write.srem(a, b)
        is_inexact = write.icmp_signed("!=", remainder, zero)
        is_negative = write.icmp_signed("<", write.xor(remainder, b), zero)
        return Value(write.sub(write.sdiv(a, b), write.zext(write.and_(is_inexact, is_negative), a.type)))

    def __bool__(self) -> bool:
        raise TypeError("a traced value is not known until the kernel runs")

    def __eq__(self, other: object) -> bool:
        raise TypeError("a traced value cannot be compared until the kernel runs; use lanes.if_less")

    def __getitem__(self, lane: int) -> "Value":
        return Value(builder().extract_element(self.code, INDEX(lane))) if self.width > 1 else self

    def to(self, element: Any) -> "Value":
        """A single number, in another type."""
        if element == self.element:
            return self
        if isinstance(element, ir.IntType):
            name = "sext" if element.width > self.element.width else "trunc"
        else:
            name = "sitofp" if self.is_integer else "fpext" if element == ir.DoubleType() else "fptrunc"
        return Value(getattr(builder(), name)(self.code, element))

    def spread(self, width: int) -> "Value":
        """A single number, in each of so many lanes."""
        if width == self.width:
            return self
        one = builder().insert_element(ir.VectorType(self.element, width)(ir.Undefined), self.code, INDEX(0))
        return Value(builder().shuffle_vector(one, one, ir.VectorType(ir.IntType(32), width)(None)))


def alike(*values: Any) -> list[Value]:
    """Values and Python numbers, all in the type of the widest value, or else of the first that is not whole."""
    model = max((v for v in values if isinstance(v, Value)), key=lambda v: (v.width, not v.is_integer))
    numbers = (v.to(model.element) if isinstance(v, Value) else Value(model.element(v)) for v in values)
    return [number.spread(model.width) for number in numbers]


def _index(number: Any) -> Value:
    return number.to(INDEX) if isinstance(number, Value) else Value(INDEX(number))


@dataclass(frozen=True)
class Span:
    """As an index, `width` lanes from `start` on."""

    start: Any
    width: int = 8

    def __add__(self, shift: Any) -> "Span":
        return Span(self.start + shift, self.width)


@dataclass(frozen=True)
class Memory:
    """A contiguous array. Fewer indices than axes give a view. A `Span` counts flatly from the view's start.

    `whole` is the first entry and the size of the array that a view was taken from.
    """

    first: Any
    element: Any
    shape: tuple[Value, ...]
    whole: tuple[Any, Any]

    def __add__(self, shift: Any) -> "Memory":
        """The flat view that starts so many entries later."""
        moved = builder().gep(self.first, [_index(shift).code], inbounds=not CHECKS_INDICES, source_etype=self.element)
        return Memory(moved, self.element, (self.shape[-1],), self.whole)

    def _find(self, key: Any) -> tuple["Memory", int]:
        """The view at some indices, and the lanes that they ask for: 0 if they leave an axis open."""
        view = self
        width = 0
        for index in key if isinstance(key, tuple) else (key,):
            if isinstance(index, Span):
                return view + index.start, index.width
            for size in view.shape[1:]:
                index = size * index
            width = int(len(view.shape) == 1)
            view = Memory((view + index).first, self.element, view.shape[1:], self.whole)
        return view, width

    def _lanes(self, kind: Any) -> Any:
        """A pointer to a number or to lanes at the view's start."""
        if CHECKS_INDICES:
            self._check(getattr(kind, "count", 1))
        return builder().bitcast(self.first, kind.as_pointer())

    def _check(self, width: int) -> None:
        context, write = _traces[-1]
        start, size = self.whole
        end = write.gep(start, [size], source_etype=self.element)
        last = write.gep(self.first, [INDEX(width)], source_etype=self.element)
        outside = write.or_(write.icmp_unsigned("<", self.first, start), write.icmp_unsigned(">", last, end))
        with write.if_then(outside, likely=False):
            context.call_conv.return_user_exc(write, IndexError, ("a traced index is out of bounds",))

    def __getitem__(self, key: Any) -> Any:
        view, width = self._find(key)
        if not width:
            return view
        kind = ir.VectorType(self.element, width) if width > 1 else self.element
        return Value(builder().load(view._lanes(kind), align=4, typ=kind))

    def __setitem__(self, key: Any, value: Any) -> None:
        view, width = self._find(key)
        code = alike(Value(self.element(0)).spread(width), value)[1].code
        builder().store(code, view._lanes(code.type), align=4)


class Carried:
    """A value that one turn of a real loop hands to the next."""

    def __init__(self, first: Value) -> None:
        self._kind = first.code.type
        self._slot = cgutils.alloca_once(builder(), first.code.type)
        self.value = first

    @property
    def value(self) -> Value:
        return Value(builder().load(self._slot, typ=self._kind))

    @value.setter
    def value(self, new: Value) -> None:
        builder().store(new.code, self._slot)


def counted(start: Any, stop: Any, step: int = 1) -> Iterator[Value]:
    """A `range` that the kernel loops over. The loop's body is traced once, and must not be left early."""
    with cgutils.for_range_slice(builder(), *(_index(n).code for n in (start, stop, step))) as (index, _):
        yield Value(index)
    # The loop is as its author wants it. LLVM's own unrolling would only lengthen the first run.
    module = builder().module
    back_edge = index.incomings[-1][1].terminator
    hints = [module.add_metadata([ir.MetaDataString(module, "llvm.loop.unroll.disable")])]
    hints += [module.add_metadata([ir.MetaDataString(module, "llvm.loop.isvectorized"), ir.IntType(32)(1)])]
    own = ir.MDValue(module, hints, name=str(len(module.metadata)))
    own.operands = (own, *hints)
    back_edge.set_metadata("llvm.loop", own)


def full_width(row: Memory) -> int:
    """How many of an array's entries a loop takes at a time: two registers, so that one waits while the other works."""
    return WIDE if row.element == ir.DoubleType() else 2 * WIDE


def along(row: Memory) -> Iterator[Span]:
    """Loop over the last axis of an array in wide spans, and then over the entries that are left."""
    width = full_width(row)
    size = row.shape[-1]
    whole = size & -width
    for start in counted(0, whole, width):
        yield Span(start, width)
    for start in counted(whole, size):
        yield Span(start, 1)


def _stand_in(context: Any, kind: Any, code: Any) -> Any:
    number = kind.dtype if isinstance(kind, types.Array) else kind
    if number == types.boolean or number in types.unsigned_domain:
        raise TypeError(f"a traced function takes every integer as signed, and so cannot take {number}")
    if isinstance(kind, types.Array):
        if kind.layout != "C":
            raise TypeError("a traced function takes only contiguous arrays")
        array = context.make_array(kind)(context, builder(), code)
        shape = tuple(map(Value, cgutils.unpack_tuple(builder(), array.shape)))
        return Memory(array.data, context.get_data_type(kind.dtype), shape, (array.data, array.nitems))
    return None if kind == types.none else Value(code)


def traced(function: Callable[..., None]) -> Any:
    """A function that kernels call. It sees arrays as `Memory`, numbers as `Value`, and None as itself."""

    def typed(_: Any, *kinds: Any) -> Any:
        def build(context: Any, target: Any, signature: Any, arguments: Any) -> Any:
            _traces.append((context, target))
            try:
                function(*(_stand_in(context, *pair) for pair in zip(signature.args, arguments)))
            finally:
                _traces.pop()
            return context.get_dummy_value()

        return types.none(*kinds), build

    leading = inspect.Parameter("_", inspect.Parameter.POSITIONAL_OR_KEYWORD)
    own = inspect.signature(function).parameters.values()
    vars(typed)["__signature__"] = inspect.Signature([leading, *own])
    typed.__name__ = function.__name__
    with using_numba():
        return extending.intrinsic(typed)
