"""List the public names and signatures: ``python tests/public_api.py > tests/public_api.txt``."""

import inspect

import funcreg as fr
from funcreg.models.margins import MarginalEffects
from funcreg.results.curve_prediction import CurvePrediction
from funcreg.results.prediction import PredictionResults
from funcreg.results.validation import CrossValidationResults

MODULES = [fr, fr.datasets, fr.exceptions, fr.families, fr.plotting, fr.sklearn, fr.testing]
#: What methods return, under no name that the package exports.
RETURNED = (CrossValidationResults, CurvePrediction, MarginalEffects, PredictionResults)
BUILT_BY_THE_LIBRARY = (
    *RETURNED,
    fr.BayesResults,
    fr.BootstrapResults,
    fr.CurveResponseResults,
    fr.Path,
    fr.PenalizedResults,
    fr.ScoreTestResults,
)


def signature(function):
    parameters = inspect.signature(function).parameters.values()
    return str(inspect.Signature([one.replace(annotation=one.empty) for one in parameters]))


def own_members(kind):
    """Return what the class, or a base of it in this package, defines in public."""
    bases = [base for base in reversed(kind.__mro__) if base.__module__.startswith("funcreg")]
    members = {name: member for base in bases for name, member in vars(base).items()}
    if kind in BUILT_BY_THE_LIBRARY:
        del members["__init__"]
    # scikit-learn writes the set_*_request methods into its subclasses.
    return {
        name: member
        for name, member in sorted(members.items())
        if name == "__init__" or not (name.startswith("_") or name.endswith("_request"))
        if ":meta private:" not in (member.__doc__ or "")
    }


def describe(name, thing):
    yield name + (signature(thing) if inspect.isfunction(thing) else "")
    if inspect.isclass(thing):
        for attribute, member in own_members(thing).items():
            yield from describe(f"{name}.{attribute}", getattr(member, "__func__", member))


def lines():
    return [
        line
        for module in MODULES
        for name in module.__all__
        for line in describe(f"{module.__name__}.{name}", getattr(module, name))
    ] + [line for kind in RETURNED for line in describe(kind.__name__, kind)]


if __name__ == "__main__":
    print("\n".join(lines()))
