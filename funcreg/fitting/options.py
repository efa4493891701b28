"""The options of ``fit`` and ``fit_path``."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._util import check_choice, check_integer, check_number
from ..limits import MAX_LAMBDAS
from ..solvers.blockwise import BlockwiseSolver
from ..solvers.path import PathSolver
from .sample import Sample

INFORMATION_CRITERIA = ("bic", "aic", "ebic")
CRITERIA = (*INFORMATION_CRITERIA, "loo", "cv", "cv1se")
DEFAULT_N_LAMS = 50
DF_METHODS = ("smoother", "divergence", "count")
METHODS: dict[str, type[PathSolver | BlockwiseSolver]] = {
    "auto": PathSolver,
    "irls-qr": BlockwiseSolver,
}


def criterion_for(sample: Sample, given: str | None) -> str:
    """Return the user's criterion, or else the default.

    A ``shape()`` spreads its effect thinly over many columns, and BIC would charge for each.
    """
    if given is None:
        return "loo" if sample.terms.balanced else "bic"
    check_choice("criterion", given, CRITERIA)
    return given


@dataclass(kw_only=True)
class FitOptions:
    """The options of ``fit`` or ``fit_path``, checked. ``lams`` is None for an automatic path."""

    lams: Any = None
    n_lams: int | None = DEFAULT_N_LAMS
    lam_min_ratio: float | None = None
    criterion: str = "bic"
    df_method: str = "smoother"
    refit: bool = False
    method: str = "auto"
    tol: float = 1e-6
    maxiter: int = 5000
    #: Whether to end a path past the criterion's minimum, and extend one that falls short of it.
    adapt_path: bool = False
    cov_type: str | None = None

    @classmethod
    def of(cls, arguments: Mapping[str, Any], sample: Sample) -> FitOptions:
        """Take them by name from the arguments of ``fit`` or ``fit_path``."""
        own = {name: one for name, one in arguments.items() if name in cls.__dataclass_fields__}
        if "lam" in arguments:
            own |= {"lams": arguments["lam"], "adapt_path": arguments["lam"] is None}
            own["criterion"] = criterion_for(sample, arguments["criterion"])
        return cls(**own)

    def __post_init__(self) -> None:
        if self.lams is not None:
            given = np.atleast_1d(self.lams)
            if given.ndim > 1 or not 0 < len(given) <= MAX_LAMBDAS:
                raise ValueError(f"Give one lam, or a flat list of 1 to {MAX_LAMBDAS}.")
            self.lams = np.array([check_number("lam", lam, 0) for lam in given.tolist()])
        if self.n_lams is not None:
            check_integer("n_lams", self.n_lams, 1, MAX_LAMBDAS)
        if self.lam_min_ratio is not None:
            check_number("lam_min_ratio", self.lam_min_ratio, 0, 1, strict=True)
        check_choice("criterion", self.criterion, CRITERIA)
        check_choice("df_method", self.df_method, DF_METHODS)
        check_choice("method", self.method, list(METHODS))
        if self.cov_type not in (None, "HC2"):
            raise ValueError(
                f'cov_type must be "HC2" or None, not {self.cov_type!r}. For related rows, build '
                "the model with clusters=."
            )
        if self.cov_type and (self.lams is None or self.lams.tolist() != [0]):
            raise ValueError('Only fit(0) has standard errors. Write fit(0, cov_type="HC2").')
        check_number("tol", self.tol, 0, strict=True)
        check_integer("maxiter", self.maxiter, 1)
