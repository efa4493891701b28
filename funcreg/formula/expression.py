"""Evaluate one factor's Python code, with the state of its transforms held as plain data."""

from __future__ import annotations

import ast
import copy
import inspect
from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from functools import reduce
from typing import Any

import numpy as np
import pandas as pd
import patsy

from .._util import check_keywords
from ..data import Curves
from ..data.labels import resembling, respelt
from ..data.layout import Variable
from ..data.table import Table
from ..data.values import in_utc
from .array_functions import call_on_curves
from .kinds.categories import category
from .kinds.fd import fd
from .kinds.numbers import component_labels, in_order, is_unlabelled, vec
from .kinds.shape import shape
from .names import RESERVED, resolve
from .syntax import parse, plain_name, quoted_name
from .transforms import State, transform_of


@dataclass
class Expression:
    """A factor's code.

    Attributes
    ----------
    variables : list of str
        The names in it that are data.
    constants : dict
        What it took from the caller's scope, other than data.
    states : dict
        What each stateful transform learned, keyed by the position of its call. A call in a loop
        has the key (position, iteration) after the first iteration.
    components : dict or None
        The labels of the vectors among the variables. It is None in a model of format 1, which
        also saw zoned times in UTC.
    python : str or None
        The code rewritten for Python, if it uses R's operators: see `operators`.
    labels : dict
        For each variable, the labels that the code compares it to, as in ``arm == "b"``, and the
        training labels that resemble them. New rows' labels are matched to these, as a category's
        are.
    """

    code: str
    variables: list[str]
    constants: dict[str, Any]
    states: dict[Any, State] = field(default_factory=dict)
    components: dict[str, list[str]] | None = None
    python: str | None = None
    labels: dict[str, list[Any]] = field(default_factory=dict)

    def tree(self) -> ast.Expression:
        return parse(self.python or self.code, self.variables)

    @property
    def transformed_curve(self) -> str | None:
        """For a curve term, ``np.log(x)`` in ``fd(np.log(x))``; None if the curve is a variable."""
        match self.tree().body:
            case ast.Call(args=[curve, *_]) if not plain_name(curve):
                return ast.unparse(curve)
        return None

    def blank(self) -> Expression:
        """Return a copy that can learn afresh without changing this one."""
        return replace(
            self, states={}, labels=dict(self.labels), components=copy.copy(self.components)
        )

    def evaluate(self, table: Table, mode: str) -> Any:
        """Return the factor's value. ``mode`` is "learn", "replay" or "held-out"."""
        return self._run(self.tree(), table, mode)

    def outer_call(self, table: Table, curves: Curves) -> Any:
        """Return the code's outermost `fd` or `shape` call, with ``curves`` as its first argument.

        This reveals the domain of ``fd(x - np.mean(x), domain=...)`` before the mean is taken. An
        outermost `vec` gives that function itself, and any other code None.
        """
        tree = self.tree()
        if not isinstance(call := tree.body, ast.Call):
            return None
        path = ast.unparse(call.func).split(".")
        if path[0] in self.variables or not all(map(str.isidentifier, path)) or path == ["Q"]:
            return None
        function = RESERVED.get(path[0]) or resolve(path[0], self.constants)
        function = reduce(lambda owner, name: getattr(owner, name, None), path[1:], function)
        if function is not fd and function is not shape:
            return vec if function is vec else None
        call.args[:1] = [_helper("Q", "")]
        call.keywords = [one for one in call.keywords if one.arg != "x"]
        return self._run(tree, replace(table, variables=table.variables | {"": curves}), "learn")

    def _compared(self) -> list[Any]:
        """Return the constants in the code, if it tests for equality with any."""
        nodes = list(ast.walk(self.tree()))
        if not any(
            isinstance(x, ast.Eq | ast.NotEq) or getattr(x, "attr", "") == "isin" for x in nodes
        ):
            return []
        found = [node.value for node in nodes if isinstance(node, ast.Constant)]
        for value in self.constants.values():
            found += value if isinstance(value, list | tuple) else [value]
        return [one for one in found if isinstance(one, str | int | float)]

    def _run(self, tree: ast.Expression, table: Table, mode: str) -> Any:
        turns: Counter[int] = Counter()
        rewriter = _Rewriter(self.variables)
        compiled = compile(ast.fix_missing_locations(rewriter.visit(tree)), "<formula>", "eval")

        def call(position: int, function: Any, /, *args: Any, **kwargs: Any) -> Any:
            if function is fd or function is shape:
                check_keywords(kwargs, inspect.signature(function).parameters)
            if function is patsy.builtins.C:
                function = category
            if (kind := getattr(function, "__patsy_stateful_transform__", None)) is None:
                if any(isinstance(one, Curves) for one in (*args, *kwargs.values())):
                    return call_on_curves(function, args, kwargs)
                return function(*args, **kwargs)
            transform = transform_of(kind)(kind, args, kwargs)
            key = (position, turns[position]) if turns[position] else position
            turns[position] += 1
            if mode == "learn":
                self.states[key] = transform.learn(table.weights)
            # Held-out rows, and rows of weight zero, may lie outside the training range.
            untaught = mode == "held-out" or (table.weights is not None and not table.weights.all())
            return transform.apply(self.states.get(key, self.states[position]), untaught)

        def variable(name: str) -> Variable:
            value = table.variables[name]
            if isinstance(value, pd.Series):
                # Booleans were held as objects while some were missing.
                if value.dtype == object and isinstance(value.iloc[0], bool | np.bool_):
                    value = value.infer_objects()
                if mode == "learn" and name not in self.labels and (spelt := self._compared()):
                    self.labels[name] = resembling(value, spelt)
                elif mode != "learn" and self.labels.get(name):
                    value = respelt(value, self.labels[name], repr(name))
                value = value.rename(name)
                return in_utc(value) if self.components is None else value
            if isinstance(value, pd.DataFrame) and self.components is not None:
                if mode == "learn" and not is_unlabelled(value):
                    self.components[name] = component_labels(value)
                if mode != "learn" and name in self.components:
                    return in_order(value, self.components[name], True)
            return value

        scope: dict[str, Callable[..., Any]] = {
            "_call": call,
            "_variable": variable,
            "_reserved": RESERVED.__getitem__,
            "_constant": lambda name: resolve(name, self.constants),
        }
        with np.errstate(all="ignore"):  # NaN and infinity are reported with their subject
            return eval(compiled, scope)


def is_plain(tree: ast.Expression) -> bool:
    """Say whether code only names variables, alone or in a reserved function such as ``fd()``."""
    node = tree.body
    parts = [node]
    if isinstance(node, ast.Call) and getattr(node.func, "id", None) in RESERVED:
        parts = [*node.args, *(one.value for one in node.keywords)]
    return all(isinstance(part, ast.Constant) or plain_name(part) for part in parts)


def names_in(tree: ast.Expression) -> Iterator[tuple[str, str]]:
    """Yield each free name in the code and its role: "called", "quoted" or "plain"."""
    called = {id(node.func) for node in ast.walk(tree) if isinstance(node, ast.Call)}
    bound = _bound_names(tree)
    for node in ast.walk(tree):
        if (quoted := quoted_name(node)) is not None:
            yield quoted, "quoted"
        elif isinstance(node, ast.Name) and node.id not in bound:
            if id(node) not in called:
                yield node.id, "plain"
            elif node.id not in (*RESERVED, "Q"):
                yield node.id, "called"


def _bound_names(tree: ast.AST) -> set[str]:
    """Return the names that a comprehension or lambda in the code defines."""
    names = [node for node in ast.walk(tree) if isinstance(node, ast.Name)]
    arguments = {node.arg for node in ast.walk(tree) if isinstance(node, ast.arg)}
    return arguments | {name.id for name in names if isinstance(name.ctx, ast.Store)}


class _Rewriter(ast.NodeTransformer):
    """Route names through look-ups, and calls through a hook that knows their position."""

    def __init__(self, variables: list[str]) -> None:
        self.variables, self.calls = variables, 0

    def visit_Expression(self, node: ast.Expression) -> ast.AST:
        self.bound = _bound_names(node)
        return self.generic_visit(node)

    def visit_Name(self, node: ast.Name) -> ast.expr:
        if node.id in self.bound:
            return node
        return _helper("_variable" if node.id in self.variables else "_constant", node.id)

    def visit_Call(self, node: ast.Call) -> ast.expr:
        if (quoted := quoted_name(node)) is not None:
            return _helper("_variable", quoted)
        position, self.calls = self.calls, self.calls + 1
        name = node.func.id if isinstance(node.func, ast.Name) else None
        self.generic_visit(node)
        if name is not None and name not in self.bound:
            node.func = _helper("_reserved" if name in RESERVED else "_constant", name)
        arguments = [ast.Constant(position), node.func, *node.args]
        return ast.Call(ast.Name("_call", ast.Load()), arguments, node.keywords)


def _helper(function: str, name: str) -> ast.expr:
    return ast.Call(ast.Name(function, ast.Load()), [ast.Constant(name)], [])
