"""One sample, standardized once and fitted at any penalty and lambda."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any

import numpy as np

from .._util import Array
from ..limits import MAX_DENSE_COEFFICIENTS
from ..penalties import Adaptive, GroupElasticNet, Groups, Penalty, SparseGroupLasso
from ..penalties.groups import first_tied
from ..solvers.maximum import solve_semidefinite
from ..solvers.path import PathSolver, Solution, fit_null
from ..solvers.problem import Problem
from . import df
from .design_effect import design_effects_at, find_design_effects
from .dispersion import dispersions
from .estimate import Estimate, Structure
from .options import METHODS, FitOptions
from .refit import Refitter
from .sample import Sample, Specification
from .sharing import SharedSolver, Solver, alpha_is_moot
from .standardize import Standardized, problem_of, standardize_by
from .study import DesignEffect

_PILOT_VARIANCE = 10.0  # of the linear predictor, under the prior that the pilot's ridge stands for


@dataclass
class Candidate:
    """A penalty with nothing left to tune but lambda, and the problem as it weights it."""

    penalty: Penalty
    plain: Penalty
    problem: Problem
    lam_max: float = np.nan


def standardize_sample(sample: Sample, model: Specification, options: FitOptions) -> Standardized:
    method = "orthonormal" if METHODS[options.method].orthonormal else model.standardize
    return standardize_by(method, sample, model)


class Fitter:
    """Turns a sample into solutions, and solutions into df and estimates."""

    def __init__(
        self,
        sample: Sample,
        model: Specification,
        options: FitOptions,
        standardized: Standardized | None = None,
    ) -> None:
        if METHODS[options.method].orthonormal and not (
            isinstance(model.penalty, SparseGroupLasso)
            and (family := model.response.family)
            and not family.symmetric
        ):
            raise ValueError(
                f'method="{options.method}" needs SparseGroupLasso and a reference class, '
                "or a GLM family."
            )
        self.sample, self.model, self.options = sample, model, options
        self.scaled = scaled = standardized or standardize_sample(sample, model, options)
        self.problem = problem_of(sample, model, scaled)
        self.likelihood = self.problem.likelihood
        self.null = fit_null(self.problem)
        self.refitter = Refitter(self.problem, scaled, sample.terms)
        self._shared: SharedSolver | None = None

    @cached_property
    def design_effect(self) -> DesignEffect:
        """It is the same for every fit, so that their criteria can be compared."""
        return self.sample.design_effect or find_design_effects(self.sample, self.model).largest

    @property
    def effective_rows(self) -> float:
        return self.likelihood.nobs / self.design_effect.on_rows

    @property
    def has_exact_maximum(self) -> bool:
        """Whether the whole model is small enough for Newton's method with a dense Hessian."""
        return self.refitter.size(np.arange(len(self.problem.groups))) <= MAX_DENSE_COEFFICIENTS

    def unpenalised_design_effect(self, solution: Solution, spent: float) -> DesignEffect:
        """Return that of a maximum likelihood fit, with Pearson's dispersion as in a quasi-GLM."""
        eta = self.problem.restrict(solution.terms).predictor(solution.coef)
        dispersion = 1.0
        if self.model.response.may_be_overdispersed:
            dispersion = dispersions(self.sample, self.likelihood, eta, spent)[0]
        return design_effects_at(self.sample, self.problem, eta, dispersion).largest

    def start(self, penalty: Penalty) -> tuple[Candidate, Solver]:
        """Return a solver for one of the model's candidate penalties."""
        plain, problem = penalty, self.problem
        if isinstance(penalty, Adaptive):
            plain = penalty.penalty
            if len(problem.groups):
                problem = replace(
                    problem, groups=plain.adapt(self._pilot, problem.groups, penalty.power)
                )
        kind = METHODS[self.options.method]
        build = partial(kind, problem, plain, self.null, self.options.tol, self.options.maxiter)
        if self._shared is None and alpha_is_moot(self.model.penalty, problem.shape[1]):
            self._shared = SharedSolver(build())
        solver = self._shared or build()
        return Candidate(penalty, plain, problem, solver.lam_max), solver

    def solve(self, solver: Solver, lam: float) -> Solution:
        problem = self.problem
        if lam == 0 and self.has_exact_maximum:
            return self.refitter.unpenalised()
        solution = solver.solve(lam)
        if (
            lam == 0
            and solution.loss < 1e-3 * self.null.loss
            and not problem.likelihood.estimates_scale
        ):
            solution.separated, solution.converged = True, False
        return (
            self.refitter.refit(solution)
            if self.options.refit and len(solution.terms)
            else solution
        )

    def df(self, candidate: Candidate, solution: Solution) -> float:
        if solution.df is None:
            method, free = self.options.df_method, self.null.rank
            if not len(solution.terms):
                solution.df = float(free)
            elif method == "count":
                solution.df = free + self.count(solution)
            elif method == "smoother":
                problem, coef = candidate.problem, solution.coef
                if 2 * len(coef) > len(problem.design):  # a copy of most of it would save little
                    coef = self._padded(solution)
                else:
                    problem = problem.restrict(solution.terms)
                solution.df = free + df.smoother(problem, coef, candidate.plain.reference_free)
            else:
                problem = candidate.problem.restrict(solution.terms)
                solution.df = df.divergence(problem, solution.coef, candidate.plain, solution.lam)
        return solution.df

    def count(self, solution: Solution) -> float:
        """Return the number of free non-zero penalised coefficients."""
        shape_only = replace(self.problem, groups=self.problem.groups.take(solution.terms))
        return df.count(shape_only, solution.coef, self.scaled.ranks[solution.terms])

    def has_constant(self, solution: Solution) -> bool:
        """Say whether a fit's columns span a constant, as all levels of a category do."""
        if self.model.intercept or self.model.response.absorbs_intercept:
            return self.model.intercept
        x = self.problem.restrict(solution.terms).design
        if not 0 < len(x) < min(x.shape[1], MAX_DENSE_COEFFICIENTS):
            return False
        return bool(np.allclose(solve_semidefinite(x @ x.T, x.sum(axis=1))[0] @ x, 1, atol=1e-6))

    def null_loglike(self) -> float:
        """Return the log-likelihood of the intercept and offset alone."""
        problem = self.problem
        ones = np.ones((1, len(problem.likelihood.weights)))
        free = not self.model.response.absorbs_intercept
        bare = replace(
            problem,
            design=ones[: int(free)],
            n_free=int(free),
            groups=Groups([]),
            has_intercept=free,
        )
        return self.likelihood.loglike(fit_null(bare).loss)

    def coefficients(self, solution: Solution) -> Array:
        """Return the intercept and coefficients in the user's units, (1 + columns, outputs)."""
        return self.scaled.back @ self._centred(self._padded(solution))

    def path_coefficients(self, solutions: list[Solution]) -> Array:
        """Return the `coefficients` of many fits at once, shape (fits, 1 + columns, outputs)."""
        full = self._centred(np.stack([self._padded(one) for one in solutions], axis=1))
        coefs = self.scaled.back @ full.reshape(len(full), full.shape[1] * full.shape[2])
        return coefs.reshape(-1, *full.shape[1:]).swapaxes(0, 1)

    def estimate(self, candidate: Candidate, solution: Solution) -> Estimate:
        response, scaled = self.model.response, self.scaled
        by_output = self.coefficients(solution)
        coef = response.from_outputs(by_output)
        kept = response.comparands(solution.coef[scaled.n_free :])
        parts = np.zeros((len(self.sample.terms.weights), kept.shape[1]), int)
        parts[scaled.free_terms] = np.arange(kept.shape[1])
        if len(solution.terms):
            groups = scaled.groups.take(solution.terms)
            parts[scaled.penalised[solution.terms]] = first_tied(kept, groups)
        retvals: dict[str, Any] = {
            "converged": bool(solution.converged and np.isfinite(coef).all()),
            "iterations": solution.iterations,
            "residual": solution.residual,
            "objective": solution.objective,
            "lam_max": candidate.lam_max,
            "separated": solution.separated,
            "method": self.options.method,
        }
        if solution.blocks is not None:
            blocks = retvals["nonzero_star"] = np.zeros((len(parts), self.likelihood.outputs), bool)
            blocks[scaled.free_terms], blocks[scaled.penalised] = True, solution.blocks
        return Estimate(
            lam=solution.lam,
            penalty=candidate.penalty,
            coef=coef,
            own=self.likelihood.own_parameters(partial(self.sample.predictor, by_output, response)),
            structure=Structure(parts),
            llf=self.likelihood.loglike(solution.loss),
            retvals=retvals,
        )

    @cached_property
    def _pilot(self) -> Array:
        """A ridge fit, light when rows are plentiful and firmer as columns outnumber them."""
        problem = self.problem
        plain = replace(problem, groups=Groups(problem.groups.sizes))
        lam = problem.mean_squares[problem.n_free :].sum() / (
            _PILOT_VARIANCE * problem.likelihood.nobs
        )
        solver = PathSolver(plain, GroupElasticNet(0.0), self.null, 1e-8, 5000)
        solution = solver.solve(lam)
        if not solution.residual <= 100 * solver.tol:
            way = "Penalise every term" if self.null.separated else 'Try standardize="scale"'
            raise RuntimeError(f"The pilot fit of Adaptive did not converge. {way}.")
        return self._padded(solution)[problem.n_free :]

    def _centred(self, full: Array) -> Array:
        if self.likelihood.symmetric:
            rows = slice(None) if self.model.penalty.reference_free else slice(self.problem.n_free)
            full[rows] -= full[rows].mean(axis=-1, keepdims=True)
        return full

    def _padded(self, solution: Solution) -> Array:
        """Return the standardized coefficients of all columns."""
        if len(solution.terms) == len(self.problem.groups):
            return solution.coef.copy()
        full = np.zeros(self.problem.shape)
        full[self.problem.rows(solution.terms)] = solution.coef
        return full
