"""Vectors of eight lanes for kernels: float32, int32 and masks.

They are LLVM's own vectors, so a kernel is vector code on every CPU that has any, whatever the
optimiser thinks of its loops. Each operation is IEEE's, lane by lane, with no reassociation and no
fused multiply-add, so all CPUs give the same bits.

    floats    + - * /   abs   < <= > >= == !=
    integers  + - *   & | ^ << >>   < <= > >= == !=     they wrap, and >> brings in zeros
    masks     & | ^ ~

A plain number beside a vector is spread over the lanes. None of this can be called from Python.
"""

import operator
from collections.abc import Callable
from typing import Any, TypeAlias

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.typing.templates import AbstractTemplate, infer_global
from numba.extending import intrinsic, lower_builtin, models, register_model

WIDTH = 8

Floats: TypeAlias = Any
Integers: TypeAlias = Any
Mask: TypeAlias = Any
Single: TypeAlias = Any
"""One float32, as a lane holds it."""

_INT32 = ir.IntType(32)


class _Vector(types.Type):
    def __init__(self, element: Any):
        self.element = element
        super().__init__(f"Lanes({element})")


_FLOATS = _Vector(types.float32)
_INTEGERS = _Vector(types.int32)
_MASK = _Vector(types.boolean)
_IN_LLVM = {
    _FLOATS: ir.VectorType(ir.FloatType(), WIDTH),
    _INTEGERS: ir.VectorType(_INT32, WIDTH),
    _MASK: ir.VectorType(ir.IntType(1), WIDTH),
}


@register_model(_Vector)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, vector: _Vector):
        super().__init__(manager, vector, _IN_LLVM[vector])


def _common(*operands: Any) -> _Vector | None:
    """The one kind of vector among these types, if all the others are numbers that fit its lanes."""
    vectors = {operand for operand in operands if isinstance(operand, _Vector)}
    if len(vectors) != 1:
        return None
    vector = vectors.pop()
    fitting = {_FLOATS: types.Number, _INTEGERS: types.Integer, _MASK: types.Boolean}[vector]
    if all(isinstance(operand, _Vector | fitting) for operand in operands):
        return vector
    return None


def _shuffle(builder: Any, first: Any, second: Any, picks: list[int]) -> Any:
    return builder.shuffle_vector(first, second, ir.Constant(ir.VectorType(_INT32, WIDTH), picks))


def _as_vector(context: Any, builder: Any, value: Any, given: Any, vector: _Vector) -> Any:
    if given == vector:
        return value
    number = context.cast(builder, value, given, vector.element)
    first = builder.insert_element(ir.Constant(_IN_LLVM[vector], None), number, _INT32(0))
    return _shuffle(builder, first, first, [0] * WIDTH)


def _operands(context: Any, builder: Any, given: Any, values: Any) -> list[Any]:
    vector = _common(*given)
    assert vector
    return [_as_vector(context, builder, *pair, vector) for pair in zip(values, given, strict=True)]


def _define(function: Any, arity: int, emitters: dict[_Vector, Any], result: _Vector | None = None) -> None:
    """Teach Numba an operator, with what to emit for each kind of vector that has it."""

    class Typing(AbstractTemplate):
        def generic(self, given: Any, _keywords: Any) -> Any:
            vector = _common(*given)
            if vector and vector in emitters and len(given) == arity:
                return (result or vector)(*given)
            return None

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        vector = _common(*signature.args)
        assert vector
        return emitters[vector](builder, *_operands(context, builder, signature.args, values))

    infer_global(function)(Typing)
    lower_builtin(function, *[_Vector] * arity)(lower)
    if arity == 2:
        for plain in (types.Number, types.Boolean):
            lower_builtin(function, _Vector, plain)(lower)
            lower_builtin(function, plain, _Vector)(lower)


def _llvm_function(name: str) -> Callable[[Any, Any], Any]:
    def emit(builder: Any, value: Any) -> Any:
        shape = ir.FunctionType(value.type, [value.type])
        function = cgutils.get_or_insert_function(builder.module, shape, f"llvm.{name}.v{WIDTH}f32")
        return builder.call(function, [value])

    return emit


def _comparisons(symbol: str) -> dict[_Vector, Any]:
    """As in Python, NaN is unequal to everything, and fails every other comparison."""
    of_floats = ir.IRBuilder.fcmp_unordered if symbol == "!=" else ir.IRBuilder.fcmp_ordered
    return {
        _FLOATS: lambda builder, left, right: of_floats(builder, symbol, left, right),
        _INTEGERS: lambda builder, left, right: builder.icmp_signed(symbol, left, right),
    }


def _define_operators() -> None:
    emit = ir.IRBuilder
    arithmetic = {
        "add": {_FLOATS: emit.fadd, _INTEGERS: emit.add},
        "sub": {_FLOATS: emit.fsub, _INTEGERS: emit.sub},
        "mul": {_FLOATS: emit.fmul, _INTEGERS: emit.mul},
        "truediv": {_FLOATS: emit.fdiv},
        "and_": {_INTEGERS: emit.and_, _MASK: emit.and_},
        "or_": {_INTEGERS: emit.or_, _MASK: emit.or_},
        "xor": {_INTEGERS: emit.xor, _MASK: emit.xor},
        "lshift": {_INTEGERS: emit.shl},
        "rshift": {_INTEGERS: emit.lshr},
    }
    for name, emitters in arithmetic.items():
        _define(getattr(operator, name), 2, emitters)
        _define(getattr(operator, f"i{name.rstrip('_')}"), 2, emitters)
    for name, symbol in {"lt": "<", "le": "<=", "gt": ">", "ge": ">=", "eq": "==", "ne": "!="}.items():
        _define(getattr(operator, name), 2, _comparisons(symbol), _MASK)
    _define(operator.neg, 1, {_FLOATS: emit.fneg, _INTEGERS: emit.neg})
    _define(operator.invert, 1, {_MASK: emit.not_, _INTEGERS: emit.not_})
    _define(abs, 1, {_FLOATS: _llvm_function("fabs")})


_define_operators()


@intrinsic
def spread(_typing: Any, number: Any) -> Any:
    """A number in every lane: floats from a float, integers from an integer, a mask from a bool."""
    vector = _FLOATS
    if isinstance(number, types.Integer):
        vector = _INTEGERS
    elif isinstance(number, types.Boolean):
        vector = _MASK

    def emit(context: Any, builder: Any, _signature: Any, values: Any) -> Any:
        return _as_vector(context, builder, values[0], number, vector)

    return vector(number), emit


@intrinsic
def lane_numbers(_typing: Any) -> Any:
    """The integers 0 to 7."""
    return _INTEGERS(), lambda *_: ir.Constant(_IN_LLVM[_INTEGERS], list(range(WIDTH)))


@intrinsic
def where(_typing: Any, mask: Any, chosen: Any, other: Any) -> Any:
    """`chosen` in the lanes where the mask is true, and `other` in the rest. One of them may be a number."""
    vector = _common(chosen, other)

    def emit(context: Any, builder: Any, _signature: Any, values: Any) -> Any:
        return builder.select(values[0], *_operands(context, builder, (chosen, other), values[1:]))

    return (vector(mask, chosen, other), emit) if vector and mask == _MASK else None


def _extreme(symbol: str, left: Any, right: Any) -> Any:
    vector = _common(left, right)
    if vector is None:
        return None

    def emit(context: Any, builder: Any, _signature: Any, values: Any) -> Any:
        operands = _operands(context, builder, (left, right), values)
        return builder.select(_comparisons(symbol)[vector](builder, *operands), *operands)

    return vector(left, right), emit


@intrinsic
def minimum(_typing: Any, left: Any, right: Any) -> Any:
    """The lesser in each lane; `right` where either is NaN."""
    return _extreme("<", left, right)


@intrinsic
def maximum(_typing: Any, left: Any, right: Any) -> Any:
    """The greater in each lane; `right` where either is NaN."""
    return _extreme(">", left, right)


def _conversion(given: Any, wanted: _Vector, result: _Vector, emitter: Any) -> Any:
    def emit(_context: Any, builder: Any, _signature: Any, values: Any) -> Any:
        return emitter(builder, values[0], _IN_LLVM[result])

    return (result(given), emit) if given == wanted else None


@intrinsic
def sqrt(_typing: Any, floats: Any) -> Any:
    """The correctly rounded square root."""
    return _conversion(floats, _FLOATS, _FLOATS, lambda builder, x, _: _llvm_function("sqrt")(builder, x))


@intrinsic
def to_floats(_typing: Any, integers: Any) -> Any:
    """The nearest floats to signed integers."""
    return _conversion(integers, _INTEGERS, _FLOATS, ir.IRBuilder.sitofp)


@intrinsic
def to_integers(_typing: Any, floats: Any) -> Any:
    """Rounded towards zero. The floats must fit an int32, so limit them first."""
    return _conversion(floats, _FLOATS, _INTEGERS, ir.IRBuilder.fptosi)


@intrinsic
def view_as_integers(_typing: Any, floats: Any) -> Any:
    """The bits of floats."""
    return _conversion(floats, _FLOATS, _INTEGERS, ir.IRBuilder.bitcast)


@intrinsic
def view_as_floats(_typing: Any, integers: Any) -> Any:
    """The floats that have these bits."""
    return _conversion(integers, _INTEGERS, _FLOATS, ir.IRBuilder.bitcast)


@intrinsic
def bits_of(_typing: Any, mask: Any) -> Any:
    """A mask as an integer, with lane 0 in its lowest bit."""

    def emit(_context: Any, builder: Any, _signature: Any, values: Any) -> Any:
        return builder.zext(builder.bitcast(values[0], ir.IntType(WIDTH)), ir.IntType(64))

    return (types.int64(mask), emit) if mask == _MASK else None


@intrinsic
def lowest_bit(_typing: Any, bits: Any) -> Any:
    """The first lane among `bits_of` a mask, which must have one."""

    def emit(_context: Any, builder: Any, _signature: Any, values: Any) -> Any:
        return builder.cttz(values[0], cgutils.true_bit)

    return types.int64(types.int64), emit


@intrinsic
def any_of(_typing: Any, mask: Any) -> Any:
    """Whether the mask is true in any lane."""

    def emit(_context: Any, builder: Any, _signature: Any, values: Any) -> Any:
        bits = builder.bitcast(values[0], ir.IntType(WIDTH))
        return builder.icmp_unsigned("!=", bits, bits.type(0))

    return (types.boolean(mask), emit) if mask == _MASK else None


@intrinsic
def least_of(_typing: Any, integers: Any) -> Any:
    """The least of the lanes' integers."""

    def emit(_context: Any, builder: Any, _signature: Any, values: Any) -> Any:
        shape = ir.FunctionType(_INT32, [values[0].type])
        function = cgutils.get_or_insert_function(
            builder.module, shape, f"llvm.vector.reduce.smin.v{WIDTH}i32"
        )
        return builder.call(function, values)

    return (types.int32(integers), emit) if integers == _INTEGERS else None


@intrinsic
def lane_of(_typing: Any, vector: Any, lane: Any) -> Any:
    """The number in one lane."""

    def emit(_context: Any, builder: Any, _signature: Any, values: Any) -> Any:
        return builder.extract_element(*values)

    return vector.element(vector, types.int64), emit


@intrinsic
def pick(_typing: Any, floats: Any, lanes: Any) -> Any:
    """Lane i takes the float in lane `lanes[i]`, which must be 0 to 7."""

    def emit(context: Any, builder: Any, _signature: Any, values: Any) -> Any:
        # LLVM has no portable form of this, and in a loop it does not find the instruction by itself.
        _triple, _cpu, features = context.codegen().magic_tuple()
        if "+avx2" in features.split(","):
            shape = ir.FunctionType(values[0].type, [value.type for value in values])
            permute = cgutils.get_or_insert_function(builder.module, shape, "llvm.x86.avx2.permps")
            return builder.call(permute, values)
        picked = values[0]
        for lane in map(_INT32, range(WIDTH)):
            number = builder.extract_element(values[0], builder.extract_element(values[1], lane))
            picked = builder.insert_element(picked, number, lane)
        return picked

    return (floats(floats, lanes), emit) if (floats, lanes) == (_FLOATS, _INTEGERS) else None


def _vector_in(array: Any) -> _Vector | None:
    if not isinstance(array, types.Array) or array.layout != "C":
        return None
    return {types.float32: _FLOATS, types.int32: _INTEGERS, types.uint32: _INTEGERS}.get(array.dtype)


def _address(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    """Of the element at an index, whose missing last places are 0."""
    array, index = signature.args[:2]
    given = [(values[1], index)]
    if isinstance(index, types.BaseTuple):
        given = list(zip(cgutils.unpack_tuple(builder, values[1]), index, strict=True))
    places = [context.cast(builder, value, kind, types.intp) for value, kind in given]
    places += [context.get_constant(types.intp, 0)] * (array.ndim - len(places))
    opened = context.make_array(array)(context, builder, values[0])
    return cgutils.get_item_pointer(context, builder, array, opened, places)


@intrinsic
def load(_typing: Any, array: Any, index: Any) -> Any:
    """Eight numbers of a C-ordered array, from `array[index]` on. No bound is checked."""
    vector = _vector_in(array)
    if vector is None:
        return None

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        address = _address(context, builder, signature, values)
        return builder.load(builder.bitcast(address, _IN_LLVM[vector].as_pointer()), align=4)

    return vector(array, index), emit


@intrinsic
def load_where(_typing: Any, mask: Any, array: Any, index: Any) -> Any:
    """As `load` of floats, with 0 where the mask is false. Those lanes are not read, and may be out of bounds."""

    def emit(context: Any, builder: Any, _signature: Any, values: Any) -> Any:
        floats = _IN_LLVM[_FLOATS]
        address = _address(context, builder, _FLOATS(array, index), values[1:])
        operands = [builder.bitcast(address, floats.as_pointer()), _INT32(4), values[0], floats(None)]
        shape = ir.FunctionType(floats, [operand.type for operand in operands])
        function = cgutils.get_or_insert_function(builder.module, shape, f"llvm.masked.load.v{WIDTH}f32.p0")
        return builder.call(function, operands)

    return (_FLOATS(mask, array, index), emit) if mask == _MASK and _vector_in(array) == _FLOATS else None


@intrinsic
def store(_typing: Any, array: Any, index: Any, vector: Any) -> Any:
    """Write eight numbers where `load` would read them."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        address = _address(context, builder, signature, values)
        builder.store(values[2], builder.bitcast(address, _IN_LLVM[vector].as_pointer()), align=4)
        return context.get_dummy_value()

    return (types.none(array, index, vector), emit) if _vector_in(array) == vector else None


@intrinsic
def prefetch(_typing: Any, array: Any, index: Any, offset: Any = 0) -> Any:
    """Ask for the memory `offset` bytes past `array[index]` ahead of its use. Out of bounds does no harm."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        address = builder.bitcast(_address(context, builder, signature, values), cgutils.voidptr_t)
        if isinstance(offset, types.Integer):
            address = builder.gep(address, [values[2]])
        shape = ir.FunctionType(ir.VoidType(), [address.type, _INT32, _INT32, _INT32])
        function = cgutils.get_or_insert_function(builder.module, shape, "llvm.prefetch.p0")
        for_reading, into_every_cache, of_data = _INT32(0), _INT32(3), _INT32(1)
        builder.call(function, [address, for_reading, into_every_cache, of_data])
        return context.get_dummy_value()

    return types.none(array, index, offset if isinstance(offset, types.Type) else types.Omitted(0)), emit


@intrinsic
def transpose(_typing: Any, rows: Any) -> Any:
    """A tuple of eight vectors, with lane j of vector i moved to lane i of vector j."""

    def emit(context: Any, builder: Any, _signature: Any, values: Any) -> Any:
        vectors = cgutils.unpack_tuple(builder, values[0])
        # Each round swaps one bit of the vector's number with the same bit of the lane's.
        for bit in (4, 2, 1):
            low = [WIDTH + lane - bit if lane & bit else lane for lane in range(WIDTH)]
            high = [pick + bit for pick in low]
            for row in (row for row in range(WIDTH) if not row & bit):
                pair = vectors[row], vectors[row + bit]
                vectors[row] = _shuffle(builder, *pair, low)
                vectors[row + bit] = _shuffle(builder, *pair, high)
        return context.make_tuple(builder, rows, vectors)

    return (rows(rows), emit) if isinstance(rows, types.UniTuple) and len(rows) == WIDTH else None
