"""A number type for kernels that holds four cells at once, as the CPU's vector registers do.

The compiler vectorises only simple loops by itself. With `Lanes`, a kernel is written as for one
cell, and is vectorised whatever it does. Arithmetic, comparisons, abs, min and max work as on
floats, and mix with them. The functions here exist only inside kernels.
"""

import math
import operator
from collections.abc import Callable
from typing import Any, TypeAlias

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.typeconv import Conversion
from numba.core.typing.templates import AbstractTemplate, infer_global
from numba.extending import lower_builtin, lower_cast, models, register_model

WIDTH = 4
Lanes: TypeAlias = Any  # for annotations
Mask: TypeAlias = Any

_REALS, _BITS = ir.VectorType(ir.DoubleType(), WIDTH), ir.VectorType(ir.IntType(64), WIDTH)
_FLAGS = ir.VectorType(ir.IntType(1), WIDTH)
_ALL = range(WIDTH)
_FRACTION_BITS, _BIAS = 52, 1023


class _Vector(types.Type):
    def __init__(self, name: str, machine_type: ir.VectorType, scalars: type) -> None:
        super().__init__(name)
        self.machine_type, self._scalars = machine_type, scalars

    def can_convert_from(self, context: Any, other: Any) -> Any:
        return Conversion.safe if isinstance(other, self._scalars) else None

    def unify(self, context: Any, other: Any) -> Any:
        return self if isinstance(other, self._scalars) else None


_lanes, _mask = _Vector("Lanes", _REALS, types.Number), _Vector("Mask", _FLAGS, types.Boolean)
register_model(_Vector)(
    lambda manager, kind: models.PrimitiveModel(manager, kind, kind.machine_type)
)


@lower_cast(types.Number, _Vector)
@lower_cast(types.Boolean, _Vector)
def _spread(context: Any, code: Any, source: Any, target: Any, value: Any) -> Any:
    value = context.cast(code, value, source, types.float64 if target is _lanes else types.boolean)
    first = code.insert_element(target.machine_type(None), value, ir.IntType(32)(0))
    return _shuffle(code, first, first, [0] * WIDTH)


def _shuffle(code: Any, one: Any, other: Any, picks: Any) -> Any:
    return code.shuffle_vector(one, other, ir.VectorType(ir.IntType(32), WIDTH)(list(picks)))


def _call(code: Any, name: str, value: Any) -> Any:
    kind = ir.FunctionType(_REALS, [_REALS])
    function = cgutils.get_or_insert_function(code.module, kind, f"llvm.{name}.v{WIDTH}f64")
    return code.call(function, [value])


def _teach(function: Any, signature: Callable[..., Any], emit: Any, *patterns: Any) -> None:
    def generic(template: Any, arguments: Any, keywords: Any) -> Any:
        return signature(*arguments) if len(arguments) == len(patterns) else None

    typing = type("Typing", (AbstractTemplate,), {"key": function, "generic": generic})
    infer_global(function, types.Function(typing))
    lower_builtin(function, *patterns)(emit)


def _extend(function: Any, result: Any, kind: _Vector, count: int, emit: Any) -> None:
    """One of Python's own functions, for arguments among which is a `kind`."""
    _teach(
        function,
        lambda *given: result(*[kind] * count) if kind in given else None,
        lambda context, code, signature, values: emit(code, *values),
        *[_Vector] * count,
    )


for _name, _opcode in {"add": "fadd", "sub": "fsub", "mul": "fmul", "truediv": "fdiv"}.items():
    for _each in (_name, f"i{_name}"):
        _extend(getattr(operator, _each), _lanes, _lanes, 2, getattr(ir.IRBuilder, _opcode))
for _name, _sign in {"lt": "<", "le": "<=", "gt": ">", "ge": ">="}.items():
    _extend(
        getattr(operator, _name), _mask, _lanes, 2, lambda c, *v, s=_sign: c.fcmp_ordered(s, *v)
    )
for _pick, _sign in ((min, ">"), (max, "<")):  # a NaN in the first argument stays, as in Python
    _extend(
        _pick, _lanes, _lanes, 2, lambda c, a, b, s=_sign: c.select(c.fcmp_ordered(s, a, b), b, a)
    )
_extend(operator.neg, _lanes, _lanes, 1, ir.IRBuilder.fneg)
_extend(abs, _lanes, _lanes, 1, lambda code, value: _call(code, "fabs", value))
_extend(operator.and_, _mask, _mask, 2, ir.IRBuilder.and_)
_extend(operator.or_, _mask, _mask, 2, ir.IRBuilder.or_)
_extend(operator.invert, _mask, _mask, 1, ir.IRBuilder.not_)


def _instruction(result: Any, *kinds: Any) -> Callable[[Any], Any]:
    """A new function. The decorated one emits its code, from the builder and the arguments.

    An array comes as the pointer to its data, and a literal as its value.
    """

    def signature(*given: Any) -> Any:
        pairs = list(zip(kinds, given, strict=True))
        if all(isinstance(each, kind) for kind, each in pairs if isinstance(kind, type)):
            wanted = (each if isinstance(kind, type) else kind for kind, each in pairs)
            return (result if isinstance(result, types.Type) else result(*given))(*wanted)

    def define(emit: Any) -> Any:
        def lower(context: Any, code: Any, signature: Any, values: Any) -> Any:
            def plain(kind: Any, value: Any) -> Any:
                if isinstance(kind, types.Array):
                    return context.make_array(kind)(context, code, value).data
                return kind.literal_value if isinstance(kind, types.Literal) else value

            value = emit(code, *map(plain, signature.args, values))
            return context.get_dummy_value() if value is None else value

        _teach(emit, signature, lower, *[types.Any] * len(kinds))
        return emit

    return define


def _address(code: Any, data: Any, i: Any) -> Any:
    return code.bitcast(code.gep(data, [i]), ir.VectorType(data.type.pointee, WIDTH).as_pointer())


def _read(code: Any, data: Any, i: Any) -> Any:
    return code.load(_address(code, data, i), align=1)


def _widened(code: Any, values: Any) -> Any:
    if isinstance(values.type.element, ir.IntType):
        return code.icmp_unsigned("!=", values, values.type(None))
    return values if values.type == _REALS else code.fpext(values, _REALS)


@_instruction(
    lambda array, i: _mask if array.dtype == types.uint8 else _lanes, types.Array, types.intp
)
def load(code: Any, array: Any, i: Any) -> Any:
    """array.flat[i : i + WIDTH], unchecked. Bytes give a `Mask`."""
    return _widened(code, _read(code, array, i))


@_instruction(_lanes, types.Array, types.intp)
def load_every_other(code: Any, array: Any, i: Any) -> Any:
    halves = _read(code, array, i), _read(code, array, code.add(i, i.type(WIDTH)))
    return _widened(code, _shuffle(code, *halves, [2 * lane for lane in _ALL]))


@_instruction(types.none, types.Array, types.intp, _lanes)
def store(code: Any, array: Any, i: Any, values: Any) -> None:
    address = _address(code, array, i)
    code.store(code.fptrunc(values, address.type.pointee), address, align=1)


@_instruction(types.none, types.Array, types.intp)
def prefetch(code: Any, array: Any, i: Any) -> None:
    """Ask for array.flat[i] to be brought near. It need not exist."""
    word, address = ir.IntType(32), code.bitcast(code.gep(array, [i]), cgutils.voidptr_t)
    kind = ir.FunctionType(ir.VoidType(), [address.type, word, word, word])
    function = cgutils.get_or_insert_function(code.module, kind, "llvm.prefetch.p0i8")
    code.call(function, [address, word(0), word(2), word(1)])  # to read, in level 2, as data


@_instruction(types.CPointer(_lanes), types.IntegerLiteral)
def registers(code: Any, count: Any) -> Any:
    """A few `Lanes` to index, all 0 at each call. `count` is a constant."""
    first = cgutils.alloca_once(code, _REALS, size=count)
    for k in range(count):
        code.store(_REALS(None), code.gep(first, [ir.IntType(32)(k)]))
    return first


@_instruction(_lanes, _mask, _lanes, _lanes)
def where(code: Any, mask: Any, one: Any, other: Any) -> Any:
    return code.select(mask, one, other)


@_instruction(_lanes, _lanes)
def sqrt(code: Any, values: Any) -> Any:
    return _call(code, "sqrt", values)


@_instruction(_lanes)
def lane_numbers(code: Any) -> Any:
    return _REALS([float(lane) for lane in _ALL])


@_instruction(types.float64, _lanes, types.intp)
def lane(code: Any, values: Any, number: Any) -> Any:
    return code.extract_element(values, number)


@_instruction(types.float64, _lanes)
def lane_sum(code: Any, values: Any) -> Any:
    a, b, c, d = (code.extract_element(values, ir.IntType(32)(lane)) for lane in _ALL)
    return code.fadd(code.fadd(a, c), code.fadd(b, d))


@_instruction(types.boolean, _mask)
def in_all_lanes(code: Any, mask: Any) -> Any:
    return code.icmp_signed("==", code.bitcast(mask, ir.IntType(WIDTH)), ir.IntType(WIDTH)(-1))


@_instruction(_lanes, _lanes, types.IntegerLiteral, _lanes)
def slide(code: Any, values: Any, by: Any, fill: Any) -> Any:
    """Moved toward the later lanes `by` a constant, or back. `fill` is the pack they come from."""
    return _shuffle(code, values, fill, [(lane - by) % (2 * WIDTH) for lane in _ALL])


@_instruction(_lanes, _lanes, _lanes, types.IntegerLiteral)
def interleave(code: Any, even: Any, odd: Any, half: Any) -> Any:
    """The first or the second `half` of even[0], odd[0], even[1], odd[1], …"""
    return _shuffle(code, even, odd, [(half * WIDTH + k) // 2 + k % 2 * WIDTH for k in _ALL])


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
