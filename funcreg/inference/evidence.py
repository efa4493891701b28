"""The marginal likelihood of many structures, from one quadratic model of the log-likelihood.

The quadratic predicts each structure's mode and gives its curvature. The likelihood at that mode
is then computed exactly, since near separation the quadratic is flat, and would say that a perfect
predictor has no effect (Hauck and Donner, 1977).

`Quadratic` keeps the parts of the Hessian that involve the terms in the model. `Others` integrates
those terms out, and `Candidates` scores what other terms would add to them.
"""

from __future__ import annotations

from functools import cached_property
from itertools import groupby
from typing import NamedTuple

import numpy as np

from .._util import Array, chunks
from ..limits import check_inference_size
from .expansion import Expansion
from .laplace import cholesky, half_log_det, solve, solve_half
from .partitions import Partition, root
from .prior import Prior, State

#: An option this far below the best, in log probability, keeps the quadratic's own score.
_MARGIN = 5.0
#: The cells of the predictors that are evaluated at once. More would leave the cache.
_CELLS = 60_000
#: The terms whose part of the Hessian is kept after they leave, since many soon come back.
_SPARE_STRIPS = 16
_FREE = -1  # stands for the free columns among the terms


class Quadratic:
    """An expansion in all the model's columns, whose Hessian is never formed whole.

    It holds each term's own block, and the strip between all columns and each term in the model.
    So a term that is out costs time and memory that do not depend on the others that are out.
    """

    def __init__(self, prior: Prior, eta: Array) -> None:
        self.prior, self.model = prior, prior.model
        self._expansion = expansion = Expansion(self.model, eta)
        design, outputs = self.model.problem.design, len(eta)
        self.constant, self.pull = expansion.constant, expansion.pull(design)
        #: Each term's block, shape (outputs, columns, outputs, columns).
        self.own: dict[int, Array] = {}
        for terms, rows in self.model.problem.groups.by_size():
            blocks = expansion.hessians(design, self.model.problem.n_free + rows)
            blocks = blocks.reshape(len(terms), *(rows.shape[1], outputs) * 2)
            self.own.update(zip(terms.tolist(), blocks.transpose(0, 2, 1, 4, 3), strict=True))
        self._strips: dict[int, Array] = {}

    def between(self, columns: Array, state: State) -> Array:
        """Return the Hessian between columns and a state's: (columns, outputs, theirs, outputs)."""
        strips = [self._strip(term)[columns] for term in (_FREE, *state)]
        while len(self._strips) > len(strips) + _SPARE_STRIPS:
            del self._strips[next(iter(self._strips))]
        return np.concatenate(strips, axis=2)

    def _strip(self, term: int) -> Array:
        if (strip := self._strips.pop(term, None)) is None:
            problem = self.model.problem
            columns = np.arange(problem.n_free) if term == _FREE else self.model.columns[term]
            strip = self._expansion.cross(problem.design, problem.design[columns])
        self._strips[term] = strip  # last, as the most recently used
        return strip


class Others:
    """The terms of a state, with the quadratic's normal posterior of their coefficients."""

    def __init__(self, quadratic: Quadratic, state: State) -> None:
        self.quadratic, self.model, self.state = quadratic, quadratic.model, state
        self.space = space = quadratic.prior.subspace(state)
        check_inference_size(space.size, "A model that the posterior reached")
        pull = quadratic.pull[space.columns]
        self.mean, self.factor = space.normal(quadratic.between(space.columns, state), pull)
        self.half_log_det = half_log_det(self.factor)
        #: The quadratic's value of the summed loss plus u'u / 2, at the mean.
        self.energy = quadratic.constant - np.vdot(space.coefs(self.mean[None]), pull) / 2

    @cached_property
    def evidence(self) -> float:
        """The log of the state's marginal likelihood."""
        return float(self.log_densities(self.mean[None])[0]) - self.half_log_det

    def log_densities(
        self, u: Array, added: Array | float = 0.0, squares: Array | float = 0.0
    ) -> Array:
        """Return the exact log of likelihood times prior, for u of shape (batch, size).

        Another term may have ``added`` to the predictors, with these ``squares`` of its own u.
        """
        likelihood = self.model.likelihood
        etas = self.space.directions(u) + added + self.model.offset
        losses = likelihood.losses(etas.transpose(1, 0, 2))[0]
        return self.model.log_density(likelihood.nobs * losses + ((u**2).sum(axis=1) + squares) / 2)


class Modes(NamedTuple):
    """The modes of options, each of shape (candidates, partitions, scales, ...)."""

    #: The term's coefficients, flattened output by output, and the squared norm of their u.
    coefs: Array
    squares: Array
    half_log_dets: Array
    #: The quadratic's own value of the log of the marginal likelihood.
    evidence: Array


class Candidates:
    """Terms that might each be added to the others, whose coefficients are integrated out.

    Smaller terms are padded to the largest one's size, with columns of no prior variance.
    """

    def __init__(self, others: Others, terms: list[int]) -> None:
        self._others, quadratic, model = others, others.quadratic, others.model
        outputs, size = model.likelihood.outputs, max(len(model.columns[j]) for j in terms)
        self._columns, self._real = np.zeros((2, len(terms), size), int)
        own = np.zeros((len(terms), outputs, size, outputs, size))
        for i, term in enumerate(terms):
            count = len(model.columns[term])
            self._columns[i, :count], self._real[i, :count] = model.columns[term], 1
            own[i, :, :count, :, :count] = quadratic.own[term]

        width, space = outputs * size, others.space
        cross = quadratic.between(self._columns.ravel(), others.state)
        cross = cross.reshape(len(terms), size, outputs, len(space.columns), outputs)
        cross = cross.transpose(3, 4, 0, 2, 1).reshape(-1, outputs, len(terms) * width)
        cross = space.pull(cross)
        half = solve_half(others.factor, cross, transposed=True)
        self._half = half.reshape(space.size, len(terms), width).transpose(1, 0, 2)
        self._hessians = own.reshape(-1, width, width) - self._half.transpose(0, 2, 1) @ self._half
        self._pulls = quadratic.pull[self._columns].transpose(0, 2, 1).reshape(-1, width)
        self._pulls -= (others.mean @ cross).reshape(-1, width)

    def modes(self, decays: Array, options: list[Partition], scales: Array) -> Modes:
        """Return the modes under partitions that have an effect, in rising order of their parts.

        ``decays`` has a position in the grid for each term, or several for a single term.
        """
        others, outputs = self._others, self._others.model.likelihood.outputs
        deviations = others.quadratic.prior.deviations[decays[:, None], self._columns] * self._real
        (count, size), deviations = deviations.shape, np.tile(deviations, outputs)
        hessians = self._hessians * deviations[:, :, None] * deviations[:, None, :]
        pulls = self._pulls * deviations

        found = []
        for _, same_rank in groupby(map(root, options), key=np.shape):
            roots = np.stack(list(same_rank))
            back, shape = roots.transpose(0, 2, 1), (count, len(roots), roots.shape[2] * size)
            half = (back @ hessians.reshape(count, 1, outputs, -1)).reshape(*shape, -1)
            hessian = back @ half.swapaxes(2, 3).reshape(*shape[:2], outputs, -1)
            pull = (back @ pulls.reshape(count, 1, outputs, size)).reshape(shape)
            u, half_log_dets = _ridge(hessian.reshape(*shape, -1), pull, scales)
            coefs = roots[:, None] @ u.reshape(*u.shape[:3], -1, size)
            gains = scales * (u @ pull[..., None])[..., 0] / 2
            found.append((coefs, (u**2).sum(axis=3), half_log_dets, gains))
        coefs, squares, half_log_dets, gains = (
            np.concatenate(part, axis=1) for part in zip(*found, strict=True)
        )
        coefs = coefs.reshape(*squares.shape, -1) * (scales[:, None] * deviations[:, None, None])
        half_log_dets += others.half_log_det
        evidence = others.model.log_density(others.energy - gains) - half_log_dets
        return Modes(coefs, squares, half_log_dets, evidence)

    def evidence(self, modes: Modes, chosen: Array) -> Array:
        """Return the log of the marginal likelihood of the modes that a mask has chosen."""
        others, model = self._others, self._others.model
        coefs, squares = modes.coefs[chosen], modes.squares[chosen]
        terms = np.nonzero(chosen)[0] % len(self._columns)  # one term may have several decays
        found = np.empty(len(coefs))
        for part in chunks(len(coefs), _CELLS // model.offset.size):
            own, added = coefs[part], np.empty((part.stop - part.start, *model.offset.shape))
            moves = np.empty((len(own), others.space.size))
            for term in np.unique(terms[part]):
                rows, x = terms[part] == term, model.problem.design[self._columns[term]]
                added[rows] = (own[rows].reshape(-1, len(x)) @ x).reshape(-1, *added.shape[1:])
                moves[rows] = own[rows] @ self._half[term].T
            u = others.mean - solve_half(others.factor, moves.T).T
            found[part] = others.log_densities(u, added, squares[part])
        return found - modes.half_log_dets[chosen]

    def log_posterior(self, modes: Modes, log_prior: Array, rival: float) -> Array:
        """Return evidence plus ``log_prior``, with the exact likelihood wherever it matters.

        Each row's options compete with each other and with a ``rival`` log probability. An option
        is evaluated while it may be within the margin of the best. The rest are then taken to be
        off by as much as the others' own evidence, or the best option's, whichever is lower.
        """
        rough, within = modes.evidence + log_prior, {"axis": (1, 2), "keepdims": True}
        exact, known = np.full(rough.shape, -np.inf), np.zeros(rough.shape, bool)
        others = self._others
        error = 0.0
        if np.isfinite(rival):
            error = others.evidence + others.half_log_det - others.model.log_density(others.energy)
        best = np.maximum(rough.max(**within), rival)
        most = max(error, 0.0)
        while (wanted := ~known & (rough + most > best - _MARGIN)).any():
            exact[wanted] = self.evidence(modes, wanted) + (rough - modes.evidence)[wanted]
            known |= wanted
            best = np.maximum(exact.max(**within), rival)
            most = np.maximum((exact - rough).max(**within), most)
        return np.where(known, exact, rough + min(error, 0.0) * (best == rival))


def _ridge(hessians: Array, pulls: Array, scales: Array) -> tuple[Array, Array]:
    """Solve (I + scale ** 2 * hessian) u = scale * pull, for stacks of hessians and each scale.

    Returns u, shape (..., scales, size), and half the log of each determinant.
    """
    if len(scales) > 1:  # one eigendecomposition serves every scale
        values, vectors = np.linalg.eigh(hessians)
        precisions = 1 + scales[:, None] ** 2 * np.maximum(values, 0)[..., None, :]
        rotated = scales[:, None] * (pulls[..., None, :] @ vectors) / precisions
        return rotated @ vectors.swapaxes(-1, -2), np.log(precisions).sum(axis=-1) / 2
    u, half_log_dets = np.empty(pulls.shape), np.empty(pulls.shape[:-1])
    for i in np.ndindex(half_log_dets.shape):
        precision = scales[0] ** 2 * hessians[i]
        precision.flat[:: len(precision) + 1] += 1
        factor = cholesky(precision.T)
        u[i], half_log_dets[i] = solve(factor, scales[0] * pulls[i]), half_log_det(factor)
    return u[..., None, :], half_log_dets[..., None]
