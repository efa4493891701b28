"""The marginal likelihood of many structures, from one quadratic model of the log-likelihood.

The quadratic predicts each structure's mode and gives its curvature. The likelihood at that mode
is then computed exactly, since near separation the quadratic is flat, and would say that a perfect
predictor has no effect (Hauck and Donner, 1977).
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy.linalg.lapack import dposv

from .._util import Array
from .laplace import Subspace, cholesky, find_mode, solve
from .partitions import Partition, root
from .prior import Coordinates, Scale, State


class Quadratic:
    """The log-likelihood as ``pull' b - b' hessian b / 2``, in the flattened coefficients."""

    def __init__(self, model: Coordinates, coef: Array) -> None:
        problem, nobs = model.problem, model.likelihood.nobs
        eta = problem.predictor(coef)
        self._outputs, self.hessian = coef.shape[1], nobs * problem.hessian(eta)
        gradient = nobs * problem.gradient(model.likelihood.loss(eta)[1])
        self.pull = self.hessian @ coef.ravel() - gradient.ravel()

    def on(self, space: Subspace) -> tuple[Array, Array]:
        """Return the same two in a subspace's coordinates."""
        entries = (space.columns[:, None] * self._outputs + np.arange(self._outputs)).ravel()
        hessian = self.hessian.take(entries, axis=0).take(entries, axis=1)
        return space.project(hessian), space.pull(self.pull[entries, None])[:, 0]


class _Given(NamedTuple):
    """One term's quadratic with the others integrated out. Its entries go output by output."""

    key: tuple[int, State]
    space: Subspace
    own: Array
    rest: Array
    #: The others' mode is ``response[:, 0] - response[:, 1:] @`` the term's coefficients.
    response: Array
    hessian: Array
    pull: Array
    log_det: float


class Evidence:
    """Scores structures that differ in one term, and remembers the scores.

    Near separation the curvature varies too much among structures for one quadratic to serve.
    There, ``anchor`` is the coefficients from which each structure's own mode is sought.
    """

    def __init__(
        self, model: Coordinates, quadratic: Quadratic, scale: Scale, anchor: Array | None = None
    ) -> None:
        self.model, self.quadratic, self._deviations = model, quadratic, model.deviations(scale)
        self._scores: dict[State, float] = {}
        self._given: _Given | None = None
        self.anchor, self._exact = anchor, dict[State, float]()

    def __copy__(self) -> Evidence:
        twin = object.__new__(Evidence)
        vars(twin).update(vars(self), _scores=dict(self._scores), _exact=dict(self._exact))
        return twin

    def scores(self, state: State, term: int, options: list[Partition]) -> Array:
        """Return the log of the marginal likelihood with each option for one term."""
        before, after = state[:term], state[term + 1 :]
        states = [(*before, option, *after) for option in options]
        if new := [one for one in dict.fromkeys(states) if one not in self._scores]:
            if self._given is None or self._given.key != (term, before + after):
                self._given = self._integrate_others(state, term)
            found = self._score(self._given, [root(one[term]) for one in new])
            self._scores.update(zip(new, found.tolist(), strict=True))
        return np.array([self._scores[one] for one in states])

    def correction(self, state: State) -> float:
        """Return what Laplace's method at a scored structure's own mode adds to its score."""
        if state not in self._exact:
            assert self.anchor is not None
            space = Subspace(self.model, [root(one) for one in state], self._deviations)
            self._exact[state] = find_mode(self.model, space, self.anchor, 0.1).evidence
        return self._exact[state] - self._scores[state]

    def _integrate_others(self, state: State, term: int) -> _Given:
        problem, outputs = self.model.problem, self.model.likelihood.outputs
        roots = [np.eye(outputs) if j == term else root(one) for j, one in enumerate(state)]
        space, rows = Subspace(self.model, roots, self._deviations), problem.groups.slices[term]
        hessian, pull = self.quadratic.on(space)
        column = space.column_of - problem.n_free
        mine = (rows.start <= column) & (column < rows.stop)
        own, rest = np.flatnonzero(mine).reshape(-1, outputs).T.ravel(), np.flatnonzero(~mine)
        others = hessian.take(rest, axis=0)
        factor, cross = (
            cholesky(others.take(rest, axis=1) + np.eye(len(rest))),
            others.take(own, axis=1),
        )
        response = solve(factor, np.column_stack([pull[rest], cross]))
        explained = cross.T @ response
        return _Given(
            key=(term, state[:term] + state[term + 1 :]),
            space=space,
            own=own,
            rest=rest,
            response=response,
            hessian=hessian.take(own, axis=0).take(own, axis=1) - explained[:, 1:],
            pull=pull[own] - explained[:, 0],
            log_det=float(np.log(np.diag(factor)).sum()),
        )

    def _score(self, given: _Given, roots: list[Array]) -> Array:
        outputs, size = self.model.likelihood.outputs, len(given.own)
        hessian, pull = given.hessian.reshape(outputs, -1), given.pull.reshape(outputs, -1)
        coefs, squares, log_dets = np.zeros((len(roots), size)), *np.zeros((2, len(roots)))
        for i, g in enumerate(roots):
            if not g.size:
                continue
            half = g.T.dot(hessian).reshape(-1, size)
            precision = g.T.dot(half.T.reshape(outputs, -1)).reshape(len(half), -1)
            precision.flat[:: len(half) + 1] += 1
            factor, u, failed = dposv(precision, right := g.T.dot(pull).ravel())
            if failed:
                u = solve(factor := cholesky(precision), right)
            coefs[i] = g.dot(u.reshape(g.shape[1], -1)).ravel()
            squares[i], log_dets[i] = u.dot(u), np.log(factor.diagonal()).sum()
        others = given.response[:, 0] - coefs @ given.response[:, 1:].T
        modes = np.empty((len(roots), given.space.size))
        modes[:, given.own], modes[:, given.rest] = coefs, others
        losses = self.model.losses(given.space.columns, given.space.coefs(modes))[0]
        squares += np.einsum("cd,cd->c", others, others)
        return self.model.log_density(losses, squares) - log_dets - given.log_det
