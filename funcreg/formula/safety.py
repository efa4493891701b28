"""Decide, without running it, whether an expression from a file can be evaluated safely."""

from __future__ import annotations

import ast
from typing import Any

import numpy as np

from ..data.curves import SUMMARIES
from .expression import Expression
from .names import PROVIDED, RESERVED, Imported, Unsaved
from .syntax import quoted_name

#: NumPy's elementwise functions, without those that can make a whole number of any size.
_ELEMENTWISE = [
    name
    for name, one in vars(np).items()
    if isinstance(one, np.ufunc) and one.signature is None and one not in (np.left_shift, np.lcm)
]
_NUMPY = (
    "amax", "amin", "around", "array", "asarray", "average", "clip", "datetime64", "digitize", "e",
    "fix", "inf", "isclose", "isin", "nan", "nan_to_num", "pi", "round", "sinc", "timedelta64",
    "where", *_ELEMENTWISE, *SUMMARIES, *(f"nan{name}" for name in SUMMARIES),
)  # fmt: skip
#: The methods of a variable that do what one of those functions does.
_METHODS = (*SUMMARIES, "abs", "clip", "round")
#: The bound on a whole exponent. Without it, a file could ask for an integer that fills the memory.
_MOST_EXPONENT = 100
_OURS = [name for name in PROVIDED if name != "np"]
_SAFE = {
    *(f"numpy.{name}" for name in _NUMPY),
    *(f"{module}.{name}" for module in ("funcreg", "patsy", "patsy.builtins") for name in _OURS),
    *_OURS,
    "abs",
}
_ARITHMETIC = ast.Add | ast.Sub | ast.Mult | ast.Div | ast.FloorDiv | ast.Mod | ast.Pow
_OPERATORS = _ARITHMETIC | ast.BitAnd | ast.BitOr | ast.BitXor


def unsafe_part(expression: Expression) -> str | None:
    """Return the first piece of an expression that is not known to be safe."""
    for name, value in expression.constants.items():
        modules = ("numpy", "funcreg", "patsy", "patsy.builtins")
        is_foreign = isinstance(value, Imported) and value.module not in modules
        if is_foreign or isinstance(value, Unsaved):
            return name
    checker = _Checker(expression.variables, expression.constants)
    if (node := checker.first_unsafe(expression.tree().body)) is not None:
        return ast.unparse(node)
    # A state's keys become attributes of a transform, and must not replace its methods.
    keys = (key for state in expression.states.values() for key in state)
    return next((key for key in keys if key.startswith(("__", "transform", "memorize"))), None)


class _Checker:
    def __init__(self, variables: list[str], constants: dict[str, Any]) -> None:
        self.variables, self.constants = variables, constants

    def first_unsafe(self, node: ast.expr) -> ast.expr | None:
        children: list[ast.expr]
        match node:
            case ast.Constant():
                return None
            case ast.Call() if quoted_name(node) is not None:
                return None
            case ast.Name(id=name) if name in self.variables or self._is_plain(name):
                return None
            case ast.Name() | ast.Attribute() if self._dotted(node) in _SAFE:
                return None
            case ast.Call() if any(one.arg in (None, "out", "inplace") for one in node.keywords):
                return node
            case ast.Call(func=function) if self._is_safe_function(function):
                children = [*node.args, *(keyword.value for keyword in node.keywords)]
            case ast.Call(func=ast.Attribute(value=owner, attr=name)) if name in _METHODS:
                if not self._has_data(owner):
                    return node
                children = [owner, *node.args, *(keyword.value for keyword in node.keywords)]
            case ast.BinOp(op=operator) if isinstance(operator, _OPERATORS) and self._bounded(node):
                children = [node.left, node.right]
            case ast.UnaryOp():
                children = [node.operand]
            case ast.Compare():
                children = [node.left, *node.comparators]
            case ast.List() | ast.Tuple():
                children = node.elts
            case _:
                return node
        return next((bad for child in children if (bad := self.first_unsafe(child))), None)

    def _is_plain(self, name: str) -> bool:
        return name in self.constants and not isinstance(self.constants[name], Imported)

    def _is_safe_function(self, node: ast.expr) -> bool:
        if isinstance(node, ast.Name):  # a called name is never a variable
            return node.id in RESERVED or self._global(node.id) in _SAFE
        return self._dotted(node) in _SAFE

    def _dotted(self, node: ast.expr) -> str:
        if isinstance(node, ast.Attribute):
            return f"{self._dotted(node.value)}.{node.attr}"
        named = isinstance(node, ast.Name) and node.id not in self.variables
        return self._global(node.id) if named and isinstance(node, ast.Name) else "?"

    def _global(self, name: str) -> str:
        if name not in self.constants:
            return "numpy" if name == "np" else name
        value = self.constants[name]
        if not isinstance(value, Imported):
            return "?"
        return value.module if value.attribute is None else f"{value.module}.{value.attribute}"

    def _bounded(self, node: ast.BinOp) -> bool:
        """Rule out repeating text or lists, and towers of whole-number powers."""
        for side in (node.left, node.right):
            value = side.value if isinstance(side, ast.Constant) else 0
            if isinstance(side, ast.Name) and self._is_plain(side.id):
                value = self.constants[side.id]
            is_sequence = isinstance(value, str | bytes | list | tuple)
            if is_sequence or isinstance(side, ast.List | ast.Tuple):
                return False
        if not isinstance(node.op, ast.Pow) or self._has_data(node):
            return True
        in_a_tower = any(isinstance(part, ast.Pow) for part in ast.walk(node.left))
        return not in_a_tower and self._is_mild_exponent(node.right)

    def _has_data(self, node: ast.expr) -> bool:
        return any(
            quoted_name(part) or (isinstance(part, ast.Name) and part.id in self.variables)
            for part in ast.walk(node)
        )

    def _is_mild_exponent(self, node: ast.expr) -> bool:
        """A fraction or a negative number makes the power a float, which cannot grow."""
        match node:
            case ast.BinOp(op=ast.Div()) | ast.UnaryOp(op=ast.USub(), operand=ast.Constant()):
                return True
            case ast.Attribute(attr="pi" | "e"):
                return True
            case ast.UnaryOp(op=ast.USub() | ast.UAdd()):
                return self._is_mild_exponent(node.operand)
            case ast.Name(id=name) if self._is_plain(name):
                value = self.constants[name]
            case _:
                value = node.value if isinstance(node, ast.Constant) else None
        return isinstance(value, float) or (isinstance(value, int) and abs(value) < _MOST_EXPONENT)
