"""From a saved file to results, with their model if the file holds its rows."""

from __future__ import annotations

from collections.abc import Mapping

from .._types import FilePath
from ..inference.posterior import Posterior
from ..records.curve_response import CurveRecord
from ..results.bayes import BayesResults
from ..results.curve_response import CurveResponseResults
from ..results.penalized import PenalizedResults
from ..storage import archive
from .base import PenalizedModel, assemble
from .curve_response import CurveResponseGLM
from .glm import PenalizedGLM
from .multinomial import PenalizedMNLogit
from .ordered import PenalizedOrderedLogit
from .survival import PenalizedPHReg

_MODELS: dict[str, type[PenalizedModel]] = {
    kind.__name__: kind
    for kind in (PenalizedGLM, PenalizedMNLogit, PenalizedOrderedLogit, PenalizedPHReg)
}


def load(
    path: FilePath, *, trusted: bool = False, namespace: Mapping[str, object] | None = None
) -> PenalizedResults | BayesResults | CurveResponseResults:
    """Open a file written by ``results.save``.

    Parameters
    ----------
    path : path
        The file, from this version or any earlier one.
    trusted : bool
        A formula is Python code. Unless the file is trusted, it may use only its variables,
        arithmetic, funcreg's and patsy's functions, and NumPy's elementwise mathematics.
    namespace : dict, optional
        Your own functions and classes that the model uses, by name. Needs ``trusted=True``.

    Returns
    -------
    PenalizedResults, BayesResults or CurveResponseResults

    Examples
    --------
    >>> import funcreg as fr
    >>> fr.PenalizedGLM([1, 3, 7, 9], [0, 0, 1, 1]).fit(0).save("model.funcreg")
    >>> fr.load("model.funcreg").predict([1]).round(2).tolist()
    [8.0]
    """
    if namespace and not trusted:
        raise ValueError("A namespace lets the file call your code, so it needs trusted=True.")
    return archive.read(path, trusted, namespace or {}, _results)


def _results(record: archive.Record) -> PenalizedResults | BayesResults | CurveResponseResults:
    model = None
    if isinstance(record, CurveRecord):
        rows = record.training
        curves = CurveResponseResults(
            record, rows and assemble(CurveResponseGLM, record.schema, rows)
        )
        curves.summary()
        return curves
    if record.training is not None:
        kind = _MODELS.get(record.model_name, PenalizedGLM)
        model = assemble(kind, record.schema, record.training)
    results = (
        BayesResults(record, model)
        if isinstance(record.found, Posterior)
        else PenalizedResults(record, model, record.found.path)
    )
    results.summary()  # it reads nearly every field, so damage shows now and not later
    for term in record.schema.fd_terms:
        results.coef_function(term)
    return results
