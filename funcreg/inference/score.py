"""Variance-component score tests (Lin, 1997) for a term, and for one pair of classes in a term.

1. All terms are fitted once, under a normal prior. An unpenalised term's test needs its own fit.
2. For each hypothesis, the tested columns are adjusted for the other terms, and one Newton step
   along them leads from that fit to the null's. A small model is fitted under the null instead.
3. The score is computed there, from the exact likelihood. Its variance is the sandwich of the
   shared fit, by row or by the design's groupings, or for several independent classes the model's.
4. The score is weighted by component in three ways, and their p-values are combined.
"""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from itertools import combinations
from typing import NamedTuple

import numpy as np
from scipy.linalg import helmert, null_space

from .._progress import shown
from .._types import Array
from ..fitting.matching import within_matched_clusters
from ..fitting.sample import Sample
from ..fitting.study import DesignEffect
from ..limits import check_pair_work
from ..selection.design_pilot import find_design_effects
from ..selection.parallel import Workers, blas_threads, run_tasks
from .coordinates import Coordinates, coordinates
from .expansion import Expansion
from .laplace import PriorBlock, Subspace, cholesky, effective_size, find_mode, solve
from .random_deviations import RandomDeviations
from .robust import RobustVariance, robust_at_mode
from .shared_fit import SMALL, SharedFit, shared_fit
from .tail import cauchy_combination, quadratic_test

#: The prior standard deviation of intercepts and unpenalised terms, which is flat in effect.
_FLAT = 1e4
#: Components are weighted by these powers of their variances. The first has power against a signal
#: in the large components, and the last against one in the small ones, as in a spectrum.
_DECAYS = (1.0, 0.5, 0.1)
#: Once a term has this share of the residual df, all that it explains counts as noise. With a share
#: of one, tests of 20 columns on 20 rows rejected up to 8.5% of true nulls.
_SATURATING = 0.4


@dataclass(frozen=True, kw_only=True)
class ScoreTests:
    """The tests of the terms, shape (terms,), and of all pairs of classes, (pairs, terms)."""

    statistics: Array
    pvalues: Array
    pair_statistics: Array
    pair_pvalues: Array
    #: The statistic and the p-value of each curve's terms together, shape (curves, 2).
    of_curves: Array
    nobs: float
    design_effect: DesignEffect
    #: Whether several terms together leave so few errors that none can be seen to add anything.
    is_separated: bool
    #: The fit that the tests share, shape (1 + columns, width), and the rows as it saw them.
    coef: Array
    sample: Sample


class _SharedPosterior:
    """The shared fit's normal posterior, with the likelihood expanded at ``eta``.

    It is that of u, the coefficients in units of their prior.
    """

    def __init__(self, fit: SharedFit, eta: Array) -> None:
        self.fit, self.eta, self.expansion = fit, eta, Expansion(fit.model, eta)
        self.mean, self.factor = fit.space.expanded(self.expansion)
        self.fitted = fit.space.predictors(self.mean[None])[:, 0]
        self.df = effective_size(self.factor)

    @property
    def is_separated(self) -> bool:
        """Whether it leaves less deviance than it has df. The tests then lose their power."""
        likelihood = self.fit.model.likelihood
        deviance = 2 * likelihood.nobs * likelihood.loss(self.eta)[0]
        return not likelihood.estimates_scale and bool(deviance < self.df)

    def of_terms(self, terms: list[int]) -> _TermPosterior:
        fit, model, expansion = self.fit, self.fit.model, self.expansion
        columns = np.concatenate([model.columns[term] for term in terms])
        x, root = model.problem.design[columns] * fit.deviations[columns, None], model.apart_root
        loadings = np.vstack([fit.loadings_of(term) for term in terms])
        with_all = solve(self.factor, loadings.T)  # the terms' covariance with all of u
        unseen = np.eye(len(loadings)) - loadings @ loadings.T
        with_eta = fit.space.directions(with_all.T)
        cross = expansion.cross(fit.space.design, x)
        cross = fit.space.pull(cross.reshape(*cross.shape[:2], len(loadings)))
        slopes, to_u = expansion.slopes_at(self.fitted), np.kron(np.eye(len(x)), root)
        return _TermPosterior(
            columns=columns,
            mean=loadings @ self.mean,
            covariance=loadings @ with_all + unseen,
            with_eta=with_eta,
            direct_slopes=(x @ slopes.T @ root).ravel(),
            total_slopes=np.tensordot(with_eta, slopes, 2),
            direct_hessian=to_u.T @ expansion.hessian(x) @ to_u,
            cross_hessian=to_u.T @ cross.T @ with_all,
            total_hessian=expansion.gram(with_eta),
        )


class _TermPosterior(NamedTuple):
    """The posterior of the tested u, and all else that their hypotheses have in common.

    The u are ordered by column, and within a column by contrast. Each u has two directions in the
    predictor. The *direct* one is what it adds by itself. The *total* one, ``with_eta``, includes
    how the other coefficients respond to it.
    """

    columns: Array
    mean: Array
    covariance: Array
    #: The posterior covariance of each u with the predictor, shape (size, outputs, n).
    with_eta: Array
    #: The expansion's slopes along those directions, at the posterior mean.
    direct_slopes: Array
    total_slopes: Array
    #: Its Hessians among them. The rows of the cross Hessian are the direct ones.
    direct_hessian: Array
    cross_hessian: Array
    total_hessian: Array

    def by_class(self) -> _TermPosterior:
        """Replace each column's contrasts by one entry a class, scaled to suit `of_pair`."""
        to_classes = helmert(len(self.mean) // len(self.columns) + 1).T / np.sqrt(2)
        return self._mapped(lambda contrasts: to_classes @ contrasts)

    def of_pair(self, first: int, second: int) -> _TermPosterior:
        """Go from `by_class` to the contrast of two classes, which needs only two slices."""
        return self._mapped(lambda classes: classes[:, first] - classes[:, second])

    def _mapped(self, combine: Callable[[Array], Array]) -> _TermPosterior:
        """Apply a linear map of shape (columns, contrasts, any) to each axis that runs over u."""

        def rows(values: Array) -> Array:
            by_column = values.reshape(len(self.columns), len(values) // len(self.columns), -1)
            return combine(by_column).reshape(-1, *values.shape[1:])

        mapped = (rows(rows(one).T).T if one.ndim == 2 else rows(one) for one in self[1:])
        return _TermPosterior(self.columns, *mapped)


class _Score(NamedTuple):
    """A score, and what the model says of its variance."""

    score: Array
    information: Array
    #: The information before it was adjusted for the other terms.
    unadjusted: Array
    #: The variance that comes from the rows' noise, and from what shrinkage leaves of other terms.
    of_rows: Array
    of_prior: Array
    #: `Excess.dispersion_factor`, which multiplies both variances.
    dispersion_factor: float
    #: The tested coefficients' posterior precision, and their covariance with the predictor.
    precision: Array
    with_eta: Array
    null_eta: Array
    #: With a dispersion, the null fit's residual df, which no test's df can exceed. Otherwise
    #: infinite.
    residual_df: float


def score_tests(sample: Sample, curves: list[list[int]], workers: Workers) -> ScoreTests:
    """Test every term, every pair of classes in it, and the terms of each curve together."""
    sample = within_matched_clusters(sample)
    penalised, effect, is_separated = sample.terms.weights > 0, DesignEffect(), False
    coefs: list[Array] = []
    if not sample.study.levels:
        with blas_threads():
            effect = find_design_effects(sample, workers.progress).common

    def test(sets: list[tuple[int, ...]]) -> dict[tuple[int, ...], list[tuple[float, float]]]:
        """Test sets of terms. They are shrunk in the fit, even if they are unpenalised."""
        nonlocal effect, is_separated
        is_shrunk = penalised | np.isin(range(len(penalised)), sets[0])
        shrunk = replace(sample.terms, weights=is_shrunk.astype(float))
        with blas_threads():
            model = coordinates(replace(sample, terms=shrunk), _FLAT)
            outputs, rows = model.offset.shape
            if outputs > 1:
                sizes = model.problem.groups.sizes.tolist()
                check_pair_work(outputs + 1, sizes, rows, sample.study.is_stated)
            if sample.study.levels:
                fit, effect = _fit_with_random_intercepts(model, sample, workers.progress)
            else:
                model = model.with_likelihood(model.likelihood.discounted(effect.total))
                fit = shared_fit(model, workers.progress)
            shared = _SharedPosterior(fit, fit.mode.eta)
            robust = robust_at_mode(sample, fit.space, shared.factor, shared.fitted)
        coefs.append(sample.response.identified().centred(fit.coefficients()))
        # A term's test loses its power only to other terms that already separate the classes.
        is_separated |= len(penalised) > 1 and shared.is_separated
        groups = {one: np.flatnonzero(np.isin(model.terms, one)).tolist() for one in sets}
        groups = {one: own for one, own in groups.items() if own}
        setting = shared, robust, workers.progress
        tests = run_tasks(_test_terms, setting, list(groups.values()), workers, "terms")
        return dict(zip(groups, tests, strict=True))

    singles, wholes = [(j,) for j in range(len(penalised))], list(map(tuple, curves))
    by_unpenalised = defaultdict(list)  # each of those needs a fit of its own
    for terms in dict.fromkeys(singles + wholes):
        by_unpenalised[tuple(j for j in terms if not penalised[j])].append(terms)
    found = {terms: own for sets in by_unpenalised.values() for terms, own in test(sets).items()}
    # A constant term has no effect to find.
    nothing = [(0.0, 1.0)] * (1 + math.comb(max(sample.response.width, 2), 2))
    of_terms = np.reshape([found.get(one, nothing) for one in singles], (-1, len(nothing), 2)).T
    return ScoreTests(
        statistics=of_terms[0, 0],
        pvalues=of_terms[1, 0],
        pair_statistics=of_terms[0, 1:],
        pair_pvalues=of_terms[1, 1:],
        of_curves=np.reshape([found.get(one, nothing)[0] for one in wholes], (-1, 2)),
        nobs=float(sample.weights.sum()),
        design_effect=effect,
        is_separated=is_separated,
        coef=coefs[0] if coefs else np.zeros((1, sample.response.width)),
        sample=sample,
    )


def _fit_with_random_intercepts(
    model: Coordinates, sample: Sample, progress: bool | None
) -> tuple[SharedFit, DesignEffect]:
    """Fit the terms' scales and the intercepts' deviations in turn."""
    random = RandomDeviations(model, sample)
    fit = shared_fit(random.model, progress)
    for step in random.refine, random.settle:
        step(fit.space, fit.mode.eta)
        fit = shared_fit(random.model, progress)
    return fit, random.design_effect


def _test_terms(
    setting: tuple[_SharedPosterior, RobustVariance | None, bool | None], terms: list[int]
) -> list[tuple[float, float]]:
    """Return the statistic and p-value of some terms together, and for one term of each pair."""
    shared, robust, progress = setting
    fit = shared.fit
    outputs, columns = fit.model.likelihood.outputs, [fit.model.columns[j] for j in terms]
    pairs = list(combinations(range(outputs + 1), 2)) if outputs > 1 and len(terms) == 1 else []
    variances = [fit.model.variances[own - fit.model.problem.n_free] for own in columns]
    weightings = [
        np.sqrt(np.concatenate([own**decay / np.sum(own**decay) for own in variances]))
        / fit.deviations[np.concatenate(columns)]
        for decay in (_DECAYS if any(map(np.ptp, variances)) else _DECAYS[:1])
    ]

    def test(score: _Score) -> tuple[float, float]:
        statistics, pvalues = np.transpose([*_weighted_tests(score, weightings, robust)])
        return statistics[pvalues.argmin()], cauchy_combination(pvalues)

    scores = _scores(shared, terms, pairs)
    whole = test(next(scores))  # it takes far longer than a pair, and would mislead their bar
    if not pairs:
        return [whole] * (1 + math.comb(outputs + 1, 2))
    return [whole, *map(test, shown(scores, len(pairs), progress, "pairs"))]


def _scores(
    shared: _SharedPosterior, terms: list[int], pairs: list[tuple[int, int]]
) -> Iterator[_Score]:
    """Yield the score of the terms, and then that of each pair of classes."""
    fit, outputs = shared.fit, shared.fit.model.likelihood.outputs
    if len(fit.deviations) * outputs < SMALL:
        null = _SharedPosterior(fit, _null_predictor(fit, terms, np.eye(outputs)))
        yield _score(null, null.of_terms(terms))
        for pair in pairs:
            contrast = np.diff(helmert(outputs + 1)[:, pair])
            null = _SharedPosterior(fit, _null_predictor(fit, terms, contrast))
            yield _score(null, null.of_terms(terms).by_class().of_pair(*pair))
        return
    yield _score(shared, tested := shared.of_terms(terms))
    if pairs:
        tested = tested.by_class()
        yield from (_score(shared, tested.of_pair(*pair)) for pair in pairs)


def _null_predictor(fit: SharedFit, terms: list[int], contrasts: Array) -> Array:
    """Return the predictor at the mode when these contrasts of the terms are zero."""
    apart = fit.model.apart_root
    blocks = [PriorBlock(columns, fit.deviations[columns], apart) for columns in fit.model.columns]
    for term in terms:
        blocks[term] = blocks[term]._replace(root=apart @ null_space(contrasts.T))
    return find_mode(Subspace(fit.model, blocks), fit.model.offset, 1e-8).eta


def _score(normal: _SharedPosterior, tested: _TermPosterior) -> _Score:
    """Return the score of the tested u at zero, with all other coefficients integrated out."""
    model, likelihood = normal.fit.model, normal.fit.model.likelihood
    precision = solve(cholesky(tested.covariance), np.eye(len(tested.mean)))
    to_null = precision @ tested.mean
    eta = normal.fitted - np.tensordot(to_null, tested.with_eta, 1)
    null = Expansion(model, eta)

    # Along ``precision @ with_eta``, one tested u moves and the other coefficients respond. They
    # are shrunk, so they only partly compensate for it. The rest adds to the score and to its
    # variance.
    shrinkage = (tested.cross_hessian - precision @ tested.total_hessian) @ precision
    of_others = tested.direct_slopes - precision @ tested.total_slopes - shrinkage @ tested.mean
    score = -precision @ np.tensordot(tested.with_eta, null.slopes, 2) - of_others
    information = precision @ null.gram(tested.with_eta) @ precision + shrinkage

    # Residuals are shrunk by the effective number of coefficients that each output has.
    own_df = len(score) - np.vdot(tested.covariance, np.eye(len(score)) + shrinkage)
    df = (normal.df - own_df) / likelihood.outputs
    dispersion, of_prior, excess = model.dispersion(eta, df), shrinkage, normal.fit.excess
    if excess.share:
        # Terms whose prior was raised to the minimum scale vary less than that prior says.
        pulls = model.apart_root.T @ normal.expansion.toward(excess.columns, tested.with_eta)
        own = tested.cross_hessian[normal.fit.is_at_floor[tested.columns]]
        at_floor = np.tensordot(pulls, pulls, ((0, 1), (0, 1))) - own.T @ own
        of_prior = shrinkage - excess.share * precision @ at_floor @ precision
    # A term with many df can fit noise, whose variance the sandwich then misses. So a share of what
    # it explains is counted as noise, as the classical score test counts all of it.
    residual_df = max(likelihood.nobs - df, 1e-3) if likelihood.estimates_scale else np.inf
    explained = max(dispersion - model.dispersion(normal.fitted, normal.df), 0)
    as_noise = explained * np.clip((own_df - 1) / (_SATURATING * residual_df), 0, 1)
    return _Score(
        score=score,
        information=information,
        unadjusted=tested.direct_hessian,
        of_rows=dispersion * (information - shrinkage),
        of_prior=dispersion * of_prior + as_noise * (information - shrinkage),
        dispersion_factor=excess.dispersion_factor,
        precision=precision,
        with_eta=tested.with_eta,
        null_eta=eta,
        residual_df=residual_df,
    )


def _weighted_tests(
    score: _Score, weightings: list[Array], robust: RobustVariance | None
) -> Iterator[tuple[float, float]]:
    """Test the sum of squared scores under each weighting of the columns."""
    if robust is not None:
        directions = np.tensordot(score.precision, score.with_eta, 1)
        # A separated fit gives nearly all units no weight, so the df are computed at the null fit.
        rows, null_rows = (robust.rows(directions, eta) for eta in (None, score.null_eta))
        influences = robust.influences(rows, robust.exact_scores(directions))
    for by_column in weightings:
        whiten = _whitening(score, by_column)
        total = np.sum((whiten @ score.score) ** 2)
        of_rows, of_prior = (whiten @ one @ whiten.T for one in (score.of_rows, score.of_prior))
        if robust is None:
            yield quadratic_test(total, of_rows + of_prior)
            continue
        own = whiten @ influences
        variance = own @ own.T * robust.shortfall(whiten @ rows, own, np.trace(of_rows)) + of_prior
        # If the units are more unequal than the working model assumes, their scatter caps the df.
        most = 2 * np.trace(variance) ** 2 / max(robust.scatter(own), 1e-300)
        degrees = min(float(robust.degrees(whiten @ null_rows, of_trace=True)), score.residual_df)
        yield quadratic_test(total, score.dispersion_factor * variance, degrees, most)


def _whitening(score: _Score, by_column: Array) -> Array:
    """Weight the columns, and even out the contrasts among classes, as Rao's test of one does."""
    size, rank = len(by_column), len(score.score) // len(by_column)

    def among_contrasts(matrix: Array) -> Array:
        return np.einsum("akal,a->kl", matrix.reshape(size, rank, size, rank), by_column**2)

    values, vectors = np.linalg.eigh(among_contrasts(score.information))
    kept = values > 1e-9 * np.trace(among_contrasts(score.unadjusted))  # other terms span the rest
    return np.kron(np.diag(by_column), vectors[:, kept] / np.sqrt(values[kept])).T
