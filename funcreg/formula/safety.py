"""Decide, without running it, whether an expression from a file can be evaluated safely."""

from __future__ import annotations

import ast
from typing import Any

from ..data.curves import SUMMARIES
from .expression import Expression, parse, quoted_name
from .names import PROVIDED, RESERVED, Imported, Unsaved

_NUMPY = (
    "abs", "absolute", "arccos", "arcsin", "arcsinh", "arctan", "arctan2", "arctanh", "array",
    "asarray", "cbrt", "ceil", "clip", "cos", "cosh", "divide", "e", "exp", "exp2", "expm1",
    "floor", "hypot", "inf", "log", "log10", "log1p", "log2", "maximum", "minimum", "multiply",
    "nan", "pi", "power", "reciprocal", "round", "sign", "sin", "sinh", "sqrt", "square", "tan",
    "tanh", "where", *SUMMARIES,
)  # fmt: skip
_OURS = [name for name in PROVIDED if name != "np"]
_SAFE = {
    *(f"numpy.{name}" for name in _NUMPY),
    *(f"{module}.{name}" for module in ("funcreg", "patsy", "patsy.builtins") for name in _OURS),
    *_OURS,
    "abs",
}
_OPERATORS = (
    ast.Add,
    ast.Sub,
    ast.Mult,
    ast.Div,
    ast.FloorDiv,
    ast.Mod,
    ast.Pow,
    ast.BitAnd,
    ast.BitOr,
)


def unsafe_part(expression: Expression) -> str | None:
    """Return the first piece of an expression that is not known to be safe."""
    for name, value in expression.constants.items():
        modules = ("numpy", "funcreg", "patsy", "patsy.builtins")
        if isinstance(value, Unsaved) or (
            isinstance(value, Imported) and value.module not in modules
        ):
            return name
    checker = _Checker(expression.variables, expression.constants)
    if (node := checker.first_unsafe(parse(expression.code).body)) is not None:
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
            case ast.Call(func=function) if self._is_safe_function(function):
                if any(keyword.arg in (None, "out") for keyword in node.keywords):
                    return node
                children = [*node.args, *(keyword.value for keyword in node.keywords)]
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
            if isinstance(side, ast.List | ast.Tuple) or isinstance(
                value, str | bytes | list | tuple
            ):
                return False
        has_data = any(
            quoted_name(part) or (isinstance(part, ast.Name) and part.id in self.variables)
            for part in ast.walk(node)
        )
        if has_data or not isinstance(node.op, ast.Pow):
            return True
        small = isinstance(node.right, ast.Constant) and node.right.value in range(100)
        return isinstance(node.left, ast.Constant) and (
            small
            or isinstance(node.right, ast.UnaryOp)
            and isinstance(node.right.op, ast.USub)
            and isinstance(node.right.operand, ast.Constant)
        )
