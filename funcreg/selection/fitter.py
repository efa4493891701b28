"""One sample, standardized once and fitted at any penalty and lambda."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any

import numpy as np

from .._util import Array
from ..limits import MAX_DENSE_COEFFICIENTS, check_dense_size
from ..penalties import Adaptive, GroupElasticNet, Groups, Penalty
from ..solvers.blockwise import BlockwiseSolver
from ..solvers.likelihood import free_labels, maximise, parameter_labels
from ..solvers.path import PathSolver, Solution, fit_null
from ..solvers.problem import Problem
from ..solvers.standardize import Standardized, standardize
from . import df
from .inputs import Options, Sample, Settings
from .sharing import SharedSolver, Solver, alpha_is_moot

_PILOT_VARIANCE = 10.0  # of the linear predictor, under the prior that the pilot's ridge stands for


@dataclass
class Estimate:
    """One fit in the user's units.

    Attributes
    ----------
    coef : ndarray, shape (1 + columns, classes or 1)
        The intercept first. A reference class has a column of zeros.
    parts : ndarray of int, shape (terms, classes or 2)
        For each class, the first class with the same coefficients in that term. A single
        output is compared with zero.
    """

    lam: float
    penalty: Penalty
    coef: Array
    parts: Array
    llf: float
    retvals: dict[str, Any]


@dataclass
class Candidate:
    """A penalty with nothing left to tune but lambda, and the problem as it weights it."""

    penalty: Penalty
    plain: Penalty
    problem: Problem
    lam_max: float = np.nan


def standardize_sample(sample: Sample, settings: Settings, options: Options) -> Standardized:
    # The published algorithm orthonormalises each term itself, and needs them at full rank.
    method = "orthonormal" if options.method == "irls-qr" else settings.standardize
    weights = sample.weights / sample.weights.sum()
    return standardize(sample.exog, weights, sample.terms, method, settings.intercept)


class Fitter:
    """Turns a sample into solutions, and solutions into df and estimates."""

    def __init__(
        self,
        sample: Sample,
        settings: Settings,
        options: Options,
        standardized: Standardized | None = None,
    ) -> None:
        self.sample, self.settings, self.options = sample, settings, options
        self.scaled = scaled = standardized or standardize_sample(sample, settings, options)
        y, offset = settings.targets(sample)
        nobs = float(sample.weights.sum())
        self.problem = Problem(
            scaled.design, scaled.n_free, scaled.groups, settings.family, y,
            sample.weights / nobs, nobs, offset, settings.intercept,
        )  # fmt: skip
        self.null = fit_null(self.problem)
        self._refits: dict[bytes, Solution] = {}
        self._shared: SharedSolver | None = None

    def start(self, penalty: Penalty) -> tuple[Candidate, Solver]:
        """Return a solver for one of the model's candidate penalties."""
        plain, problem = penalty, self.problem
        if isinstance(penalty, Adaptive):
            plain = penalty.penalty
            if len(problem.groups):
                problem = replace(
                    problem, groups=plain.adapt(self._pilot, problem.groups, penalty.power)
                )
        kind = BlockwiseSolver if self.options.method == "irls-qr" else PathSolver
        build = partial(kind, problem, plain, self.null, self.options.tol, self.options.maxiter)
        if self._shared is None and alpha_is_moot(self.settings.penalty, problem.shape[1]):
            self._shared = SharedSolver(build())
        solver = self._shared or build()
        return Candidate(penalty, plain, problem, solver.lam_max), solver

    def solve(self, solver: Solver, lam: float) -> Solution:
        problem = self.problem
        if lam == 0 and np.prod(problem.shape) <= MAX_DENSE_COEFFICIENTS:
            fit = maximise(problem, free_labels(problem.shape, problem.family.symmetric))
            if problem.family.symmetric:
                fit = fit._replace(coef=fit.coef - fit.coef.mean(axis=1, keepdims=True))
            solution = Solution.from_maximum(0.0, np.arange(len(problem.groups)), fit)
            return replace(solution, converged=fit.converged and not fit.separated)
        solution = solver.solve(lam)
        if (
            lam == 0
            and solution.loss < 1e-3 * self.null.loss
            and not problem.family.estimates_scale
        ):
            solution.separated, solution.converged = True, False
        return self._refit(solution) if self.options.refit and len(solution.terms) else solution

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

    def loglike(self, loss: float) -> float:
        problem = self.problem
        return problem.family.loglike(problem.y, self.sample.weights, loss * problem.nobs)

    def null_loglike(self) -> float:
        """Return the log-likelihood of the intercept and offset alone."""
        problem = self.problem
        ones = np.ones((1, len(problem.weights)))
        bare = replace(problem, design=ones, n_free=1, groups=Groups([]), has_intercept=True)
        return self.loglike(fit_null(bare).loss)

    def coefficients(self, solution: Solution) -> Array:
        """Return the intercept and coefficients in the user's units, (1 + columns, outputs)."""
        full = self._padded(solution)
        if self.problem.family.symmetric:
            rows = (
                slice(None) if self.settings.penalty.reference_free else slice(self.problem.n_free)
            )
            full[rows] -= full[rows].mean(axis=1, keepdims=True)
        return self.scaled.back @ full

    def class_coefficients(self, solution: Solution) -> Array:
        """Return `coefficients` with a column of zeros for any reference class."""
        coef, reference = self.coefficients(solution), self.settings.reference
        return coef if reference is None else np.insert(coef, reference, 0.0, axis=1)

    def estimate(self, candidate: Candidate, solution: Solution) -> Estimate:
        settings, scaled = self.settings, self.scaled
        coef, kept = self.class_coefficients(solution), solution.coef[scaled.n_free :]
        if not settings.family.symmetric:
            kept = np.insert(kept, settings.reference or 0, 0.0, axis=1)
        parts = np.zeros((len(self.sample.terms.weights), kept.shape[1]), int)
        parts[scaled.free_terms] = np.arange(kept.shape[1])
        if len(solution.terms):
            apart = (kept[:, :, None] != kept[:, None, :]).astype(int)
            groups = scaled.groups.take(solution.terms)
            parts[scaled.penalised[solution.terms]] = groups.sum(apart).argmin(axis=2)
        retvals: dict[str, Any] = {
            "converged": bool(solution.converged and np.isfinite(coef).all()),
            "iterations": solution.iterations,
            "residual": solution.residual,
            "objective": solution.objective,
            "lam_max": candidate.lam_max,
            "separated": solution.separated,
            "method": self.options.method,
        }
        if "nonzero_star" in solution.details:
            retvals["nonzero_star"] = np.zeros((len(parts), len(settings.outputs)), bool)
            retvals["nonzero_star"][scaled.free_terms] = True
            retvals["nonzero_star"][scaled.penalised] = solution.details["nonzero_star"]
        return Estimate(
            solution.lam, candidate.penalty, coef, parts, self.loglike(solution.loss), retvals
        )

    @cached_property
    def _pilot(self) -> Array:
        """A ridge fit, light when rows are plentiful and firmer as columns outnumber them."""
        problem = self.problem
        plain = replace(problem, groups=Groups(problem.groups.sizes))
        lam = problem.mean_squares[problem.n_free :].sum() / (_PILOT_VARIANCE * problem.nobs)
        solver = PathSolver(plain, GroupElasticNet(0.0), self.null, 1e-8, 5000)
        solution = solver.solve(lam)
        if not solution.residual <= 100 * solver.tol:
            way = "Penalise every term" if self.null.separated else 'Try standardize="scale"'
            raise RuntimeError(f"The pilot fit of Adaptive did not converge. {way}.")
        return self._padded(solution)[problem.n_free :]

    def _padded(self, solution: Solution) -> Array:
        """Return the standardized coefficients of all columns."""
        full = np.zeros(self.problem.shape)
        full[self.problem.rows(solution.terms)] = solution.coef
        return full

    def _refit(self, solution: Solution) -> Solution:
        """Maximise the likelihood under a solution's zeros and ties, once for each structure."""
        free, symmetric = self.problem.n_free, self.problem.family.symmetric
        labels = parameter_labels(solution.coef, symmetric)
        labels[:free] = free_labels(labels[:free].shape, symmetric)
        key = solution.terms.tobytes() + labels.tobytes()
        if key not in self._refits:
            check_dense_size(labels.size, "refit=True")
            fit = maximise(self.problem.restrict(solution.terms), labels, solution.coef)
            self._refits[key] = Solution.from_maximum(0.0, solution.terms, fit)
        refit = self._refits[key]
        coef = refit.coef
        if symmetric:  # shift each row back to its zeros, or else to a mean of zero
            zeros = solution.coef == 0
            at_zero = np.take_along_axis(coef, zeros.argmax(axis=1)[:, None], axis=1)[:, 0]
            coef = coef - np.where(zeros.any(axis=1), at_zero, coef.mean(axis=1))[:, None]
        return replace(
            refit, lam=solution.lam, coef=coef, converged=refit.converged and solution.converged,
            iterations=solution.iterations + refit.iterations,
        )  # fmt: skip
