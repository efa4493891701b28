"""The standard deviations of random intercepts, and the design effect that remains beside them.

A deviation's marginal likelihood is Laplace's, with the effects and the coefficients integrated
out, which for a Gaussian response is REML. Its prior is half-Cauchy with scale 1. The posterior
and the tests hold each deviation at its posterior mean. That is above the mode if the levels are
few, which widens the intervals about as a t distribution would.
"""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import scipy

from .._types import Array
from ..families.random_intercepts import RandomIntercepts, RandomLevels
from ..fitting.design_effect import factors_beside_levels
from ..fitting.overdispersion import dispersions
from ..fitting.sample import Sample
from ..fitting.study import DesignEffect
from .coordinates import Coordinates
from .laplace import Mode, Subspace, effective_size, find_mode

#: The range of the log of a deviation. Beyond it the effects vanish, or leave no noise.
_LOG_RANGE = -9.0, 16.0
#: How far one search for the mode looks to each side, on the log scale.
_REACH = 2.0
#: The search ends once the logs of the density and the design effect change by less than
#: `_SETTLED`, or after `_MOST_ROUNDS`.
_SETTLED = 0.05
_MOST_ROUNDS = 6
#: A deviation's posterior is evaluated outward from its mode until its log has fallen by this much.
_FALL = 7.0


class _AtDeviations(NamedTuple):
    """The fit at some deviations, and the log of their posterior density on the log scale."""

    likelihood: RandomIntercepts
    mode: Mode
    log_density: float


class RandomDeviations:
    """A model with random intercepts, whose deviations and design effect are refined in turn.

    Attributes
    ----------
    likelihood : RandomIntercepts
    design_effect : DesignEffect
    intervals : ndarray, shape (random terms, 3)
        Each deviation's posterior median and 95% interval, in the response's units, once `settle`
        has run.
    noise : float or None
        The root of any dispersion, such as the deviation of a Gaussian's noise, from then on too.
    """

    def __init__(self, model: Coordinates, sample: Sample) -> None:
        self._model, self._sample, self._plain = model, sample, model.likelihood
        frequencies = sample.study.frequencies(sample.weights)
        levels = RandomLevels(sample.study.levels, self._plain, frequencies)
        start = np.ones(levels.n_terms)
        self.likelihood = RandomIntercepts(self._plain, levels, start, model.offset)
        self.design_effect, self.intervals = DesignEffect(), np.zeros((0, 3))
        #: Each deviation's central 68% interval, in the units of ``likelihood.sds``.
        self._central_intervals = np.zeros((0, 2))
        self.noise: float | None = None

    @property
    def model(self) -> Coordinates:
        """The model with the effects integrated out of its likelihood."""
        return self._model.with_likelihood(self.likelihood)

    def refine(self, space: Subspace, eta: Array) -> Array:
        """Move the deviations to their mode, beside these coefficients. Return their predictor."""
        return self._find_peak(space, eta).mode.eta

    def settle(self, space: Subspace, eta: Array) -> Array:
        """Like `refine`, but go on to each deviation's posterior mean, given the others' modes."""
        peak = self._find_peak(space, eta)
        terms = range(len(peak.likelihood.sds))
        found = [self._summarise(self._trace(space, peak, term), term) for term in terms]
        means, self.intervals, self._central_intervals = map(np.array, zip(*found, strict=True))
        point = self._at(space, means, peak.likelihood, peak.mode.eta)
        self.likelihood = point.likelihood
        self.noise = self._noise(peak) if self._plain.estimates_scale else None
        return point.mode.eta

    def omitted_slopes(self) -> Array:
        """Return slopes in eta that the likelihood leaves out, shape (1 + terms, outputs, n).

        The first are those of its determinant. The others are what one standard error in each
        deviation would add, and they carry its uncertainty into the draws (Kass and Steffey, 1989).
        """
        now, dispersion = self.likelihood, (self.noise or 1.0) ** 2

        def slopes_at(term: int, sd: float) -> Array:
            sds = np.where(np.arange(len(now.sds)) == term, sd, now.sds)
            there = _anchored(now, sds, now.anchor)
            return there.nobs * there.loss(now.anchor)[1] + dispersion * there.half_log_det_slopes()

        changes = [
            (slopes_at(term, high) - slopes_at(term, low)) / 2
            for term, (low, high) in enumerate(self._central_intervals)
        ]
        return np.array([dispersion * now.half_log_det_slopes(), *changes])

    def _find_peak(self, space: Subspace, eta: Array) -> _AtDeviations:
        """Climb along each deviation and renew the design effect, until they no longer interact."""
        peak = self._at(space, self.likelihood.sds, self.likelihood, eta)
        for _ in range(_MOST_ROUNDS):
            start, effect = peak.log_density, self.design_effect.total
            for term in range(len(peak.likelihood.sds)):
                peak = self._climb(space, peak, term)
            climbing = len(peak.likelihood.sds) > 1 and peak.log_density > start + _SETTLED
            self.likelihood = peak.likelihood
            self._discount(peak.mode)
            if self.design_effect.total != effect:
                peak = self._at(space, self.likelihood.sds, self.likelihood, peak.mode.eta)
            if not climbing and abs(np.log(self.design_effect.total / effect)) < _SETTLED:
                break
        return peak

    def _noise(self, point: _AtDeviations) -> float:
        """Return the root of the dispersion."""
        return float(np.sqrt(max(2 * point.mode.energy / self.model.residual_df, 1e-300)))

    def _at(self, space: Subspace, sds: Array, near: RandomIntercepts, eta: Array) -> _AtDeviations:
        """Fit the effects and the coefficients at these deviations, starting from another fit."""
        likelihood = _anchored(near, sds, eta)
        mode = find_mode(space.with_likelihood(likelihood), eta)
        if not likelihood.is_least_squares:  # the curvature has moved with the coefficients
            likelihood = _anchored(likelihood, sds, mode.eta)
            energy = likelihood.nobs * likelihood.loss(mode.eta)[0] + mode.u @ mode.u / 2
            change = self._model.log_density(energy) - self._model.log_density(mode.energy)
            mode = mode._replace(energy=energy, evidence=mode.evidence + float(change))
        log_prior = np.sum(np.log(sds) - np.log1p(sds**2))
        return _AtDeviations(likelihood, mode, mode.evidence - likelihood.half_log_det + log_prior)

    def _moved(
        self, space: Subspace, near: _AtDeviations, term: int, log_sd: float
    ) -> _AtDeviations:
        sds = near.likelihood.sds.copy()
        sds[term] = np.exp(np.clip(log_sd, *_LOG_RANGE))
        return self._at(space, sds, near.likelihood, near.mode.eta)

    def _least_error(self, term: int) -> float:
        """The error that the log of a deviation would have if its effects were known."""
        return (2 * np.count_nonzero(self.likelihood.levels.term == term)) ** -0.5

    def _climb(self, space: Subspace, best: _AtDeviations, term: int) -> _AtDeviations:
        """Return the mode along one deviation, by Brent's method."""

        def fall(log_sd: float) -> float:
            nonlocal best
            point = self._moved(space, best, term, log_sd)
            best = max(best, point, key=lambda one: one.log_density)
            return -point.log_density

        for _ in range(10):
            start = np.log(best.likelihood.sds[term])
            bounds, options = (start - _REACH, start + _REACH), {"xatol": self._least_error(term)}
            scipy.optimize.minimize_scalar(fall, bounds=bounds, method="bounded", options=options)
            if abs(np.log(best.likelihood.sds[term]) - start) < _REACH / 2:
                break
        return best

    def _trace(self, space: Subspace, peak: _AtDeviations, term: int) -> list[_AtDeviations]:
        """Return points on both sides of the mode, in order, at distances that double."""
        points, centre = [peak], np.log(peak.likelihood.sds[term])
        for side in -1, 1:
            distance = 1.5 * self._least_error(term)
            while _LOG_RANGE[0] < centre + side * distance < _LOG_RANGE[1]:
                points.append(self._moved(space, points[-1], term, centre + side * distance))
                distance *= 2
                if points[-1].log_density < peak.log_density - _FALL:
                    break
            points.reverse()
        return points[::-1]

    def _summarise(self, points: list[_AtDeviations], term: int) -> tuple[float, Array, Array]:
        """Return a deviation's posterior mean, its entry in `intervals`, and its central 68%."""
        log_sds = np.log([point.likelihood.sds[term] for point in points])
        log_densities = np.array([point.log_density for point in points])
        grid = np.linspace(log_sds[0], log_sds[-1], 2000)
        # The signed square root of the log density's fall is nearly linear, so it interpolates
        # well.
        sides = np.sign(log_sds - log_sds[log_densities.argmax()])
        signed_roots = sides * np.sqrt(log_densities.max() - log_densities)
        roots = scipy.interpolate.PchipInterpolator(log_sds, signed_roots)
        chances = np.exp(-(roots(grid) ** 2))
        chances /= chances.sum()
        found = np.interp([0.5, 0.025, 0.975], chances.cumsum(), grid)
        if self._plain.estimates_scale:  # from units of the noise, which is itself uncertain
            found += np.interp(found, log_sds, np.log([self._noise(point) for point in points]))
            of_noise = scipy.special.ndtri(0.975) / np.sqrt(2 * self.model.residual_df)
            reach = np.hypot(found[1:] - found[0], of_noise)
            found[1:] = found[0] + reach * [-1, 1]
        central = np.interp([0.16, 0.84], chances.cumsum(), grid)
        return float(chances @ np.exp(grid)), np.exp(found), np.exp(central)

    def _discount(self, mode: Mode) -> None:
        """Estimate the design effect from the residuals that the random intercepts leave."""
        sample, now, study = self._sample, self.likelihood, self._sample.study
        # The first two factors divide the rows' likelihood. The last divides the intercepts' prior
        # too.
        dispersion, within, whole = 1.0, 1.0, 1.0
        if sample.response.may_be_overdispersed:
            eta, spent = now.with_effects(mode.eta), effective_size(mode.factor)
            dispersion = max(dispersions(sample, self._plain, eta, spent, now.df))
        if study.sampling is not None or study.clusters:
            problem = self.model.problem
            by_variance = problem.design * np.sqrt(self.model.shares(1.0))[:, None]
            problem = replace(problem, design=by_variance)
            within, whole = factors_beside_levels(sample, problem, mode.eta)
        count = replace(sample, study=replace(study, levels=[])).n_clusters
        self.design_effect = DesignEffect(within * whole, dispersion, count)
        rows = self._plain.discounted(within * dispersion)
        moved = RandomIntercepts(rows, now.levels, now.sds, mode.eta, now.effects)
        self.likelihood = moved.discounted(whole)


def _anchored(near: RandomIntercepts, sds: Array, eta: Array) -> RandomIntercepts:
    """Solve for the effects at these deviations and predictor, with the same design effect."""
    moved = RandomIntercepts(near.base, near.levels, sds, eta, near.effects_at(eta[None]))
    return moved.discounted(near.base.nobs / near.nobs)
