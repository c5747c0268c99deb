"""Expressions in x, y, z and t, checked against a fixed list of operations and never `eval`ed."""

import ast
import functools
import math
import operator
import re
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np

MAX_LENGTH = 20_000
MAX_DEPTH = 200

CONSTANTS = {"pi": math.pi, "e": math.e}
FUNCTIONS: dict[str, Any] = {
    **{name: getattr(np, name) for name in ("abs", "sqrt", "exp", "log", "log10", "sign", "floor")},
    **{name: getattr(np, name) for name in ("sin", "cos", "tan", "sinh", "cosh", "tanh", "hypot")},
    **{f"a{name}": getattr(np, f"arc{name}") for name in ("sin", "cos", "tan", "tan2")},
    "min": np.minimum,
    "max": np.maximum,
    "where": np.where,
}
_OPERATORS: dict[type, Any] = {
    ast.UAdd: np.positive,
    ast.USub: np.negative,
    ast.Add: np.add,
    ast.Sub: np.subtract,
    ast.Mult: np.multiply,
    ast.Div: np.divide,
    ast.Pow: np.power,
    ast.Lt: np.less,
    ast.LtE: np.less_equal,
    ast.Gt: np.greater,
    ast.GtE: np.greater_equal,
}

# A parsed part: a number, or a function of the variables' values.
Term = float | Callable[[dict[str, Any]], Any]


def standard_exponents(text: str) -> str:
    """Fortran's 1.0d-3 as 1.0e-3."""
    return re.sub(r"(?<=[0-9.])[dD](?=[-+]?[0-9])", "e", text)


@functools.lru_cache(64)
def parse_expression(text: str) -> Term:
    """Raises ValueError, with the cause, for anything that is not on the list."""
    if len(text) > MAX_LENGTH:
        raise ValueError(f"an expression may have at most {MAX_LENGTH} characters")
    if foreign := re.search(r"[^A-Za-z0-9_\s.,()+\-*/^<>=]", text):
        raise ValueError(f"the character {foreign[0]!r} has no meaning in an expression")
    source = " ".join(standard_exponents(text).lower().replace("^", "**").split())
    source = re.sub(r"(?<![\w.])0+(?=\d)", "", source)  # Python refuses leading zeros
    try:
        with warnings.catch_warnings(action="error"):
            tree = ast.parse(source, mode="eval")
    except (RecursionError, MemoryError):
        raise _too_deep() from None
    except SyntaxError as error:
        if "nested" in error.msg:
            raise _too_deep() from None
        raise ValueError(
            "it is no number, .npy file or expression in x and y, such as 2*exp(-x^2)"
        ) from None
    return _translate(tree.body, 0)


def evaluate(term: Term, *point: Any, t: Any = None) -> Any:
    return _value(term, dict(zip("xyz", point, strict=False), t=t))


def mentions(text: str, variable: str) -> bool:
    return bool(re.search(rf"\b{variable}\b", text.lower()))


def _value(term: Term, variables: dict[str, Any]) -> Any:
    return term(variables) if callable(term) else term


def _too_deep() -> ValueError:
    return ValueError(f"an expression may chain or nest at most {MAX_DEPTH} operations")


def _translate(node: ast.expr, depth: int) -> Term:
    if depth > MAX_DEPTH:
        raise _too_deep()
    below = functools.partial(_translate, depth=depth + 1)
    match node:
        case ast.Constant(int() | float() as number):
            return _apply(np.positive, [float(str(number))])
        case ast.Name("x" | "y" | "z" | "t" as variable):
            return operator.itemgetter(variable)
        case ast.Name(name) if name in CONSTANTS:
            return CONSTANTS[name]
        case ast.UnaryOp(op, operand) if type(op) in _OPERATORS:
            return _apply(_OPERATORS[type(op)], [below(operand)])
        case ast.BinOp(left, op, right) | ast.Compare(left, [op], [right]) if (
            type(op) in _OPERATORS
        ):
            return _apply(_OPERATORS[type(op)], [below(left), below(right)])
        case ast.Call(ast.Name(name), arguments, []) if name in FUNCTIONS:
            wanted = getattr(FUNCTIONS[name], "nin", 3)
            if len(arguments) != wanted:
                raise ValueError(f"{name} takes {wanted} argument(s), not {len(arguments)}")
            return _apply(FUNCTIONS[name], [below(argument) for argument in arguments])
        case ast.Name(name) | ast.Call(ast.Name(name)):
            known = ", ".join(["x", "y", *CONSTANTS, *(f"{each}()" for each in FUNCTIONS)])
            raise ValueError(f"{name!r} cannot stand there; an expression knows {known}")
    raise ValueError("an expression may use only + - * / ^ **, single comparisons and functions")


def _apply(operation: Any, terms: list[Term]) -> Term:
    def result(variables: dict[str, Any]) -> Any:
        with np.errstate(all="ignore"):
            return np.asarray(operation(*[_value(term, variables) for term in terms]), dtype=float)

    if any(map(callable, terms)):
        return result
    constant = float(result({}))
    if not math.isfinite(constant):
        raise ValueError("a part of it is not a finite number")
    return constant
