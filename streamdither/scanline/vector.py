"""SIMD vectors for kernels, as generic LLVM IR that compiles for any processor.

A vector has a numpy element type and a constant number of lanes. The operators work lane by
lane on two vectors of one type, or on a vector and a number, and integers wrap. A comparison
gives a vector of booleans. Positions count elements from the start of a C-contiguous array,
whatever its shape. All of this exists only inside kernels.
"""

import inspect
import operator
from collections.abc import Callable, Sequence
from typing import Any, TypeAlias

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.errors import RequireLiteralValue, TypingError
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

Vector: TypeAlias = Any  # in kernels' annotations; mypy cannot follow numba's typing

INT32 = ir.IntType(32)


class VectorType(types.Type):  # type: ignore[misc]
    def __init__(self, dtype: Any, lanes: int) -> None:
        self.dtype, self.lanes = dtype, lanes
        super().__init__(f"Vector({dtype}, {lanes})")

    @property
    def is_float(self) -> bool:
        return isinstance(self.dtype, types.Float)

    @property
    def is_signed(self) -> bool:
        return bool(getattr(self.dtype, "signed", False))


@register_model(VectorType)
class _VectorModel(models.PrimitiveModel):  # type: ignore[misc]
    def __init__(self, manager: Any, vector: VectorType) -> None:
        element = manager.lookup(vector.dtype).get_value_type()
        super().__init__(manager, vector, ir.VectorType(element, vector.lanes))


def primitive(define: Callable[..., Any]) -> Callable[..., Vector]:
    """Make a kernel-only function from one that maps argument types to (result type, emitter).

    The emitter takes numba's context, an LLVM builder and the arguments' values.
    """
    names = define.__code__.co_varnames[: define.__code__.co_argcount]

    def typer(_typing: Any, *arguments: Any) -> Any:
        result, emit = define(*arguments)
        return result(*arguments), lambda context, builder, _, got: emit(context, builder, *got)

    # numba matches a call's arguments against the signature, so it must see the real names.
    kind = inspect.Parameter.POSITIONAL_OR_KEYWORD
    parameters = [inspect.Parameter(name, kind) for name in ("_typing", *names)]
    typer.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    typer.__name__, typer.__doc__ = define.__name__, define.__doc__
    made: Callable[..., Vector] = intrinsic(prefer_literal=True)(typer)
    return made


def constant(number: Any) -> int:
    """The value of an argument that must be known when compiling."""
    if not isinstance(number, types.IntegerLiteral):
        raise RequireLiteralValue(f"expected a constant, not {number}")
    return int(number.literal_value)


def pick_lanes(builder: Any, first: Any, second: Any, lanes: Sequence[int]) -> Any:
    """Emit a shuffle; the second vector's lanes are numbered after the first's."""
    order = ir.Constant(ir.VectorType(INT32, len(lanes)), list(lanes))
    return builder.shuffle_vector(first, second, order)


def call_llvm(builder: Any, name: str, result: Any, *values: Any) -> Any:
    """Emit a call to an LLVM intrinsic that is overloaded on its first argument's vector type."""
    vector = values[0].type
    signature = ir.FunctionType(result, [value.type for value in values])
    full_name = f"llvm.{name}.v{vector.count}{vector.element.intrinsic_name}"
    return builder.call(
        cgutils.get_or_insert_function(builder.module, signature, full_name), values
    )


def as_vector(context: Any, builder: Any, value: Any, given: Any, vector: VectorType) -> Any:
    """Emit a number's broadcast to every lane. A vector passes through."""
    if isinstance(given, VectorType):
        return value
    empty = ir.Constant(context.get_value_type(vector), ir.Undefined)
    single = builder.insert_element(
        empty, context.cast(builder, value, given, vector.dtype), INT32(0)
    )
    return pick_lanes(builder, single, empty, [0] * vector.lanes)


def _shared_type(*operands: Any) -> VectorType:
    vectors = {operand for operand in operands if isinstance(operand, VectorType)}
    if len(vectors) != 1:
        raise TypingError(f"expected vectors of one type, not {operands}; use convert()")
    return vectors.pop()


def address_of(
    context: Any, builder: Any, array: Any, value: Any, position: Any, lanes: int
) -> Any:
    """Emit a pointer to a vector in an array, with bounds checks if they are on."""
    fields = context.make_array(array)(context, builder, value)
    if context.enable_boundscheck:
        for index in (position, builder.add(position, position.type(lanes - 1))):
            cgutils.do_boundscheck(context, builder, index, fields.nitems)
    vector = context.get_value_type(VectorType(_element_of(array), lanes))
    return builder.bitcast(builder.gep(fields.data, [position]), vector.as_pointer())


def _element_of(array: Any) -> Any:
    """Booleans in memory are bytes."""
    if not isinstance(array, types.Array) or array.layout != "C":
        raise TypingError(f"expected a C-contiguous array, not {array}")
    return types.uint8 if array.dtype == types.boolean else array.dtype


@primitive
def load(array: Any, position: Any, lanes: Any) -> Any:
    """`lanes` consecutive elements."""
    vector = VectorType(_element_of(array), constant(lanes))

    def emit(context: Any, builder: Any, data: Any, start: Any, _: Any) -> Any:
        start = context.cast(builder, start, position, types.intp)
        address = address_of(context, builder, array, data, start, vector.lanes)
        return builder.load(address, align=1, typ=context.get_value_type(vector))

    return vector, emit


@primitive
def store(array: Any, position: Any, vector: Any) -> Any:
    """Write every lane. The vector must have the array's element type."""
    _shared_type(vector, VectorType(_element_of(array), vector.lanes))

    def emit(context: Any, builder: Any, data: Any, start: Any, value: Any) -> Any:
        start = context.cast(builder, start, position, types.intp)
        address = address_of(context, builder, array, data, start, vector.lanes)
        builder.store(value, address, align=1)
        return context.get_dummy_value()

    return types.none, emit


@primitive
def splat(number: Any, dtype: Any, lanes: Any) -> Any:
    """The number in every lane: `splat(0, np.int16, 32)`."""
    vector = VectorType(dtype.instance_type, constant(lanes))
    return vector, lambda context, builder, value, *_: as_vector(
        context, builder, value, number, vector
    )


@primitive
def convert(vector: Any, dtype: Any) -> Any:
    """Each lane as another type, as C would cast it: integers wrap, and floats round to zero."""
    result = VectorType(dtype.instance_type, vector.lanes)
    widens = getattr(vector.dtype, "bitwidth", 1) < result.dtype.bitwidth
    if vector.is_float and result.is_float:
        instruction = "fpext" if widens else "fptrunc"
    elif vector.is_float:
        instruction = "fptosi" if result.is_signed else "fptoui"
    elif result.is_float:
        instruction = "sitofp" if vector.is_signed else "uitofp"
    else:
        instruction = ("sext" if vector.is_signed else "zext") if widens else "trunc"

    def emit(context: Any, builder: Any, value: Any, _: Any) -> Any:
        return getattr(builder, instruction)(value, context.get_value_type(result))

    return result, emit


@primitive
def reinterpret(vector: Any, dtype: Any) -> Any:
    """The same bits as lanes of another type. Booleans pack to one bit each, lowest first."""
    bits = getattr(vector.dtype, "bitwidth", 1) * vector.lanes
    element = dtype.instance_type
    result = VectorType(element, bits // getattr(element, "bitwidth", 1))
    return result, lambda context, builder, value, _: builder.bitcast(
        value, context.get_value_type(result)
    )


@primitive
def lane(vector: Any, number: Any) -> Any:
    """One lane's value."""

    def emit(context: Any, builder: Any, value: Any, index: Any) -> Any:
        if context.enable_boundscheck:
            cgutils.do_boundscheck(context, builder, index, index.type(vector.lanes))
        return builder.extract_element(value, index)

    return vector.dtype, emit


@primitive
def total(vector: Any) -> Any:
    """The sum of the lanes, in their own type: widen them first if it could overflow."""

    def emit(_: Any, builder: Any, value: Any) -> Any:
        if not vector.is_float:
            return call_llvm(builder, "vector.reduce.add", value.type.element, value)
        while (half := value.type.count // 2) > 0:
            low, high = (range(start, start + half) for start in (0, half))
            value = builder.fadd(*(pick_lanes(builder, value, value, part) for part in (low, high)))
        return builder.extract_element(value, INT32(0))

    return vector.dtype, emit


@primitive
def least(vector: Any) -> Any:
    """The smallest of the lanes, which are integers."""
    name = "vector.reduce.smin" if vector.is_signed else "vector.reduce.umin"
    return vector.dtype, lambda _, builder, value: call_llvm(
        builder, name, value.type.element, value
    )


@primitive
def where(mask: Any, chosen: Any, otherwise: Any) -> Any:
    """`chosen` in the lanes where the mask holds. One of the two may be a number."""
    vector = _shared_type(chosen, otherwise)

    def emit(context: Any, builder: Any, condition: Any, first: Any, second: Any) -> Any:
        first = as_vector(context, builder, first, chosen, vector)
        return builder.select(
            condition, first, as_vector(context, builder, second, otherwise, vector)
        )

    return vector, emit


def shuffle(order: Callable[[int], Sequence[int]]) -> Callable[..., Vector]:
    """Make a function of two vectors that picks `order(lanes)` from them, laid end to end."""

    def shuffled(first: Any, second: Any) -> Any:
        lanes = order(_shared_type(first, second).lanes)
        result = VectorType(first.dtype, len(lanes))
        return result, lambda _, builder, one, other: pick_lanes(builder, one, other, lanes)

    return primitive(shuffled)


# Of one vector, which is given twice.
evens = shuffle(lambda lanes: range(0, lanes, 2))
odds = shuffle(lambda lanes: range(1, lanes, 2))


def _lanewise(
    function: Callable[..., Any], emit: Callable[..., Any], compares: bool = False
) -> None:
    """Teach numba a function of two operands, of which one at least is a vector."""

    def result_type(left: Any, right: Any) -> VectorType | None:
        if not isinstance(left, VectorType) and not isinstance(right, VectorType):
            return None
        vector = _shared_type(left, right)
        return VectorType(types.boolean, vector.lanes) if compares else vector

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        vector = _shared_type(*signature.args)
        operands = zip(values, signature.args, strict=True)
        return emit(
            builder, vector, *(as_vector(context, builder, *each, vector) for each in operands)
        )

    type_callable(function)(lambda _: result_type)
    for operands in (
        (VectorType, VectorType),
        (VectorType, types.Number),
        (types.Number, VectorType),
    ):
        lower_builtin(function, *operands)(lower)


def _instruction(signed: str, unsigned: str = "", floating: str = "") -> Callable[..., Any]:
    def emit(builder: Any, vector: VectorType, first: Any, second: Any) -> Any:
        if vector.is_float:
            return getattr(builder, floating)(first, second, flags=("contract",))
        return getattr(builder, signed if vector.is_signed else unsigned or signed)(first, second)

    return emit


def _comparison(symbol: str) -> Callable[..., Any]:
    def emit(builder: Any, vector: VectorType, first: Any, second: Any) -> Any:
        if vector.is_float:
            return builder.fcmp_ordered(symbol, first, second)
        compare = builder.icmp_signed if vector.is_signed else builder.icmp_unsigned
        return compare(symbol, first, second)

    return emit


def _extreme(symbol: str) -> Callable[..., Any]:
    def emit(builder: Any, vector: VectorType, first: Any, second: Any) -> Any:
        return builder.select(_comparison(symbol)(builder, vector, first, second), first, second)

    return emit


def minimum(left: Vector, right: Vector) -> Vector:
    raise TypeError("vectors exist only inside kernels")


def maximum(left: Vector, right: Vector) -> Vector:
    raise TypeError("vectors exist only inside kernels")


def _define_operators() -> None:
    arithmetic = {
        "add": _instruction("add", floating="fadd"),
        "sub": _instruction("sub", floating="fsub"),
        "mul": _instruction("mul", floating="fmul"),
        "truediv": _instruction("", floating="fdiv"),
        "and": _instruction("and_"),
        "or": _instruction("or_"),
        "xor": _instruction("xor"),
        "lshift": _instruction("shl"),
        "rshift": _instruction("ashr", unsigned="lshr"),
    }
    for name, emit in arithmetic.items():
        _lanewise(getattr(operator, f"__{name}__"), emit)
        _lanewise(getattr(operator, f"__i{name}__"), emit)
    comparisons = {"lt": "<", "le": "<=", "eq": "==", "ne": "!=", "ge": ">=", "gt": ">"}
    for name, symbol in comparisons.items():
        _lanewise(getattr(operator, name), _comparison(symbol), compares=True)
    _lanewise(minimum, _extreme("<"))
    _lanewise(maximum, _extreme(">"))


_define_operators()
