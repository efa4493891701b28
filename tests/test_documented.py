"""Every public class and function has real types, its parameters described, and an example."""

import inspect
import re

import pytest
from public_api import BUILT_BY_THE_LIBRARY, MODULES, own_members

from funcreg.results.curve_prediction import CurvePrediction
from funcreg.results.margins import MarginalEffects
from funcreg.results.prediction import PredictionResults
from funcreg.results.validation import CrossValidationResults

RETURNED = (
    *BUILT_BY_THE_LIBRARY,
    CrossValidationResults,
    MarginalEffects,
    PredictionResults,
    CurvePrediction,
)


def public_callables():
    """Return our classes and functions by name. An override may inherit its docstring."""
    things = [getattr(module, name) for module in MODULES for name in module.__all__]
    found = {}
    for thing in filter(callable, [*things, *RETURNED]):
        if not thing.__module__.startswith("funcreg"):
            continue
        found[thing.__name__] = thing
        for name in (
            sorted(own_members(thing).keys() - {"__init__"}) if inspect.isclass(thing) else []
        ):
            ours = [base for base in thing.__mro__ if base.__module__.startswith("funcreg")]
            owners = [base for base in ours if name in vars(base)]
            owner = next((one for one in owners if getattr(one, name).__doc__), owners[0])
            if callable(method := getattr(owner, name)):
                found[f"{owner.__name__}.{name}"] = method
    return found


CALLABLES = public_callables()


def parameters(thing):
    if thing in RETURNED or (inspect.isclass(thing) and not inspect.isfunction(thing.__init__)):
        return []
    return [one for one in inspect.signature(thing).parameters.values() if one.name != "self"]


def test_all_kinds_of_callable_are_found():
    assert {"fd", "Lasso", "Results.predict", "PenalizedModel.from_formula"} <= CALLABLES.keys()


@pytest.mark.parametrize("name", CALLABLES)
def test_it_is_documented_and_typed(name):
    thing = CALLABLES[name]
    text = inspect.cleandoc(thing.__doc__ or "")
    # An entry is its names, any type, and then an indented description.
    entries = re.findall(r"^(\*{0,2}\w+(?:, \w+)*)(?: : .*)?\n {4}\S", text, re.MULTILINE)
    described = {one.lstrip("*") for entry in entries for one in entry.split(", ")}
    if name.startswith("Family."):  # the class describes their arguments, with a worked subclass
        assert text and "(fr.families.Family):" in CALLABLES["Family"].__doc__
    else:
        assert [one.name for one in parameters(thing) if one.name not in described] == []
        assert re.search(r"Examples\n--------\n(.+\n\n)?>>> ", text)

    annotations = [str(one.annotation) for one in parameters(thing)]
    annotations.append(str(getattr(thing, "__annotations__", {}).get("return")))
    assert [one for one in annotations if re.search(r"\bAny\b|_empty", one)] == []
