"""Give ``&``, ``|`` and ``^`` the meaning that they have in R, unless the code works on bits.

Python reads ``died & days <= 365`` as ``(died & days) <= 365``, and ``10^k`` as an exclusive or.
Both run without an error. Python's ``and``, ``or``, ``not`` and ``**`` bind as R's operators do, so
the code is parsed with those in their place, and then written back in a form that columns accept.
"""

from __future__ import annotations

import ast
from collections.abc import Mapping
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd

from .._util import is_binary
from ..data.table import UserData
from .syntax import parse, plain_name, tokens

_LOGICAL = {"&": " and ", "|": " or ", "||": " or "}
#: These constructs work on single values, so code that has them is read as plain Python.
_PYTHON_ONLY = ast.Lambda | ast.comprehension | ast.IfExp


@dataclass
class Operators(ast.NodeTransformer):
    """Reads code whose names are those of the data, or else of the caller's ``scope``."""

    source: UserData
    scope: Mapping[str, Any]

    def in_python(self, code: str) -> str:
        """Rewrite R's operators as Python. Rewriting the result again changes nothing."""
        if (tree := self._as_r_reads(code)) is None:
            return code
        if carets := _nodes(tree, ast.BinOp, ast.BitXor):
            if not any(self._is_number(one.left) or self._is_number(one.right) for one in carets):
                return code  # the exclusive or of truth values
            return self.in_python("".join("**" if x == "^" else x for x in tokens(code)))
        for either in _nodes(tree, ast.BoolOp, ast.Or):
            if isinstance(either.values[0], ast.Compare) and not self._varies(either.values[-1]):
                raise ValueError(
                    f"In {code}: each side of | needs its own comparison, as in x == 1 | x == 2. "
                    "For a mask of bits, put it in parentheses."
                )
        operands = [one for node in _nodes(tree, ast.BoolOp) for one in node.values]
        if _nodes(tree, _PYTHON_ONLY) or not all(map(self._varies, operands)):
            return code  # such as flags & 4 > 0
        before = ast.dump(tree)
        return code if ast.dump(tree := self.visit(tree)) == before else ast.unparse(tree)

    def is_logical_or(self, code: str) -> bool:
        """Say whether the bars in code join truth values, and so make no random term."""
        match self._as_r_reads(code):
            case ast.Expression(body=ast.BoolOp(values=sides)):
                return all(self._varies(one) and not self._is_number(one) for one in sides)
        return False

    def visit_BoolOp(self, node: ast.BoolOp) -> ast.expr:
        # Beside a comparison, a variable is true wherever it is not zero.
        suffix = " != 0" * bool(_nodes(node, ast.Compare) + _nodes(node, ast.UnaryOp, ast.Not))
        sides = (ast.unparse(self.visit(x)) + suffix * bool(plain_name(x)) for x in node.values)
        sign = " & " if isinstance(node.op, ast.And) else " | "
        return _verbatim(sign.join(f"({one})" for one in sides))

    def visit_UnaryOp(self, node: ast.UnaryOp) -> ast.AST:
        if isinstance(node.op, ast.Not) and self._varies(node):
            return _verbatim(f"({ast.unparse(self.visit(node.operand))}) == 0")
        return self.generic_visit(node)

    def visit_Compare(self, node: ast.Compare) -> ast.AST:
        if len(node.ops) > 1 and self._varies(node):  # 18 <= age < 65
            links = zip(pairwise([node.left, *node.comparators]), node.ops, strict=True)
            parts: list[ast.expr] = [ast.Compare(a, [op], [b]) for (a, b), op in links]
            return self.visit(ast.BoolOp(ast.And(), parts))
        if isinstance(node.ops[0], ast.In | ast.NotIn) and self._varies(node.left):
            if plain_name(node.comparators[0]) in self.source.names:
                raise ValueError("For a nested in b, write b/a. After in, put a list: [1, 2].")
            sides = (ast.unparse(self.visit(one)) for one in (node.left, *node.comparators))
            sign = "~" * isinstance(node.ops[0], ast.NotIn)
            return _verbatim(f"{sign}np.isin({', '.join(sides)})")
        return self.generic_visit(node)

    def visit_BinOp(self, node: ast.BinOp) -> ast.AST:
        """Add booleans as numbers, as R does. pandas would take their sum as a logical or."""
        if isinstance(node.op, ast.Add | ast.Sub) and all(
            map(self._is_truth, (node.left, node.right))
        ):
            node.left = ast.BinOp(ast.Constant(1), ast.Mult(), node.left)
        return self.generic_visit(node)

    def _as_r_reads(self, code: str) -> ast.Expression | None:
        try:
            return parse("".join(_LOGICAL.get(x, x) for x in tokens(code)), self.source.names)
        except ValueError:  # which is reported when the code is run
            return None

    def _varies(self, node: ast.AST) -> bool:
        names = filter(None, map(plain_name, ast.walk(node)))
        return any(x in self.source.names or hasattr(self.scope.get(x), "shape") for x in names)

    def _is_truth(self, node: ast.expr) -> bool:
        if (name := plain_name(node)) is not None and name in self.source.names:
            values = self.source.get(name)
            return isinstance(values, pd.Series) and pd.api.types.infer_dtype(values) == "boolean"
        return isinstance(node, ast.Compare | ast.BoolOp) and self._varies(node)

    def _is_number(self, node: ast.expr) -> bool:
        """Say whether this is certainly a number, and not a boolean or a 0/1 flag."""
        if (name := plain_name(node)) is not None:
            values = self.source.get(name) if name in self.source.names else self.scope.get(name)
            is_column = isinstance(values, pd.Series | np.ndarray | list) and np.ndim(values) == 1
            return not (is_column and is_binary(pd.Series(values).dropna()))
        match node:
            case ast.Constant(value=value):
                return value != 1  # flag ^ 1 flips a flag
            case ast.BinOp(op=operator) | ast.UnaryOp(op=operator):
                return not isinstance(operator, ast.BitXor | ast.Invert | ast.Not)
        return False


def _nodes(tree: ast.AST, kind: Any, operator: type = object) -> list[Any]:
    found = (node for node in ast.walk(tree) if isinstance(node, kind))
    return [node for node in found if isinstance(getattr(node, "op", None), operator)]


def _verbatim(code: str) -> ast.expr:
    """Return a node that `ast.unparse` writes in parentheses, even where Python needs none."""
    return ast.Name(f"({code})")
