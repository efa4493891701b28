"""One sample, standardized once and fitted at any penalty and lambda."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any

import numpy as np
from scipy import sparse

from .._types import Array
from ..limits import MAX_DENSE_COEFFICIENTS
from ..penalties import Adaptive, GroupElasticNet, Groups, Penalty, SparseGroupLasso
from ..penalties.groups import first_tied
from ..solvers.blockwise import BlockwiseSolver
from ..solvers.maximum import fit_null, solve_semidefinite
from ..solvers.path import PathSolver
from ..solvers.problem import Problem, Solution
from . import df
from .design_effect import design_effects_at
from .estimate import Estimate, Structure
from .leave_out import Units
from .local_ridge import LocalRidge
from .options import METHODS, FitOptions
from .overdispersion import dispersions
from .refit import Refitter
from .sample import Sample
from .standardize import standardize
from .study import DesignEffect

#: `Adaptive`'s pilot is a ridge fit. Read as a prior, it gives the linear predictor this variance.
_PILOT_VARIANCE = 10.0
#: A fit that explains this share of the null deviance is saturated, as in glmnet.
SATURATED = 0.999


@dataclass(frozen=True)
class Candidate:
    """A penalty with nothing left to tune but lambda, and its solver.

    The solver holds the penalty inside any `Adaptive`, and the problem with its adaptive weights.
    """

    penalty: Penalty
    solver: PathSolver | BlockwiseSolver
    #: The solver's fits by lambda, if several candidates are the same function and share them.
    shared: dict[float, Solution] | None = None


class Fitter:
    """Standardizes a sample once, solves it at any lambda, and reads the solutions.

    A `Solution` is in the solver's coordinates. An `Estimate` is the same fit in the user's units.
    """

    def __init__(self, sample: Sample, penalty: Penalty, options: FitOptions) -> None:
        orthonormal, family = METHODS[options.method].orthonormal, sample.response.family
        is_the_papers = isinstance(penalty, SparseGroupLasso) and family and not family.symmetric
        if orthonormal and not is_the_papers:
            raise ValueError(
                f'method="{options.method}" needs SparseGroupLasso and a reference class, '
                "or a GLM family."
            )
        self.sample, self.penalty, self.options = sample, penalty, options
        method = "orthonormal" if orthonormal else sample.standardize
        self.problem, self.scaling = standardize(sample, method)
        self.likelihood = self.problem.likelihood
        self.null = fit_null(self.problem)
        self.refitter = Refitter(self.problem, self.scaling, sample.terms)
        #: If all candidate penalties are the same function, the one whose solver and fits they
        #: share.
        self._stand_in: Candidate | None = None

    @property
    def has_exact_maximum(self) -> bool:
        """Whether the whole model is small enough for Newton's method with a dense Hessian."""
        return self.refitter.size(np.arange(len(self.problem.groups))) <= MAX_DENSE_COEFFICIENTS

    @property
    def why_no_step(self) -> str | None:
        """Why leave-one-out cannot be approximated by one Newton step here, or None if it can."""
        if not self.likelihood.sums_over_rows:
            return "the rows of a partial likelihood share their risk sets"
        if self.options.refit:
            return "a refit hides that its terms were selected"
        if not self.penalty.convex:
            return "the fits of a concave penalty jump"
        if isinstance(self.penalty, Adaptive):
            return "the weights of Adaptive come from all rows"
        if self.options.method != "auto":
            return f'method="{self.options.method}" minimises no fixed objective'
        return None

    def local_ridge(self, candidate: Candidate, solution: Solution, units: Units) -> LocalRidge:
        """Return the ridge fit that approximates a solution, for leaving out ``units``."""
        solver = candidate.solver
        if self._is_maximum(solution):
            problem, basis = self.refitter.reduced(solution.terms)
            return LocalRidge(problem, basis.T @ solution.coef, solver.penalty, 0.0, units)
        problem, coef = self._around(solver.problem, solution)
        return LocalRidge(problem, coef, solver.penalty, solution.lam, units)

    def way_back(self, solution: Solution) -> sparse.csc_array:
        """Return the map from the coefficients of a solution's `local_ridge` to the user's."""
        back, rows = self.scaling.back, self.problem.rows(solution.terms)
        if self._is_maximum(solution):
            return back[:, rows] @ self.refitter.reduced(solution.terms)[1]
        return back if self._has_most_columns(solution) else back[:, rows]

    def _around(self, problem: Problem, solution: Solution) -> tuple[Problem, Array]:
        """Return the problem restricted to a solution's terms, and their coefficients.

        If most columns are selected, the whole problem is returned, which saves a copy.
        """
        if self._has_most_columns(solution):
            return problem, self._padded(solution)
        return problem.restrict(solution.terms), solution.coef

    def _has_most_columns(self, solution: Solution) -> bool:
        return 2 * len(solution.coef) > len(self.problem.design)

    def _is_maximum(self, solution: Solution) -> bool:
        return bool(self.options.refit or (solution.lam == 0 and self.has_exact_maximum))

    def unpenalised_design_effect(self, solution: Solution, spent: float) -> DesignEffect:
        """Return the design effect of ``fit(0)``, with Pearson's dispersion as in a quasi-GLM."""
        eta = self.problem.restrict(solution.terms).predictor(solution.coef)
        dispersion = 1.0
        if self.sample.response.may_be_overdispersed:
            dispersion = dispersions(self.sample, self.likelihood, eta, spent)[0]
        return design_effects_at(self.sample, self.problem, eta, dispersion).largest

    def start(self, penalty: Penalty) -> Candidate:
        """Set up the solver for one of the ``candidates()`` of the model's penalty."""
        if self._stand_in is not None:
            return replace(self._stand_in, penalty=penalty)
        plain, problem = penalty, self.problem
        if isinstance(penalty, Adaptive):
            plain = penalty.penalty
            if len(problem.groups):
                groups = plain.adapt(self._pilot, problem.groups, penalty.power)
                problem = replace(problem, groups=groups)
        options = self.options
        solver = METHODS[options.method](problem, plain, self.null, options.tol, options.maxiter)
        # With one output a term is one block, so alpha has no effect. A subclass may still use it.
        if problem.shape[1] == 1 and type(plain) is SparseGroupLasso:
            self._stand_in = Candidate(penalty, solver, shared={})
        return self._stand_in or Candidate(penalty, solver)

    def solve(self, candidate: Candidate, lam: float) -> Solution:
        """Return the fit at one lambda, refitted if the options say so."""
        if lam == 0 and self.has_exact_maximum:
            return self.refitter.unpenalised()
        known = {} if candidate.shared is None else candidate.shared
        solution = known[lam] = known.get(lam) or candidate.solver.solve(lam)
        if lam == 0 and self.is_saturated(solution):
            solution.separated, solution.converged = True, False
        if self.options.refit and len(solution.terms):
            return self.refitter.refit(solution)
        return solution

    def is_saturated(self, solution: Solution) -> bool:
        """Say whether a smaller lambda could only inflate the coefficients."""
        if self.likelihood.estimates_scale:
            return False  # a measured number may truly be fitted this well
        return solution.loss < (1 - SATURATED) * self.null.loss

    def df(self, candidate: Candidate, solution: Solution) -> float:
        """Return the effective degrees of freedom. They are costly, so the solution keeps them."""
        if math.isnan(solution.df):
            solver = candidate.solver
            solution.df = self._count_df(solver.problem, solver.penalty, solution)
        return solution.df

    def _count_df(self, problem: Problem, penalty: Penalty, solution: Solution) -> float:
        method, free, coef = self.options.df_method, self.null.df, solution.coef
        if not len(solution.terms):
            return free
        if method == "count":
            return free + self.count(solution)
        if method == "divergence":
            return df.divergence(problem.restrict(solution.terms), coef, penalty, solution.lam)
        return free + df.smoother(*self._around(problem, solution), penalty.reference_free)

    def count(self, solution: Solution) -> float:
        """Return the number of free non-zero penalised coefficients."""
        shape_only = replace(self.problem, groups=self.problem.groups.take(solution.terms))
        return df.count(shape_only, solution.coef, self.scaling.ranks[solution.terms])

    def has_constant(self, solution: Solution) -> bool:
        """Say whether a fit's columns span a constant, as all levels of a category do."""
        if self.sample.has_baseline:
            return self.sample.intercept
        x = self.problem.restrict(solution.terms).design
        if not 0 < len(x) < min(x.shape[1], MAX_DENSE_COEFFICIENTS):
            return False
        return bool(np.allclose(solve_semidefinite(x @ x.T, x.sum(axis=1))[0] @ x, 1, atol=1e-6))

    @cached_property
    def null_loglike(self) -> float:
        """The log-likelihood of the intercept and offset alone."""
        bare = self.problem.baseline(not self.sample.response.absorbs_intercept)
        return self.likelihood.loglike(fit_null(bare).loss)

    def coefficients(self, solution: Solution) -> Array:
        """Return the intercept and coefficients in the user's units, (1 + columns, outputs)."""
        return self.scaling.back @ self._centred(self._padded(solution))

    def path_coefficients(self, solutions: list[Solution]) -> Array:
        """Return the `coefficients` of many fits at once, shape (fits, 1 + columns, outputs)."""
        full = self._centred(np.stack([self._padded(one) for one in solutions], axis=1))
        coefs = self.scaling.back @ full.reshape(len(full), full.shape[1] * full.shape[2])
        return coefs.reshape(-1, *full.shape[1:]).swapaxes(0, 1)

    def estimate(self, candidate: Candidate, solution: Solution) -> Estimate:
        response, scaling = self.sample.response, self.scaling
        by_output = self.coefficients(solution)
        coef = response.from_outputs(by_output)
        kept = response.comparands(solution.coef[self.problem.n_free :])
        parts = np.zeros((len(self.sample.terms.weights), kept.shape[1]), int)
        parts[scaling.free_terms] = np.arange(kept.shape[1])
        if len(solution.terms):
            groups = self.problem.groups.take(solution.terms)
            parts[scaling.penalised[solution.terms]] = first_tied(kept, groups)
        retvals: dict[str, Any] = {
            "converged": bool(solution.converged and np.isfinite(coef).all()),
            "iterations": solution.iterations,
            "residual": solution.residual,
            "objective": solution.objective,
            "lam_max": candidate.solver.lam_max,
            "separated": solution.separated,
            "method": self.options.method,
        }
        if solution.blocks is not None:
            blocks = retvals["nonzero_star"] = np.zeros((len(parts), self.likelihood.outputs), bool)
            blocks[scaling.free_terms], blocks[scaling.penalised] = True, solution.blocks
        return Estimate(
            lam=solution.lam,
            penalty=candidate.penalty,
            coef=coef,
            own=self.likelihood.own_parameters(partial(self.sample.predictor, by_output)),
            structure=Structure(parts),
            llf=self.likelihood.loglike(solution.loss),
            retvals=retvals,
        )

    @cached_property
    def _pilot(self) -> Array:
        """The ridge fit behind `Adaptive`'s weights. It shrinks more as columns outnumber rows."""
        problem = self.problem
        plain = replace(problem, groups=Groups(problem.groups.sizes))
        variance = problem.mean_squares[problem.n_free :].sum()
        lam = variance / (_PILOT_VARIANCE * problem.likelihood.nobs)
        solver = PathSolver(plain, GroupElasticNet(0.0), self.null, 1e-8, 5000)
        solution = solver.solve(lam)
        if not solution.residual <= 100 * solver.tol:
            way = "Penalise every term" if self.null.separated else 'Try standardize="scale"'
            raise RuntimeError(f"The pilot fit of Adaptive did not converge. {way}.")
        return self._padded(solution)[problem.n_free :]

    def _centred(self, full: Array) -> Array:
        if self.likelihood.symmetric:
            rows = slice(None) if self.penalty.reference_free else slice(self.problem.n_free)
            full[rows] -= full[rows].mean(axis=-1, keepdims=True)
        return full

    def _padded(self, solution: Solution) -> Array:
        """Return the standardized coefficients of all columns."""
        if len(solution.terms) == len(self.problem.groups):
            return solution.coef.copy()
        full = np.zeros(self.problem.shape)
        full[self.problem.rows(solution.terms)] = solution.coef
        return full
