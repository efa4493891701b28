"""R's formula idioms: each becomes a model option, or an error that gives our equivalent."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from .._util import unknown
from ..data.table import UserData
from .names import PROVIDED
from .syntax import as_call, parse, quoted_name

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
        "factor ordered as.factor as.ordered": "Write C(x), with any levels=[...]",
        "as.numeric as.integer": "Write I(1.0 * x), or convert text beforehand",
        "is.na": "Rows with a missing value are dropped, so make the flag beforehand",
        "relevel": "Write C(x, Treatment(label))",
        "interaction": "Write a:b, or pass a list of names as strata= or clusters=",
        "ns rcs pspline lo": "For a smooth effect of a number write s(x), or bs(x, df=4)",
        "poly": "Write x + I(x**2), or bs(x, df=3)",
        "ifelse": "Write np.where(test, yes, no)",
        "pmin": "Write np.minimum(x, limit)",
        "pmax": "Write np.maximum(x, limit)",
        "cut": "Write C(np.digitize(x, [low, high]))",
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

    Returns the response, the other terms, and the options as code. A function of the caller's with
    one of these names is left alone.
    """

    def arguments(code: str, names: Iterable[str]) -> tuple[str, list[str], dict[str, str]] | None:
        call = as_call(code)
        is_ours = call and call[0] in names and not callable(scope.get(call[0]))
        return call if call and is_ours and (call[1] or call[2]) else None

    if ["."] in terms:
        raise ValueError("A dot does not stand for all other variables. Join their names with +.")
    options: dict[str, Any] = {}
    if found := arguments(response, ["Surv"]):
        response, options = _survival(*found[1:], source)
    kept, stated = [], dict[str, list[list[str]]]()
    for term in terms:
        if len(term) == 1 and (found := arguments(term[0], _OPTIONS)) and not found[2]:
            stated.setdefault(_OPTIONS[found[0]], []).append(found[1])
        else:
            kept.append(term)
    for option, calls in stated.items():
        codes = [code for call in calls for code in call]
        if option == "offset" and len(codes) > 1:  # two truth values would add up to True
            codes = [" + ".join(f"1.0 * ({code})" for code in codes)]
        codes = [_as_option(code, source) for code in codes]
        if option == "clusters" and len(calls) > 1:
            options[option] = SeparateGroupings(codes)
        else:
            options[option] = codes if len(codes) > 1 else codes[0]
    return response, kept, options


def _survival(
    plain: list[str], named: dict[str, str], source: UserData
) -> tuple[str, dict[str, Any]]:
    """Return the time and the options of ``Surv(time, event)`` or ``Surv(start, stop, event)``."""
    parts = []
    for slot in ("time", "time2", "event"):  # as R matches arguments: by name, and then in order
        if slot in named or plain:
            parts.append(named.pop(slot) if slot in named else plain.pop(0))
    kind = "counting" if len(parts) == 3 else "right"
    if named.pop("type", kind).strip("'\"") != kind or named or plain or not parts:
        raise ValueError(
            'Surv() takes (time, status), whose type is "right", or (start, stop, status), whose '
            'type is "counting". Left and interval censoring are not supported.'
        )
    options = {"start": _as_option(parts.pop(0), source)} if len(parts) == 3 else {}
    options |= {"status": _as_option(parts[1], source)} if len(parts) == 2 else {}
    return parts[0], options


def _as_option(code: str, source: UserData) -> str:
    """Return code as an option's value, in which a variable is named without ``Q()``."""
    is_quoted = (call := as_call(code)) and call[0] == "Q"
    return (is_quoted and quoted_name(parse(code, source.names).body)) or code


def unknown_function(name: str) -> str:
    way = _OUR_WAY.get(name) or (f"Write np.{name}" if callable(getattr(np, name, None)) else None)
    return f"Unknown function {name!r}. {way}." if way else unknown("function", name, PROVIDED)


def unknown_variable(name: str, names: Iterable[str]) -> str:
    if name in ("TRUE", "FALSE", "NULL"):
        return f"Unknown variable {name!r}. Write True, False or None."
    return unknown("variable", name, names)
