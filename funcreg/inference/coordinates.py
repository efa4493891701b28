"""The model in the coordinates where its prior is simple: each term's principal components."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import linalg, sparse

from .._types import Array
from ..basis.components import fixed_normals
from ..basis.waves import WavePriors
from ..families.likelihood import Likelihood
from ..fitting.sample import Sample
from ..fitting.standardize import standardize
from ..fitting.study import centred_within
from ..penalties import Groups
from ..solvers.maximum import fit_null
from ..solvers.problem import Problem
from .partitions import all_apart, root

#: A component is taken for rounding if its standard deviation is below this share of the first's.
_LEAST_DEVIATION = 1e-7
#: The most coefficients that a term keeps, since the sampler's time grows as their cube. Only
#: shape() terms and many classes reach it.
_TERM_COEFFICIENTS = 600
#: However many classes there are, a term may keep this many components.
_LEAST_COMPONENTS = 30
#: With a dispersion, the prior deviation of the free coefficients. It is in units of the noise,
#: which may be tiny.
_WIDE_BESIDE_NOISE = 1e6


@dataclass(kw_only=True)
class Coordinates:
    """A problem whose columns have unit variance, and are uncorrelated within a term.

    Its free columns are the intercept and the unpenalised terms. They are in every model, with a
    normal prior of deviation ``wide``. Its offset includes ``centre``, the fit of the intercepts
    alone, so that the prior is centred there.
    """

    problem: Problem
    #: Each penalised column's variance before it was scaled, over its term's largest.
    variances: Array
    #: The model's term behind each group, and the terms among the free columns.
    terms: Array
    free_terms: Array
    wide: float
    #: To the user's coefficients, once ``centre`` is added.
    back: sparse.csr_array
    centre: Array
    #: The further priors of some groups, in these coordinates, each at a scale of one.
    wave_priors: dict[int, WavePriors]
    #: Whether each group is a shape() term. Its decay is held at one, since a steeper decay lets it
    #: extrapolate wildly.
    is_balanced: Array
    #: A bound on the rows that count toward the noise: see `_most_rows`.
    most_rows: float
    #: How many of the free columns, at their end, are the nuisance copies of ``discounting.py``.
    n_nuisance: int = 0
    #: The grouping of rows that are replicates with one response: see `scatter`.
    replicates: Array | None = None

    @property
    def likelihood(self) -> Likelihood:
        return self.problem.likelihood

    @property
    def offset(self) -> Array:
        assert self.problem.offset is not None
        return self.problem.offset

    @property
    def apart_root(self) -> Array:
        """The `root` of the prior when every class has coefficients of its own."""
        return root(all_apart(self.likelihood.outputs + 1))

    @property
    def residual_df(self) -> float:
        """The df for estimating the dispersion: the rows less the free columns."""
        rows = min(self.likelihood.nobs, self.most_rows)
        return max(rows - self.problem.n_free + self.n_nuisance, 1.0)

    @cached_property
    def columns(self) -> list[Array]:
        """The columns of each term."""
        free = self.problem.n_free
        return [free + np.arange(own.start, own.stop) for own in self.problem.groups.slices]

    @cached_property
    def seen(self) -> list[Array]:
        """Each term's leading columns: those that vary among the rows."""
        return [own[self.variances[own - self.problem.n_free] > 0] for own in self.columns]

    @cached_property
    def scatter(self) -> Coordinates | None:
        """The same model for the differences between replicates and their mean, if there are any.

        These differences are measurement error. They show which directions beta should avoid, but
        say nothing about the response. So they are treated as part of the prior, and enter its
        determinant.
        """
        if self.replicates is None:
            return None
        design = centred_within(self.problem.design.T, self.replicates, self.likelihood.weights).T
        return replace(self, problem=replace(self.problem, design=design), replicates=None)

    def directions(self, columns: Array, deviations: Array) -> Array:
        """Return what each u of some columns adds to the predictor: shape (size, outputs, n)."""
        x = self.problem.design[columns] * deviations[columns, None]
        return np.einsum("an,kl->alkn", x, self.apart_root).reshape(-1, *self.offset.shape)

    def with_likelihood(self, likelihood: Likelihood) -> Coordinates:
        return replace(self, problem=replace(self.problem, likelihood=likelihood))

    def shares(self, decay: float) -> Array:
        """Return each column's share of its term's prior variance: its variance to this power."""
        groups = self.problem.groups
        powers = np.where(groups.expand(self.is_balanced), self.variances, self.variances**decay)
        return np.append(np.ones(self.problem.n_free), powers / groups.expand(groups.sum(powers)))

    def dispersion(self, eta: Array, df: float) -> float:
        """Return any dispersion, such as a residual variance, for a fit with this effective df."""
        if not self.likelihood.estimates_scale:
            return 1.0
        nobs = self.likelihood.nobs
        return 2 * nobs * self.likelihood.loss(eta)[0] / max(nobs - df, 1.0)

    def log_density(self, energy: Array | float) -> Array:
        """Return the log of likelihood times prior, given the summed loss plus ``u'u / 2``.

        Here and throughout ``inference``, u is the coefficients in units of their prior, under
        which they are independent standard normals.

        Any dispersion is integrated out, under its usual improper prior. The coefficients' prior
        is then in units of its root.
        """
        if self.likelihood.estimates_scale:
            return -self.residual_df / 2 * np.log(np.maximum(energy, 1e-280))
        return -np.asarray(energy)


def coordinates(sample: Sample, wide: float, own_priors: bool = False) -> Coordinates:
    """Return a sample's model. Terms are scaled as by ``standardize="scale"``, for any penalty.

    ``own_priors`` turns on the special priors of ``shape()`` and of detailed curves. A wave prior
    also covers directions of beta in which the rows do not vary. Its term keeps those as columns of
    zero variance.
    """
    problem, scaling = standardize(replace(sample, response=sample.response.identified()), "scale")
    free, weights = problem.n_free, sample.weights / sample.weights.sum()
    outputs = problem.likelihood.outputs
    most = max(_LEAST_COMPONENTS, _TERM_COEFFICIENTS // outputs)

    rotations, variances, wave_priors = [np.eye(free)], [], {}
    for group, term in enumerate(scaling.penalised):
        rows = problem.groups.slices[group]
        x = problem.design[free:][rows] * np.sqrt(weights)
        rotation, own = _components(x, most)
        if own_priors and term in sample.terms.wave_priors:
            unseen = linalg.null_space(rotation.T / np.linalg.norm(rotation, axis=0)[:, None])
            rotation, own = np.hstack([rotation, unseen]), np.pad(own, (0, unseen.shape[1]))
            columns = 1 + np.flatnonzero(sample.terms.of_column == term)
            back = scaling.back[:, free + rows.start : free + rows.stop][columns].toarray()
            wave_priors[group] = _carried_over(sample.terms.wave_priors[term], back, rotation, x)
        rotations.append(rotation)
        variances.append(own)
    whole = sparse.csr_array(sparse.block_diag(rotations))

    intercepts = problem.baseline(sample.intercept)
    centre = np.zeros((whole.shape[1], outputs))
    centre[: intercepts.n_free] = fit_null(intercepts).coef
    return Coordinates(
        problem=replace(
            problem,
            design=np.ascontiguousarray(whole.T @ problem.design),
            groups=Groups([len(one) for one in variances]),
            offset=intercepts.predictor(centre[: intercepts.n_free]),
        ),
        variances=np.concatenate([np.zeros(0), *variances]),
        terms=scaling.penalised,
        free_terms=scaling.free_terms,
        wide=_WIDE_BESIDE_NOISE if problem.likelihood.estimates_scale else wide,
        back=sparse.csr_array(scaling.back @ whole),
        centre=centre,
        wave_priors=wave_priors,
        is_balanced=np.isin(scaling.penalised, sample.terms.balanced) & own_priors,
        most_rows=_most_rows(problem, sample),
    )


def _most_rows(problem: Problem, sample: Sample) -> float:
    """Return the number of distinct rows if the columns could fit them all, and otherwise infinity.

    Exact duplicates would then seem to show that there is no noise, and so that every term matters.
    """
    if not problem.likelihood.estimates_scale:
        return np.inf
    keys = (fixed_normals(0, len(problem.design)) @ problem.design).round(8) + 1j * sample.endog
    distinct = len(np.unique(keys[sample.weights > 0]))
    return distinct if len(problem.design) >= distinct else np.inf


def _carried_over(priors: WavePriors, back: Array, rotation: Array, x: Array) -> WavePriors:
    """Express wave priors in the coordinates ``rotation.T @ x``, with effects of unit variance.

    ``back`` maps the coefficients of ``x`` to the user's. The rotation's columns are orthogonal.
    """
    waves = np.linalg.solve(back, priors.waves)
    variances = priors.deviations**2 @ np.sum((waves.T @ x) ** 2, axis=1)
    waves = rotation.T @ waves / np.sum(rotation**2, axis=0)[:, None]
    return WavePriors(waves, priors.deviations / np.sqrt(variances)[:, None])


def _components(x: Array, most: int) -> tuple[Array, Array]:
    """Return the map from columns, shape (columns, n), to unit components, and their variances."""
    # The Gram matrix would square the condition number, and lose the small components of spectra.
    _, deviations, vectors = np.linalg.svd(np.linalg.qr(x.T, mode="r"), full_matrices=False)
    kept = min(np.count_nonzero(deviations > _LEAST_DEVIATION * deviations[0]), most)
    deviations, vectors = deviations[:kept], vectors[:kept].T
    # Fixed signs give one seed the same draws in any units.
    signs = np.sign(fixed_normals(0, len(x)) @ vectors)
    return vectors * signs / deviations, (deviations / deviations[0]) ** 2
