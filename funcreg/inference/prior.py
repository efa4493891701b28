"""The model in its prior's coordinates: each term's principal components."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy import sparse

from .._util import Array, chunks
from ..basis.components import fixed_normals
from ..families.likelihood import Likelihood
from ..fitting.fitter import problem_of
from ..fitting.sample import Sample, Specification
from ..fitting.standardize import standardize
from ..limits import check_inference_size
from ..penalties import Groups
from ..solvers.path import fit_null
from ..solvers.problem import Problem
from .partitions import Partition

#: Each term's partition.
State = tuple[Partition, ...]

_LEAST_VARIANCE = 1e-7  # of a term's first component
_TERM_COEFFICIENTS, _LEAST_COMPONENTS = 600, 30  # a term keeps no more components than these allow
_CELLS = 60_000


class Scale(NamedTuple):
    """A term's effect has deviation tau, shared among components by variance ** gamma."""

    tau: float
    gamma: float


@dataclass(kw_only=True)
class Coordinates:
    """A problem whose columns have unit variance, and are uncorrelated within a term."""

    problem: Problem
    #: Each penalised column's variance before it was scaled, over its term's largest.
    variances: Array
    #: The model's term behind each group, and whether it is always in, with a wide prior.
    terms: Array
    forced: Array
    wide: float
    #: To the user's coefficients, once ``centre``, the fit of the intercepts alone, is added.
    back: sparse.csr_array
    centre: Array

    @property
    def likelihood(self) -> Likelihood:
        return self.problem.likelihood

    @property
    def full(self) -> State:
        return (tuple(range(self.likelihood.outputs + 1)),) * len(self.terms)

    @property
    def spare(self) -> float:
        """The rows, less the coefficients that have a wide prior."""
        groups = self.problem.groups
        return max(
            self.likelihood.nobs - self.problem.n_free - int(groups.sizes @ self.forced), 1.0
        )

    def shares(self, gamma: float) -> Array:
        groups, powers = self.problem.groups, self.variances**gamma
        return powers / groups.expand(groups.sum(powers))

    def deviations(self, scale: Scale) -> Array:
        """Return each column's prior standard deviation."""
        own = scale.tau * np.sqrt(self.shares(scale.gamma))
        own[self.problem.groups.expand(self.forced)] = self.wide
        return np.concatenate([np.full(self.problem.n_free, self.wide), own])

    def log_density(self, loss: Array | float, squares: Array | float) -> Array:
        """Return the log of likelihood times prior, given the prior coordinates' squared norm.

        A scale is integrated out, under its usual improper prior.
        """
        total = self.likelihood.nobs * np.asarray(loss) + np.asarray(squares) / 2
        if self.likelihood.estimates_scale:
            return -self.spare / 2 * np.log(total + 1e-280)
        return -total

    def losses(self, columns: Array, coefs: Array) -> tuple[Array, Array]:
        """Return the loss and gradient of several ``coefs``, shape (batch, columns, outputs)."""
        design, offset = self.problem.design[columns], self.problem.offset
        assert offset is not None
        losses, gradients = np.empty(len(coefs)), np.empty(coefs.shape)
        for part in chunks(len(coefs), _CELLS // offset.size):
            stacked = coefs[part].transpose(2, 0, 1)
            etas = (stacked.reshape(stacked.shape[0] * stacked.shape[1], -1) @ design).reshape(
                *stacked.shape[:2], -1
            )
            etas += offset[:, None]
            losses[part], slopes = self.likelihood.losses(etas)
            found = slopes.reshape(-1, design.shape[1]) @ design.T
            gradients[part] = found.reshape(stacked.shape).transpose(1, 2, 0)
        return losses, gradients


def coordinates(sample: Sample, model: Specification, wide: float, purpose: str) -> Coordinates:
    """Terms are scaled as ``standardize="scale"`` does, whatever the model's penalty uses."""
    model, grouping = replace(model, response=model.response.identified()), sample.grouping
    outputs = max(model.response.width - 1, 1)
    most = max(_LEAST_COMPONENTS, _TERM_COEFFICIENTS // outputs)
    limits = np.where(grouping.weights == 0, len(grouping.of_column), most)
    for j, directions in grouping.leading.items():
        limits[j] = limits[j] if grouping.weights[j] else directions.shape[1]
    sizes = np.minimum(np.bincount(grouping.of_column, minlength=len(limits)), limits)
    check_inference_size(int(1 + sizes.sum()) * outputs, purpose)

    weights, alike = (
        sample.weights / sample.weights.sum(),
        replace(grouping, weights=np.ones(len(limits))),
    )
    centred = model.intercept or model.response.absorbs_intercept
    scaled = standardize(sample.exog, weights, alike, "scale", model.intercept, centred)
    problem, free = problem_of(sample, model, scaled), scaled.n_free
    rotations, variances = [np.eye(free)], [np.zeros(0)]
    for term, rows in zip(scaled.penalised, scaled.groups.slices, strict=True):
        x = scaled.design[free:][rows]
        values, vectors = np.linalg.eigh(x * weights @ x.T)
        kept = np.flatnonzero(values > _LEAST_VARIANCE * values[-1])[::-1][: limits[term]]
        signs = np.sign(fixed_normals(0, len(x)) @ vectors[:, kept])
        rotations.append(vectors[:, kept] * signs / np.sqrt(values[kept]))
        variances.append(values[kept] / values[-1])
    rotation = sparse.csr_array(sparse.block_diag(rotations))
    null = fit_null(problem)
    centre = np.zeros((rotation.shape[1], outputs))
    centre[:free] = null.coef
    return Coordinates(
        problem=replace(
            problem,
            design=np.ascontiguousarray(rotation.T @ scaled.design),
            groups=Groups([len(one) for one in variances[1:]]),
            offset=problem.restrict(np.arange(0)).predictor(null.coef),
        ),
        variances=np.concatenate(variances),
        terms=scaled.penalised,
        forced=grouping.weights[scaled.penalised] == 0,
        wide=1e6 if problem.likelihood.estimates_scale else wide,
        back=sparse.csr_array(scaled.back @ rotation),
        centre=centre,
    )
