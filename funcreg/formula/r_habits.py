"""What users of R write in a formula. It is either taken as an option, or met with our way."""

from __future__ import annotations

import ast
import re
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from .._util import unknown
from ..data.table import UserData
from .expression import parse, quoted_name
from .names import PROVIDED

#: Terms that state an option.
_OPTIONS = {"strata": "strata", "cluster": "clusters", "offset": "offset"}
_OUR_WAY = {
    name: way
    for names, way in {
        "Surv": "Put Surv(time, status) alone on the left, or pass status=",
        "strata": "Make strata(x) a term of its own, or pass strata=",
        "cluster": "Make cluster(x) a term of its own, or pass clusters=",
        "offset": "Make offset(x) a term of its own, or pass offset=",
        "frailty": "For a random intercept write (1 | x)",
        "factor ordered": "Write C(x), with any levels=[...]",
        "relevel": "Write C(x, Treatment(label))",
        "interaction": "Write a:b, or pass a list of names as strata= or clusters=",
        "ns rcs pspline lo": "For a smooth effect of a number write s(x), or cr(x, df=4)",
        "poly": "Write vec(x, x**2), or bs(x, df=3)",
        "ifelse": "Write np.where(test, yes, no)",
        "cut": "Write pd.cut(x, [...])",
        "c": "Write a list, as in [1, 2]",
        "cbind": "For successes in trials, put the proportion on the left and pass weights=",
        "tt": "For an effect that changes with time, cut the follow-up into rows and pass start=",
        "lf af pfr": "For a curve write fd(x)",
    }.items()
    for name in names.split()
}


class SeparateGroupings(list[str]):
    """The variables of several ``cluster()`` terms. Unlike a plain list, they are not combined."""


def split_options(
    response: str, terms: list[list[str]], source: UserData, scope: Mapping[str, Any]
) -> tuple[str, list[list[str]], dict[str, Any]]:
    """Take ``Surv()``, ``strata()``, ``cluster()`` and ``offset()`` out of a formula.

    Returns the response, the other terms, and the options as code. A function that the caller has
    defined under one of these names stays theirs.
    """

    def respell(code: str) -> str:
        if re.match(r"as\.(factor|ordered)\(", code):
            raise ValueError(unknown_function("factor"))
        joined = re.sub(r"(?<=\w) (?=\.\d)", "", code)  # patsy parts x.1 into a name and a number
        return code if "'" in code or '"' in code else joined

    def call_of(code: str, names: Iterable[str]) -> tuple[str, ast.Call] | None:
        name = code.partition("(")[0].strip()
        if name not in names or callable(scope.get(name)):
            return None
        node = parse(code, source.names).body
        return (name, node) if isinstance(node, ast.Call) and node.args + node.keywords else None

    if ["."] in terms:
        raise ValueError("A dot does not stand for all other variables. Join their names with +.")
    response, terms = respell(response), [list(map(respell, term)) for term in terms]
    options: dict[str, Any] = {}
    if found := call_of(response, ["Surv"]):
        response, options = _survival(found[1], source)
    kept, stated = [], dict[str, list[str]]()
    are_crossed = sum(len(one) == 1 and bool(call_of(one[0], ["cluster"])) for one in terms) > 1
    for term in terms:
        if len(term) == 1 and (found := call_of(term[0], _OPTIONS)) and not found[1].keywords:
            stated.setdefault(_OPTIONS[found[0]], []).extend(map(_code, found[1].args))
        else:
            kept.append(term)
    for option, codes in stated.items():
        options[option] = " + ".join(codes) if option == "offset" or len(codes) == 1 else codes
    if are_crossed:
        options["clusters"] = SeparateGroupings(stated["clusters"])
    return response, kept, options


def _survival(call: ast.Call, source: UserData) -> tuple[str, dict[str, Any]]:
    """Return the time and the options of ``Surv(time, event)`` or ``Surv(start, stop, event)``."""
    named = {one.arg: one.value for one in call.keywords}
    parts, unnamed = [], list(call.args)
    for slot in ("time", "time2", "event"):  # as R matches arguments: by name, and then in order
        if slot in named or unnamed:
            parts.append(named.pop(slot) if slot in named else unnamed.pop(0))
    if named or unnamed:
        raise ValueError("Surv() takes (time, status) or (start, stop, status), and no other type.")
    options = {"start": _code(parts.pop(0))} if len(parts) == 3 else {}
    options |= {"status": _code(parts[1])} if len(parts) == 2 else {}
    time = ast.unparse(parts[0])
    if (status := options.get("status", "")) in source.names:
        column = source.get(status)
        if isinstance(column, pd.Series) and set(column.dropna().unique()) in ({1, 2}, {2}):
            options["status"] = f"Q({status!r}) == 2"  # R's other coding
    return time, options


def _code(node: ast.expr) -> str:
    return quoted_name(node) or ast.unparse(node)


def refuse_caret(tree: ast.Expression) -> None:
    """``age^2`` is a bitwise operation, which gives nonsense for whole numbers without an error."""
    for node in ast.walk(tree):
        match node:
            case ast.BinOp(op=ast.BitXor(), right=ast.Constant(value=value)) if value != 1:
                raise ValueError(f"In {ast.unparse(tree)}: for a power write I(x ** {value!r}).")


def unknown_function(name: str) -> str:
    way = _OUR_WAY.get(name) or (f"Write np.{name}" if callable(getattr(np, name, None)) else None)
    return f"Unknown function {name!r}. {way}." if way else unknown("function", name, PROVIDED)


def unknown_variable(name: str, names: Iterable[str]) -> str:
    if name in ("TRUE", "FALSE", "NULL"):
        return f"Unknown variable {name!r}. Write True, False or None."
    return unknown("variable", name, names)
