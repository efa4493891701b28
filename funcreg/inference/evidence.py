"""The marginal likelihood of many structures, from one quadratic model of the log-likelihood.

The quadratic predicts each structure's mode and gives its curvature. The likelihood at that mode
is then computed exactly, since near separation the quadratic is flat, and would say that a perfect
predictor has no effect (Hauck and Donner, 1977).

`Quadratic` keeps the parts of the Hessian that involve the terms in the model. `TermsInModel`
integrates those terms out, and `TermsToAdd` scores what other terms would add to them.
"""

from __future__ import annotations

from dataclasses import dataclass, field
from functools import cached_property
from itertools import cycle, groupby
from typing import NamedTuple

import numpy as np

from .._types import Array
from .._util import chunks
from .expansion import Expansion
from .laplace import PREDICTOR_CELLS, Subspace, cholesky, find_mode, half_log_det, solve, solve_half
from .partitions import Partition, root
from .prior import SCALES, Effect, Prior, State, is_wave

#: An option whose log probability is this far below the best is not evaluated exactly. It keeps the
#: quadratic's score.
_MARGIN = 7.0
#: The same margin when the best option is to exclude the term. It is smaller, since the options
#: then change the fit little, and the quadratic is nearly right for them.
_MARGIN_OUT = 3.0
#: This many terms keep their part of the Hessian after leaving the model, since many soon return.
_SPARE_STRIPS = 16
#: For more scales than this, an eigendecomposition costs less than factorising at each.
_MOST_FACTORISED = 10
_FREE = -1  # stands for the free columns among the terms
_StateKey = frozenset[tuple[int, Effect]]


@dataclass
class Remembered:
    """Evidence that was worked out under one expansion, and so serves all its chains."""

    #: The evidence for each spread and scale, keyed by the term, its partition and the other terms.
    of_scales: dict[tuple[int, Partition, _StateKey], Array] = field(default_factory=dict)
    at_own_mode: dict[_StateKey, float] = field(default_factory=dict)


class Quadratic:
    """An expansion in all the model's columns, whose Hessian is never formed whole.

    It holds each term's own block, and the strip between all columns and each term in the model.
    So a term that is out costs time and memory that do not depend on the others that are out.
    """

    def __init__(self, prior: Prior, eta: Array, remembered: Remembered | None = None) -> None:
        self.prior, self.model, self.eta = prior, prior.model, eta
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
        self.remembered = remembered or Remembered()
        #: The same for `Coordinates.scatter`, which gives the prior's part in each determinant.
        self.scatter = self.model.scatter and Quadratic(prior.of(self.model.scatter), eta)
        if self.scatter:
            self.scatter.pull[:] = 0  # the differences have no response

    def between(self, columns: Array, state: State, space: Subspace) -> Array:
        """Return the Hessian between columns and a state's: (columns, outputs, theirs, outputs)."""
        blocks = zip((_FREE, *state), space.widths, strict=True)
        strips = [self._strip(term)[columns, :, :width] for term, width in blocks]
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


class TermsInModel:
    """The terms of a state, with the quadratic's normal posterior of their coefficients."""

    def __init__(self, quadratic: Quadratic, state: State, *, for_evidence: bool = True) -> None:
        self.quadratic, self.model, self.state = quadratic, quadratic.model, state
        self.space = space = quadratic.prior.subspace(state, for_evidence=for_evidence)
        pull = quadratic.pull[space.columns]
        self.mean, self.factor = space.normal(quadratic.between(space.columns, state, space), pull)
        self.half_log_det = half_log_det(self.factor)
        self.scatter = quadratic.scatter and TermsInModel(quadratic.scatter, state)
        if self.scatter:
            self.half_log_det -= self.scatter.half_log_det
        #: The quadratic's value of the summed loss plus u'u / 2, at the mean.
        self.energy = quadratic.constant - np.vdot(space.coefs(self.mean[None]), pull) / 2

    @cached_property
    def evidence(self) -> float:
        """The log of the state's marginal likelihood."""
        return float(self.log_densities(self.mean[None])[0]) - self.half_log_det

    def evidence_at_own_mode(self, term: int, effect: Effect | None) -> float:
        """Return the evidence with one more term, by Laplace's method at that model's mode."""
        quadratic, known = self.quadratic, self.quadratic.remembered.at_own_mode
        state = self.state if effect is None else self.state | {term: effect}
        if (key := frozenset(state.items())) not in known:
            # In one order, so that rounding does not depend on which chain came first.
            space = quadratic.prior.subspace(dict(sorted(key)), for_evidence=True)
            known[key] = find_mode(space, quadratic.eta).evidence
        return known[key]

    @property
    def correction(self) -> float:
        """What the exact likelihood adds to the quadratic's own value of the evidence."""
        return self.evidence + self.half_log_det - float(self.model.log_density(self.energy))

    def log_densities(
        self, u: Array, added: Array | float = 0.0, squares: Array | float = 0.0
    ) -> Array:
        """Return the exact log of likelihood times prior, for u of shape (batch, size).

        Another term may have ``added`` to the predictors, with these ``squares`` of its own u.
        """
        likelihood = self.model.likelihood
        etas = self.space.predictors(u)
        etas += added
        losses = likelihood.losses(etas)[0]
        return self.model.log_density(likelihood.nobs * losses + ((u**2).sum(axis=1) + squares) / 2)


class OptionModes(NamedTuple):
    """The modes of options, each of shape (candidates, partitions, scales, ...)."""

    #: The term's coefficients, flattened output by output, and the squared norm of their u.
    coefs: Array
    squares: Array
    half_log_dets: Array
    #: The quadratic's own value of the log of the marginal likelihood.
    evidence: Array


class TermsToAdd:
    """Terms that might each be added to the others, whose coefficients are integrated out.

    Smaller terms are padded to the largest one's size, with columns of no prior variance.
    """

    def __init__(self, others: TermsInModel, terms: list[int]) -> None:
        self._terms, self._scatter = terms, others.scatter and TermsToAdd(others.scatter, terms)
        self._others, quadratic, model = others, others.quadratic, others.model
        outputs, size = model.likelihood.outputs, max(len(model.seen[j]) for j in terms)
        self._columns, self._real = np.zeros((2, len(terms), size), int)
        own = np.zeros((len(terms), outputs, size, outputs, size))
        for i, term in enumerate(terms):
            count = len(model.seen[term])
            self._columns[i, :count], self._real[i, :count] = model.seen[term], 1
            own[i, :, :count, :, :count] = quadratic.own[term][:, :count, :, :count]

        width, space = outputs * size, others.space
        cross = quadratic.between(self._columns.ravel(), others.state, space)
        cross = cross.reshape(len(terms), size, outputs, len(space.columns), outputs)
        cross = cross.transpose(3, 4, 0, 2, 1).reshape(-1, outputs, len(terms) * width)
        cross = space.pull(cross)
        half = solve_half(others.factor, cross, transposed=True)
        self._half = half.reshape(space.size, len(terms), width).transpose(1, 0, 2)
        self._hessians = own.reshape(-1, width, width) - self._half.transpose(0, 2, 1) @ self._half
        self._pulls = quadratic.pull[self._columns].transpose(0, 2, 1).reshape(-1, width)
        self._pulls -= (others.mean @ cross).reshape(-1, width)

    def modes(self, spreads: Array, options: list[Partition], scales: Array) -> OptionModes:
        """Return the modes under partitions that have an effect, in rising order of their parts.

        ``spreads`` has one for each term, or several for a single term.
        ``scales`` has positions in the grid, shape (scales,) or (terms, scales).
        """
        others, outputs = self._others, self._others.model.likelihood.outputs
        of_prior = self._scatter and self._scatter.modes(spreads, options, scales)
        deviations = others.quadratic.prior.deviations[spreads[:, None], self._columns] * self._real
        (count, size), deviations = deviations.shape, np.tile(deviations, outputs)
        hessians = self._hessians * deviations[:, :, None] * deviations[:, None, :]
        pulls, scales = self._pulls * deviations, np.atleast_2d(SCALES[scales])[:, None]
        wave_roots = self._wave_roots(spreads)
        for i, own, wave_root in wave_roots:  # these have one output
            place = i % len(self._terms)
            deviations[i] = 1  # the root holds them
            hessians[i, own, own] = wave_root.T @ self._hessians[place, own, own] @ wave_root
            pulls[i, own] = self._pulls[place, own] @ wave_root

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
        joined = (np.concatenate(part, axis=1) for part in zip(*found, strict=True))
        coefs, squares, half_log_dets, gains = joined
        coefs = coefs.reshape(*squares.shape, -1) * (scales[..., None] * deviations[:, None, None])
        for i, own, wave_root in wave_roots:
            coefs[i, ..., own] = coefs[i, ..., own] @ wave_root.T
        half_log_dets += half_log_det(others.factor)
        if of_prior:
            half_log_dets -= of_prior.half_log_dets
        evidence = others.model.log_density(others.energy - gains) - half_log_dets
        return OptionModes(coefs, squares, half_log_dets, evidence)

    def _wave_roots(self, spreads: Array) -> list[tuple[int, slice, Array]]:
        """Return the position, the unpadded columns and the root of each wave prior among them."""
        roots = {
            i: self._others.quadratic.prior.seen_root(term, spread)
            for i, (term, spread) in enumerate(zip(cycle(self._terms), spreads.tolist()))
            if is_wave(spread)
        }
        return [(i, slice(len(one)), one) for i, one in roots.items()]

    def evidence(self, modes: OptionModes, chosen: Array | None = None) -> Array:
        """Return the log of the marginal likelihood of all modes, or of those in a mask, flat."""
        chosen = np.ones(modes.squares.shape, bool) if chosen is None else chosen
        others, model = self._others, self._others.model
        (outputs, n), squares = model.offset.shape, modes.squares[chosen]
        coefs, found = modes.coefs[chosen], np.empty(len(squares))
        terms = np.nonzero(chosen)[0] % len(self._columns)  # one term may have several spreads
        for part in chunks(len(coefs), PREDICTOR_CELLS // (outputs * n)):
            own = coefs[part]
            added, moves = np.empty((outputs, len(own), n)), np.empty((len(own), others.space.size))
            runs = np.unique(terms[part], return_index=True, return_counts=True)
            for term, first, count in zip(*runs, strict=True):
                rows, x = slice(first, first + count), model.problem.design[self._columns[term]]
                added[:, rows] = own[rows].reshape(count, outputs, -1).swapaxes(0, 1) @ x
                moves[rows] = own[rows] @ self._half[term].T
            u = others.mean - solve_half(others.factor, moves.T).T
            found[part] = others.log_densities(u, added, squares[part])
        return found - modes.half_log_dets[chosen]

    def by_output(self) -> tuple[Array, Array]:
        """Return a single term's Hessian and pull, whose axes are outputs and columns in turn."""
        shape = self._others.model.likelihood.outputs, self._columns.shape[1]
        return self._hessians.reshape(*shape, *shape), self._pulls.reshape(shape)

    def evidence_of_one(self, coefs: Array, squares: float, own_half_log_det: float) -> float:
        """Return `evidence` for one mode of a single term, shape (outputs, leading columns)."""
        others, width = self._others, coefs.shape[1]
        half = self._half[0].reshape(others.space.size, len(coefs), self._columns.shape[1])
        move = np.einsum("akc,kc->a", half[:, :, :width], coefs)
        u = others.mean - solve_half(others.factor, move)
        added = coefs @ others.model.problem.design[self._columns[0, :width]]
        log_density = others.log_densities(u[None], added[:, None], squares)[0]
        return float(log_density) - own_half_log_det - others.half_log_det

    def evidence_where_it_matters(
        self, modes: OptionModes, log_prior: Array, rival: float
    ) -> Array:
        """Return the evidence of all modes, using the exact likelihood only for those that may win.

        A term's options compete with each other, and with excluding it, which has the log
        probability ``rival``. Options far behind the best keep the quadratic's score. If the best
        option falls once it is evaluated exactly, more options come within the margin, and are
        evaluated in turn.
        """
        rough = modes.evidence
        exact, known = np.full(rough.shape, -np.inf), np.zeros(rough.shape, bool)
        best = np.maximum(_largest(rough + log_prior), rival)
        while True:
            margin = np.where(best == rival, _MARGIN_OUT, _MARGIN)
            if not (wanted := ~known & (rough + log_prior > best - margin)).any():
                break
            exact[wanted] = self.evidence(modes, wanted)
            known |= wanted
            best = np.maximum(_largest(exact + log_prior), rival)
        return np.where(known, exact, rough + self._others.correction * (best == rival))


def _largest(values: Array) -> Array:
    return values.max(axis=(1, 2), keepdims=True)


def _ridge(hessians: Array, pulls: Array, scales: Array) -> tuple[Array, Array]:
    """Solve (I + scale ** 2 * hessian) u = scale * pull, for stacks of hessians and of scales.

    Returns u, shape (..., scales, size), and half the log of each determinant.
    """
    if scales.shape[-1] > _MOST_FACTORISED:  # one eigendecomposition serves every scale
        if pulls.any():
            values, vectors = np.linalg.eigh(hessians)
        else:  # u is zero in any basis
            values, vectors = np.linalg.eigvalsh(hessians), hessians
        precisions = 1 + scales[..., None] ** 2 * np.maximum(values, 0)[..., None, :]
        rotated = scales[..., None] * (pulls[..., None, :] @ vectors) / precisions
        return rotated @ vectors.swapaxes(-1, -2), np.log(precisions).sum(axis=-1) / 2
    size, u = pulls.shape[-1], scales[..., None] * pulls[..., None, :]
    precisions = (scales[..., None, None] ** 2 * hessians[..., None, :, :]).reshape(-1, size, size)
    precisions.reshape(-1, size * size)[:, :: size + 1] += 1
    rights, diagonals = u.reshape(-1, size), np.empty((len(precisions), size))
    for i, precision in enumerate(precisions):
        factor = cholesky(precision.T)
        rights[i], diagonals[i] = solve(factor, rights[i]), factor.diagonal()
    return rights.reshape(u.shape), np.log(diagonals).sum(axis=1).reshape(u.shape[:-1])
