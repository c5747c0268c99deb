"""A number type for kernels that holds four cells at once, as the CPU's vector registers do.

The compiler vectorises only simple loops by itself. With `Lanes`, a kernel is written as for one
cell, and is vectorised whatever it does. Arithmetic, comparisons, abs, min and max work as on
floats, and mix with them. The functions here exist only inside kernels.

A bundled field, as in `runtime.bundles`, gives four cells of all its loads. In arithmetic with such
values, a cell's single number stands for each load, and takes their precision.
"""

import functools
import math
import operator
from collections.abc import Callable
from typing import Any, TypeAlias

from llvmlite import ir
from numba import types
from numba.extending import lower_builtin, lower_cast, models, register_model

from petscnet.runtime.numba_internals import SAFE_CONVERSION, declare_typing

WIDTH = 4
Lanes: TypeAlias = Any  # for annotations
Mask: TypeAlias = Any

_ITEMS = {1: ir.IntType(1), 32: ir.FloatType(), 64: ir.DoubleType()}  # by their bits
_REALS, _BITS = ir.VectorType(_ITEMS[64], WIDTH), ir.VectorType(ir.IntType(64), WIDTH)
_INDEX = ir.IntType(32)
_ALL = range(WIDTH)
_FRACTION_BITS, _BIAS = 52, 1023


class _Vector(types.Type):
    def __init__(self, loads: int, bits: int) -> None:
        super().__init__(f"Lanes{loads}x{bits}")
        self.loads, self.bits = loads, bits
        self.machine_type = ir.VectorType(_ITEMS[bits], WIDTH * loads)

    def holds(self, other: Any) -> bool:
        if isinstance(other, _Vector):
            return other.bits > 1 and (other.loads, other.bits) <= (self.loads, self.bits)
        return isinstance(other, types.Number if self.bits > 1 else types.Boolean)

    def can_convert_from(self, context: Any, other: Any) -> Any:
        return SAFE_CONVERSION if self.holds(other) else None

    def unify(self, context: Any, other: Any) -> Any:
        return self if self.holds(other) else None


_lanes, _mask = _Vector(1, 64), _Vector(1, 1)
register_model(_Vector)(
    lambda manager, kind: models.PrimitiveModel(manager, kind, kind.machine_type)
)


def _common(*kinds: Any) -> _Vector:
    """The type that holds all of them."""
    numbers = [each for each in kinds if isinstance(each, _Vector) and each != _mask]
    return max([_lanes, *numbers], key=lambda each: (each.loads, each.bits))


def _kind_in(array: Any) -> _Vector:
    if isinstance(array.dtype, types.Record):
        numbers = array.dtype.typeof("loads")
        return _Vector(numbers.nitems, numbers.dtype.bitwidth)
    return _mask if array.dtype == types.uint8 else _lanes


@lower_cast(types.Number, _Vector)
@lower_cast(types.Boolean, _Vector)
def _from_scalar(context: Any, code: Any, source: Any, target: Any, value: Any) -> Any:
    item = {1: types.boolean, 32: types.float32, 64: types.float64}[target.bits]
    value = context.cast(code, value, source, item)
    first = code.insert_element(target.machine_type(None), value, _INDEX(0))
    return _shuffle(code, first, first, [0] * target.machine_type.count)


@lower_cast(_Vector, _Vector)
def _from_vector(context: Any, code: Any, source: Any, target: Any, value: Any) -> Any:
    return _for_each_load(code, _as_items(code, value, _ITEMS[target.bits]), target.loads)


def _as_items(code: Any, values: Any, item: Any) -> Any:
    if values.type.element == item:
        return values
    convert = code.fpext if item == _ITEMS[64] else code.fptrunc
    return convert(values, ir.VectorType(item, values.type.count))


def _for_each_load(code: Any, values: Any, loads: int) -> Any:
    if values.type.count == WIDTH * loads:
        return values
    return _shuffle(code, values, values, [lane for lane in _ALL for _ in range(loads)])


def _shuffle(code: Any, one: Any, other: Any, picks: list[int]) -> Any:
    return code.shuffle_vector(one, other, ir.VectorType(_INDEX, len(picks))(picks))


def _pick_cells(code: Any, one: Any, other: Any, cells: list[int]) -> Any:
    """The cells of `other` are numbered from WIDTH."""
    loads = one.type.count // WIDTH
    return _shuffle(code, one, other, [cell * loads + k for cell in cells for k in range(loads)])


def _llvm_function(code: Any, name: str, kind: Any) -> Any:
    return code.module.globals.get(name) or ir.Function(code.module, kind, name)


def _call(code: Any, name: str, value: Any) -> Any:
    kind = ir.FunctionType(_REALS, [_REALS])
    return code.call(_llvm_function(code, f"llvm.{name}.v{WIDTH}f64", kind), [value])


def _teach(function: Any, signature: Callable[..., Any], emit: Any, *patterns: Any) -> None:
    declare_typing(
        function, lambda given: signature(*given) if len(given) == len(patterns) else None
    )
    lower_builtin(function, *patterns)(emit)


def _extend(function: Any, result: Any, kind: Any, count: int, emit: Any) -> None:
    """One of Python's own functions, for arguments among which is a `kind`, or any `Lanes`."""

    def signature(*given: Any) -> Any:
        alike = kind or _common(*given)
        return (result or alike)(*[alike] * count) if alike in given else None

    _teach(
        function,
        signature,
        lambda context, code, signature, values: emit(code, *values),
        *[_Vector] * count,
    )


for _name, _opcode in {"add": "fadd", "sub": "fsub", "mul": "fmul", "truediv": "fdiv"}.items():
    for _each in (_name, f"i{_name}"):
        _extend(getattr(operator, _each), None, None, 2, getattr(ir.IRBuilder, _opcode))
for _name, _sign in {"lt": "<", "le": "<=", "gt": ">", "ge": ">="}.items():
    _extend(
        getattr(operator, _name), _mask, _lanes, 2, lambda c, *v, s=_sign: c.fcmp_ordered(s, *v)
    )
for _pick, _sign in ((min, ">"), (max, "<")):  # a NaN in the first argument stays, as in Python
    _extend(
        _pick, _lanes, _lanes, 2, lambda c, a, b, s=_sign: c.select(c.fcmp_ordered(s, a, b), b, a)
    )
_extend(operator.neg, None, None, 1, ir.IRBuilder.fneg)
_extend(abs, _lanes, _lanes, 1, lambda code, value: _call(code, "fabs", value))
_extend(operator.and_, _mask, _mask, 2, ir.IRBuilder.and_)
_extend(operator.or_, _mask, _mask, 2, ir.IRBuilder.or_)
_extend(operator.invert, _mask, _mask, 1, ir.IRBuilder.not_)


def _instruction(result: Any, *kinds: Any) -> Callable[[Any], Any]:
    """A new function. The decorated one emits its code, from the builder and the arguments.

    `_common` among the `kinds` stands for the type that holds all the arguments. An array comes as
    the pointer to its data, and a literal as its value.
    """

    def signature(*given: Any) -> Any:
        pairs = list(zip(kinds, given, strict=True))
        if all(isinstance(each, kind) for kind, each in pairs if isinstance(kind, type)):
            alike = _common(*(_kind_in(g) if isinstance(g, types.Array) else g for g in given))
            wanted = (
                each if isinstance(kind, type) else alike if kind is _common else kind
                for kind, each in pairs
            )
            return (result if isinstance(result, types.Type) else result(*given))(*wanted)

    def define(emit: Any) -> Any:
        def lower(context: Any, code: Any, signature: Any, values: Any) -> Any:
            def plain(kind: Any, value: Any) -> Any:
                if not isinstance(kind, types.Array):
                    return kind.literal_value if isinstance(kind, types.Literal) else value
                data, held = context.make_array(kind)(context, code, value).data, _kind_in(kind)
                item = ir.ArrayType(_ITEMS[held.bits], held.loads)
                return code.bitcast(data, item.as_pointer()) if held.loads > 1 else data

            value = emit(code, *map(plain, signature.args, values))
            return context.get_dummy_value() if value is None else value

        _teach(emit, signature, lower, *[types.Any] * len(kinds))
        return emit

    return define


def _address(code: Any, data: Any, i: Any) -> Any:
    item = data.type.pointee
    number, loads = (item.element, item.count) if isinstance(item, ir.ArrayType) else (item, 1)
    return code.bitcast(code.gep(data, [i]), ir.VectorType(number, WIDTH * loads).as_pointer())


def _read(code: Any, data: Any, i: Any) -> Any:
    return code.load(_address(code, data, i), align=1)


def _as_lanes(code: Any, values: Any) -> Any:
    if isinstance(values.type.element, ir.IntType):
        return code.icmp_unsigned("!=", values, values.type(None))
    return _as_items(code, values, _ITEMS[64]) if values.type.count == WIDTH else values


@_instruction(lambda array, i: _kind_in(array), types.Array, types.intp)
def load(code: Any, array: Any, i: Any) -> Any:
    """array.flat[i : i + WIDTH], unchecked. Bytes give a `Mask`."""
    return _as_lanes(code, _read(code, array, i))


@_instruction(lambda array, i: _kind_in(array), types.Array, types.intp)
def load_every_other(code: Any, array: Any, i: Any) -> Any:
    halves = _read(code, array, i), _read(code, array, code.add(i, i.type(WIDTH)))
    return _as_lanes(code, _pick_cells(code, *halves, [2 * lane for lane in _ALL]))


@_instruction(types.none, types.Array, types.intp, _common)
def store(code: Any, array: Any, i: Any, values: Any) -> None:
    address = _address(code, array, i)
    code.store(_as_items(code, values, address.type.pointee.element), address, align=1)


@_instruction(types.none, types.Array, types.intp)
def prefetch(code: Any, array: Any, i: Any) -> None:
    """Ask for array.flat[i] to be brought near. It need not exist."""
    address = code.bitcast(code.gep(array, [i]), ir.IntType(8).as_pointer())
    kind = ir.FunctionType(ir.VoidType(), [address.type, _INDEX, _INDEX, _INDEX])
    hints = [_INDEX(0), _INDEX(2), _INDEX(1)]  # to read, in level 2, as data
    code.call(_llvm_function(code, "llvm.prefetch.p0i8", kind), [address, *hints])


def _zeroed(code: Any, count: int, kind: Any) -> Any:
    with code.goto_entry_block():
        first = code.alloca(kind, size=count)
    for k in range(count):
        code.store(kind(None), code.gep(first, [_INDEX(k)]))
    return first


@_instruction(types.CPointer(_lanes), types.IntegerLiteral)
def registers(code: Any, count: Any) -> Any:
    """A few `Lanes` to index, all 0 at each call. `count` is a constant."""
    return _zeroed(code, count, _REALS)


@_instruction(lambda field, n: types.CPointer(_kind_in(field)), types.Array, types.IntegerLiteral)
def registers_for(code: Any, field: Any, count: Any) -> Any:
    """The same, for the values of a `field` in double precision, which may be bundled."""
    return _zeroed(code, count, _address(code, field, _INDEX(0)).type.pointee)


@_instruction(_common, _mask, _common, _common)
def where(code: Any, mask: Any, one: Any, other: Any) -> Any:
    return code.select(_for_each_load(code, mask, one.type.count // WIDTH), one, other)


@_instruction(lambda values: _Vector(_common(values).loads, 64), _common)
def double(code: Any, values: Any) -> Any:
    """In double precision."""
    return _as_items(code, values, _ITEMS[64])


def _add_loads(code: Any, values: Any) -> Any:
    while (count := values.type.count) > WIDTH:
        halves = (_shuffle(code, values, values, [*range(first, count, 2)]) for first in (0, 1))
        values = code.fadd(*halves)
    return _as_items(code, values, _ITEMS[64])


@_instruction(_lanes, _common)
def sum_of_loads(code: Any, values: Any) -> Any:
    return _add_loads(code, values)


@_instruction(_lanes, _lanes)
def sqrt(code: Any, values: Any) -> Any:
    return _call(code, "sqrt", values)


@_instruction(_lanes)
def lane_numbers(code: Any) -> Any:
    return _REALS([float(lane) for lane in _ALL])


@_instruction(types.float64, _lanes, types.intp)
def lane(code: Any, values: Any, number: Any) -> Any:
    return code.extract_element(values, number)


@_instruction(_common, _common, types.IntegerLiteral)
def in_each_lane(code: Any, values: Any, number: Any) -> Any:
    """One cell's values, for all four."""
    return _pick_cells(code, values, values, [number % WIDTH] * WIDTH)


@_instruction(_common, _common)
def mirrored(code: Any, values: Any) -> Any:
    return _pick_cells(code, values, values, [*reversed(_ALL)])


@_instruction(types.float64, _common)
def lane_sum(code: Any, values: Any) -> Any:
    """Over the cells and the loads."""
    a, b, c, d = map(
        functools.partial(code.extract_element, _add_loads(code, values)), map(_INDEX, _ALL)
    )
    return code.fadd(code.fadd(a, c), code.fadd(b, d))


@_instruction(types.boolean, _mask)
def in_all_lanes(code: Any, mask: Any) -> Any:
    return code.icmp_signed("==", code.bitcast(mask, ir.IntType(WIDTH)), ir.IntType(WIDTH)(-1))


@_instruction(_common, _common, types.IntegerLiteral, _common)
def slide(code: Any, values: Any, by: Any, fill: Any) -> Any:
    """Moved toward the later lanes `by` a constant, or back. `fill` is the pack they come from."""
    return _pick_cells(code, values, fill, [(lane - by) % (2 * WIDTH) for lane in _ALL])


@_instruction(_common, _common, _common, types.IntegerLiteral)
def interleave(code: Any, even: Any, odd: Any, half: Any) -> Any:
    """The first or the second `half` of even[0], odd[0], even[1], odd[1], …"""
    return _pick_cells(code, even, odd, [(half * WIDTH + k) // 2 + k % 2 * WIDTH for k in _ALL])


def _bits_of(code: Any, number: float) -> Any:
    return code.bitcast(_REALS([number] * WIDTH), _BITS)


@_instruction(_lanes, _lanes)
def nearest_exponent(code: Any, x: Any) -> Any:
    """The n for which x/2ⁿ lies between √½ and √2. x is finite, and 1e-307 or more."""
    scaled = code.add(
        code.bitcast(x, _BITS), code.sub(_bits_of(code, 1.0), _bits_of(code, math.sqrt(0.5)))
    )
    biased = code.lshr(scaled, _BITS([_FRACTION_BITS] * WIDTH))
    narrow = code.trunc(biased, ir.VectorType(ir.IntType(32), WIDTH))  # AVX2 converts only these
    return code.sitofp(code.sub(narrow, narrow.type([_BIAS] * WIDTH)), _REALS)


@_instruction(_lanes, _lanes)
def two_to_the(code: Any, n: Any) -> Any:
    """For whole n from −1023, which gives 0, to 1024, which gives infinity."""
    whole = code.sext(code.fptosi(n, ir.VectorType(ir.IntType(32), WIDTH)), _BITS)
    biased = code.add(whole, _BITS([_BIAS] * WIDTH))
    return code.bitcast(code.shl(biased, _BITS([_FRACTION_BITS] * WIDTH)), _REALS)


@_instruction(_lanes, _lanes)
def rounded(code: Any, values: Any) -> Any:
    return _call(code, "rint", values)
