"""R-INLA's `expression:` priors. The text is read as arithmetic, and never run as code."""

import ast
import re
from collections.abc import Callable

import numpy as np
from scipy import special

from pyinla_lite._arrays import Array
from pyinla_lite.errors import InputError, unknown
from pyinla_lite.priors.base import Prior

MAX_LENGTH = 2_000
_NAME = re.compile(r"(?<![\w.])[A-Za-z_]\w*")
_OPERATORS: dict[type, Callable[..., Array]] = {
    ast.Add: np.add, ast.Sub: np.subtract, ast.Mult: np.multiply, ast.Div: np.divide, ast.Pow: np.power,
    ast.USub: np.negative, ast.UAdd: np.positive,
}  # fmt: skip
_FUNCTIONS: dict[str, np.ufunc] = {
    "exp": np.exp, "log": np.log, "ln": np.log, "log10": np.log10, "sqrt": np.sqrt, "abs": np.abs,
    "gamma": special.gamma, "lgamma": special.gammaln, "pow": np.power, "return": np.positive,
}  # fmt: skip


class ExpressionPrior(Prior):
    """`expression: a = …; b = …; return(…)` gives log π(θ). The one name that is never assigned stands for θ.

    No Jacobian is added.
    """

    def __init__(self, text: str) -> None:
        if len(text) > MAX_LENGTH:
            raise InputError(f"An expression has at most {MAX_LENGTH:,} characters.")
        # The prefix keeps names such as lambda from being Python's keywords.
        text = _NAME.sub(r"_\g<0>", " ".join(text.split())).replace("^", "**")
        *steps, last = [part.strip() for part in text.split(";") if part.strip()] or [""]
        if not re.match(r"_return ?\(", last) or not all(re.match(r"_\w+ ?=", step) for step in steps):
            raise InputError("An expression is statements `name = value;` and then `return(value)`.")
        pairs = [step.split("=", 1) for step in (*steps, f"_return={last}")]
        self._theta = ""
        try:
            self._steps = [
                (name.strip(), ast.parse(value.strip(), mode="eval").body) for name, value in pairs
            ]
            self.log_density(np.zeros(1))
        except (SyntaxError, RecursionError, MemoryError, OverflowError):
            raise InputError("The expression is not plain arithmetic.") from None

    def log_density(self, theta: Array) -> Array:
        known = {"_pi": np.asarray(np.pi)}
        with np.errstate(all="ignore"):
            for name, node in self._steps:
                known[name] = self._value(node, known, np.asarray(theta, float))
        return np.where(np.isnan(known["_return"]), -np.inf, known["_return"]) + np.zeros(np.shape(theta))

    def _value(self, node: ast.expr, known: dict[str, Array], theta: Array) -> Array:
        match node:
            case ast.Constant(value=int() | float() as number):
                return np.asarray(float(number))
            case ast.Name(id=name) if name in known:
                return known[name]
            case ast.Name(id=name):
                self._theta = self._theta or name
                if name != self._theta:
                    raise InputError(f"Only one name can stand for θ, not {self._theta[1:]} and {name[1:]}.")
                return theta
            case ast.UnaryOp(op=sign, operand=operand) if type(sign) in _OPERATORS:
                return _OPERATORS[type(sign)](self._value(operand, known, theta))
            case ast.BinOp(left=left, op=sign, right=right) if type(sign) in _OPERATORS:
                return _OPERATORS[type(sign)](
                    self._value(left, known, theta), self._value(right, known, theta)
                )
            case ast.Call(func=ast.Name(id=name), args=args, keywords=[]):
                if name[1:] not in _FUNCTIONS:
                    raise unknown("function", name[1:], list(_FUNCTIONS))
                if len(args) == _FUNCTIONS[name[1:]].nin:
                    return _FUNCTIONS[name[1:]](*(self._value(arg, known, theta) for arg in args))
        raise SyntaxError
