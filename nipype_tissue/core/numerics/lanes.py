"""Eight float32 values at a time, for the loops that LLVM does not vectorise well by itself.

Inside a kernel, lanes take ``+ - * /`` with each other and with numbers. They are LLVM's portable vectors:
one register with AVX, two with NEON or SSE. Arrays are C-contiguous and indexed as if they were flat.
``NUMBA_BOUNDSCHECK=1`` checks these accesses too.
"""

import operator
from collections.abc import Callable
from typing import Any, TypeAlias

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.imputils import impl_ret_borrowed
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

from .jit import inline

Lanes: TypeAlias = Any
WIDTH = 8

_INT = ir.IntType(32)
_FLOATS, _INTS = ir.VectorType(ir.FloatType(), WIDTH), ir.VectorType(_INT, WIDTH)


class _LanesType(types.Type):
    def __init__(self) -> None:
        super().__init__("Lanes")


_LANES = _LanesType()
_PAIR = types.UniTuple(_LANES, 2)
register_model(_LanesType)(lambda manager, kind: models.PrimitiveModel(manager, kind, _FLOATS))


def _constants(values: Any) -> Any:
    return ir.Constant(ir.VectorType(_INT, len(values)), list(values))


def _repeat(builder: Any, value: Any) -> Any:
    single = builder.insert_element(ir.VectorType(value.type, WIDTH)(ir.Undefined), value, _INT(0))
    return builder.shuffle_vector(single, single, _INTS(None))


def _call(builder: Any, name: str, *arguments: Any, result: Any = _FLOATS) -> Any:
    kind = ir.FunctionType(result, [argument.type for argument in arguments])
    return builder.call(cgutils.get_or_insert_function(builder.module, kind, name), arguments)


def _elementwise(build: Callable[..., Any]) -> Callable[..., Any]:
    """The code of ``build(builder, *vectors)``, with numbers repeated in every lane."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        vectors = (
            value if kind == _LANES else _repeat(builder, context.cast(builder, value, kind, types.float32))
            for value, kind in zip(arguments, signature.args, strict=True)
        )
        return build(builder, *vectors)

    return generate


def _define(instruction: str, *operators: Any) -> None:
    for function in operators:
        type_callable(function)(lambda _: lambda a, b: _LANES if _LANES in (a, b) else None)
        for kinds in (_LanesType, _LanesType), (_LanesType, types.Number), (types.Number, _LanesType):
            lower_builtin(function, *kinds)(_elementwise(getattr(ir.IRBuilder, instruction)))


_define("fadd", operator.add, operator.iadd)
_define("fsub", operator.sub, operator.isub)
_define("fmul", operator.mul, operator.imul)
_define("fdiv", operator.truediv, operator.itruediv)


@intrinsic
def repeated(_: Any, number: Any) -> Any:
    """One number in every lane."""
    return _LANES(number), _elementwise(lambda builder, vector: vector)


@intrinsic
def counting(_: Any, first: Any) -> Any:
    """first, first + 1, ..."""
    return _LANES(first), _elementwise(lambda builder, x: builder.fadd(x, _FLOATS(list(range(WIDTH)))))


@intrinsic
def floor(_: Any, x: Any) -> Any:
    return _LANES(x), _elementwise(lambda builder, x: _call(builder, "llvm.floor.v8f32", x))


@intrinsic
def absolute(_: Any, x: Any) -> Any:
    return _LANES(x), _elementwise(lambda builder, x: _call(builder, "llvm.fabs.v8f32", x))


@intrinsic
def root(_: Any, x: Any) -> Any:
    return _LANES(x), _elementwise(lambda builder, x: _call(builder, "llvm.sqrt.v8f32", x))


@intrinsic
def summed(_: Any, lanes: Any) -> Any:
    """The sum of the eight."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        (vector,) = arguments
        for step in 4, 2, 1:
            others = _constants([lane ^ step for lane in range(WIDTH)])
            vector = builder.fadd(vector, builder.shuffle_vector(vector, vector, others))
        return builder.extract_element(vector, _INT(0))

    return types.float32(_LANES), generate


def _choice(comparison: str) -> Callable[..., Any]:
    return _elementwise(lambda code, a, b, yes, no: code.select(code.fcmp_ordered(comparison, a, b), yes, no))


@intrinsic
def if_less(_: Any, a: Any, b: Any, yes: Any, no: Any) -> Any:
    """``yes if a < b else no``, in each lane."""
    return _LANES(a, b, yes, no), _choice("<")


@intrinsic
def if_equal(_: Any, a: Any, b: Any, yes: Any, no: Any) -> Any:
    """``yes if a == b else no``, in each lane."""
    return _LANES(a, b, yes, no), _choice("==")


@inline
def exp(x: Lanes) -> Lanes:
    """exp(x) for x <= 0, to 1e-5, as a 64th power of a short series."""
    t = if_less(x, -40, -40, x) * (1 / 64)
    y = 1 + t * (1 + t * (0.5 + t * (1 / 6 + t * (1 / 24 + t * (1 / 120)))))
    for _ in range(6):
        y *= y
    return y


def _shuffled(*orders: Any) -> Callable[..., Any]:
    """The code of two new vectors, each with these of the sixteen lanes of two others."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        vectors = [builder.shuffle_vector(*arguments, _constants(order)) for order in orders]
        return context.make_tuple(builder, signature.return_type, vectors)

    return generate


@intrinsic
def interleave(_: Any, evens: Any, odds: Any) -> Any:
    """Sixteen values that come from each in turn."""
    return _PAIR(_LANES, _LANES), _shuffled((0, 8, 1, 9, 2, 10, 3, 11), (4, 12, 5, 13, 6, 14, 7, 15))


@intrinsic
def deinterleave(_: Any, first: Any, second: Any) -> Any:
    """The even and the odd ones of sixteen values."""
    return _PAIR(_LANES, _LANES), _shuffled(range(0, 16, 2), range(1, 16, 2))


def _holds(array: Any, *kinds: Any) -> bool:
    return isinstance(array, types.Array) and array.layout == "C" and array.dtype in kinds


def _field_of(context: Any, builder: Any, kind: Any, array: Any, name: str) -> Any:
    """An array's ``data`` or ``nitems``. ``make_array`` would copy every field, which slows the compiler."""
    return context.data_model_manager[kind].get(builder, array, name)


def _address(context: Any, builder: Any, kind: Any, array: Any, at: Any, item: Any, count: Any) -> Any:
    """A pointer to ``item``, which spans ``count`` values of the array from ``at``."""
    if context.enable_boundscheck:
        end = builder.add(at, at.type(count) if isinstance(count, int) else count)
        for index in at, builder.sub(end, at.type(1)):
            cgutils.do_boundscheck(
                context, builder, index, _field_of(context, builder, kind, array, "nitems")
            )
    data = _field_of(context, builder, kind, array, "data")
    return builder.bitcast(builder.gep(data, [at], inbounds=True), item.as_pointer())


@intrinsic
def flattened(_: Any, array: Any) -> Any:
    """``array.ravel()``, which numba takes a tenth of a second to compile."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        view = context.make_array(signature.return_type)(context, builder)
        for name in "meminfo", "parent", "nitems", "itemsize", "data":
            setattr(view, name, _field_of(context, builder, array, arguments[0], name))
        view.shape, view.strides = (cgutils.pack_array(builder, [n]) for n in (view.nitems, view.itemsize))
        return impl_ret_borrowed(context, builder, signature.return_type, view._getvalue())

    return (array.copy(ndim=1)(array), generate) if _holds(array, array.dtype) else None


@intrinsic
def prefetch(_: Any, array: Any, at: Any) -> Any:
    """Have a value brought into the cache. ``at`` may lie beyond the array."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        data = _field_of(context, builder, array, arguments[0], "data")
        place = builder.bitcast(builder.gep(data, [arguments[1]]), cgutils.voidptr_t)
        kind = ir.FunctionType(ir.VoidType(), [place.type, _INT, _INT, _INT])
        hint = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
        builder.call(hint, [place, _INT(0), _INT(3), _INT(1)])  # to read, soon, data

    return types.void(array, types.intp), generate


@intrinsic
def load(_: Any, array: Any, at: Any) -> Any:
    """The values from ``at`` on."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.load(
            _address(context, builder, array, arguments[0], arguments[1], _FLOATS, WIDTH), align=4
        )

    return (_LANES(array, types.intp), generate) if _holds(array, types.float32) else None


def _first_lanes(builder: Any, count: Any) -> Any:
    """The mask of that many lanes, which is less than all."""
    numbers = ir.Constant(ir.VectorType(count.type, WIDTH), list(range(WIDTH)))
    return builder.icmp_signed("<", numbers, _repeat(builder, count))


@intrinsic
def load_safely(_: Any, array: Any, at: Any) -> Any:
    """As :func:`load`, but lanes beyond the array's end repeat its last value."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        values, first = arguments
        size = _field_of(context, builder, array, values, "nitems")
        room, result = builder.sub(size, first), cgutils.alloca_once(builder, _FLOATS)
        with builder.if_else(builder.icmp_signed(">=", room, room.type(WIDTH)), likely=True) as (whole, part):
            with whole:
                place = _address(context, builder, array, values, first, _FLOATS, WIDTH)
                builder.store(builder.load(place, align=4), result)
            with part:
                last = builder.sub(size, size.type(1))
                start = builder.select(builder.icmp_signed("<", first, last), first, last)
                place = _address(context, builder, array, values, start, _FLOATS, 1)
                fill = builder.load(_address(context, builder, array, values, last, _FLOATS.element, 1))
                lanes = _first_lanes(builder, room), _repeat(builder, fill)
                builder.store(_call(builder, "llvm.masked.load.v8f32.p0", place, _INT(4), *lanes), result)
        return builder.load(result)

    return (_LANES(array, types.intp), generate) if _holds(array, types.float32) else None


@intrinsic
def store(_: Any, array: Any, at: Any, lanes: Any) -> Any:
    """Write the lanes from ``at`` on."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        values, first, vector = arguments
        # Or LLVM turns "keep what was there unless..." into a masked store, which is very slow on AMD.
        vector = _call(builder, "llvm.arithmetic.fence.v8f32", vector)
        builder.store(vector, _address(context, builder, array, values, first, _FLOATS, WIDTH), align=4)

    return (types.void(array, types.intp, _LANES), generate) if _holds(array, types.float32) else None


@intrinsic
def store_first(_: Any, array: Any, at: Any, lanes: Any, room: Any) -> Any:
    """Write no more than ``room`` of the lanes, for the end of a row."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        values, first, vector, count = arguments
        fits = builder.icmp_signed(">=", count, count.type(WIDTH))
        with builder.if_else(fits, likely=True) as (whole, part):
            with whole:
                place = _address(context, builder, array, values, first, _FLOATS, WIDTH)
                builder.store(vector, place, align=4)
            with part, builder.if_then(builder.icmp_signed(">", count, count.type(0))):
                place = _address(context, builder, array, values, first, _FLOATS, count)
                masked = vector, place, _INT(4), _first_lanes(builder, count)
                _call(builder, "llvm.masked.store.v8f32.p0", *masked, result=ir.VoidType())

    signature = types.void(array, types.intp, _LANES, types.intp)
    return (signature, generate) if _holds(array, types.float32) else None


@intrinsic
def store_cells(_: Any, cells: Any, at: Any, i: Any, j: Any, k: Any, n1: Any, n2: Any) -> Any:
    """Write ``(i * n1 + j) * n2 + k``, of lanes that hold whole numbers, to a uint32 array."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        index, *others = (builder.fptosi(vector, _INTS) for vector in arguments[2:5])
        for other, size in zip(others, arguments[5:], strict=True):
            index = builder.add(builder.mul(index, _repeat(builder, size)), other)
        builder.store(
            index, _address(context, builder, cells, arguments[0], arguments[1], _INTS, WIDTH), align=4
        )

    signature = types.void(cells, types.intp, _LANES, _LANES, _LANES, types.uint32, types.uint32)
    return (signature, generate) if _holds(cells, types.uint32) else None


def _scattered(
    context: Any, builder: Any, signature: Any, arguments: Any, item: Any, count: int
) -> list[Any]:
    """Each lane's item. Separate loads are quicker than the gather instructions of most processors."""
    (array, _, cells, _), (values, offset, indices, at) = signature.args, arguments
    items = []
    for lane in range(WIDTH):
        cell = builder.load(
            _address(context, builder, cells, indices, builder.add(at, at.type(lane)), _INT, 1)
        )
        index = builder.add(offset, builder.zext(cell, at.type))
        items.append(builder.load(_address(context, builder, array, values, index, item, count), align=4))
    return items


def _vector(builder: Any, items: list[Any]) -> Any:
    vector = ir.VectorType(items[0].type, len(items))(ir.Undefined)
    for lane, item in enumerate(items):
        vector = builder.insert_element(vector, item, _INT(lane))
    return vector


@intrinsic
def gather_pairs(_: Any, array: Any, offset: Any, cells: Any, at: Any) -> Any:
    """``array[offset + cell]`` and the value after it, for the cells from ``at`` on."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        pairs = _scattered(context, builder, signature, arguments, ir.DoubleType(), 2)
        # In this order, no value has to cross between the halves of an AVX register.
        low, high = (
            builder.bitcast(_vector(builder, [pairs[lane] for lane in lanes]), _FLOATS)
            for lanes in ((0, 1, 4, 5), (2, 3, 6, 7))
        )
        split = _shuffled((0, 2, 8, 10, 4, 6, 12, 14), (1, 3, 9, 11, 5, 7, 13, 15))
        return split(context, builder, signature, (low, high))

    signature = _PAIR(array, types.intp, cells, types.intp)
    return (signature, generate) if _holds(array, types.float32) and _holds(cells, types.uint32) else None
