"""The posterior from start to end.

1. Each term is turned into its principal components. The likelihood is divided by any design
   effect, and any random intercepts are integrated out of it.
2. A pilot chain finds the region of the posterior, and the likelihood is expanded there. A term
   whose sandwich shows more variance than the model's gets a nuisance copy.
3. Chains from different starts sample the terms' effects under that one expansion.
4. Coefficients are drawn under each state that a chain passed, and go back to the user's units.
5. For a number, some of those states are refitted in folds, whose errors give its intervals.
"""

from __future__ import annotations

import itertools
import math
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np

from .._progress import shown
from .._types import Array
from .._util import check_integer, check_number, evenly_spaced
from ..exceptions import PerfectSeparationWarning, warn
from ..fitting.estimate import Structure
from ..fitting.leave_out import Units, predictor_variances
from ..fitting.sample import Sample
from ..fitting.study import DesignEffect
from ..limits import check_design_size, check_inference_size, check_sweep_work
from ..responses.numbers import Numbers
from ..selection.folds import Splitting
from ..selection.intervals import (
    FOLDS,
    HeldOutErrors,
    Leverages,
    held_out_errors,
    splitting_for_errors,
)
from ..selection.parallel import Workers, blas_threads, run_tasks
from ..solvers.maximum import SEPARATION_PRIOR_SD, fit_null
from . import partitions
from .coordinates import Coordinates, coordinates
from .discounting import common_effect, with_nuisance_copies
from .draws import StateSampler
from .evidence import Quadratic, TermsInModel
from .laplace import find_mode
from .pilot import Pilot, crowded, run_pilot, with_all_apart
from .prior import DECAYS, SCALES, USUAL_SCALE, Prior, State, is_decay
from .random_deviations import RandomDeviations
from .random_effects import RandomEffects, draw_effects
from .sampler import Chain, ChainRecord

#: The prior standard deviation of intercepts and unpenalised terms, once standardized.
_WIDE = 10.0
#: The sweeps that each chain discards at its start.
_WARM_UP = 2
#: A sweep costs far more than a draw of the coefficients, so at first each sweep yields this many.
_DRAWS_A_SWEEP = 40
#: The chains double in length while some probability has a larger Monte Carlo error than this, up
#: to `_MOST_DOUBLINGS` times.
_MOST_ERROR = 0.08
_MOST_DOUBLINGS = 3


@dataclass(frozen=True, kw_only=True)
class BayesOptions:
    """The options of ``fit_bayes``, checked."""

    draws: int
    chains: int
    prior_inclusion: float | None

    def __post_init__(self) -> None:
        check_integer("chains", self.chains, 1, 1000)
        check_integer("draws", self.draws, 2 * self.chains, 1_000_000)
        if self.prior_inclusion is not None:
            check_number("prior_inclusion", self.prior_inclusion, 0, 1, strict=True)


@dataclass(frozen=True, kw_only=True)
class Posterior:
    """What the sampler found, in the user's units."""

    #: Shapes (draws, 1 + columns, classes or 1) and (draws or 1, ...).
    coefs: Array
    own: Array
    #: For each term, its partitions, shape (found, classes or 2), and their falling probabilities.
    partitions: list[Array]
    probabilities: list[Array]
    structure: Structure
    #: For each term: the largest Monte Carlo error of a probability, and gap between two chains.
    errors: Array
    disagreements: Array
    #: The median scale and decay of the terms that have an effect.
    tau: float
    gamma: float
    nobs: float
    options: BayesOptions
    design_effect: DesignEffect = DesignEffect()
    random: RandomEffects | None = None
    held_out: HeldOutErrors | None = None

    @property
    def coef(self) -> Array:
        return self.coefs.mean(axis=0)

    @property
    def draws(self) -> tuple[Array, Array]:
        return self.coefs, self.own


class _TermProbabilities(NamedTuple):
    """One term's entries in `Posterior`."""

    partitions: Array
    probabilities: Array
    error: float = 0.0
    disagreement: float = 0.0


def sample_posterior(
    sample: Sample,
    options: BayesOptions,
    rng: np.random.Generator,
    workers: Workers,
    *,
    intervals: bool = True,
) -> Posterior:
    """Take the steps at the top of this file. Without ``intervals``, the last is left out."""
    parameters = 1 + sample.exog.shape[1] + sum(one.max() + 1 for one in sample.study.levels)
    check_design_size(options.draws, int(parameters) * sample.response.width)
    sample = replace(sample, response=sample.response.identified())
    response, random, effects = sample.response, None, None
    with blas_threads():
        # The special priors of curves and shapes cost time, and do not help with classes.
        own_priors = response.classes is None
        if sample.study.levels:
            random = RandomDeviations(_checked(coordinates(sample, _WIDE, own_priors)), sample)
            model, fitted = random.model, sample
        else:
            fitted, effect, replicates = common_effect(sample, workers.progress)
            model = replace(_checked(coordinates(fitted, _WIDE, own_priors)), replicates=replicates)
            model = model.with_likelihood(model.likelihood.discounted(effect.total))
        pilot = run_pilot(Prior(model, options.prior_inclusion), random, rng, workers.progress)
        if random is not None:
            effect = random.design_effect
        space = pilot.prior.subspace(with_all_apart(pilot.prior, pilot.state))
        model, further = with_nuisance_copies(fitted, space, pilot.eta)
        pilot = replace(pilot, prior=pilot.prior.of(model))
        effect = replace(effect, on_rows=effect.on_rows * further)
        chains, pooled = _run_chains(pilot, options, rng, workers)
        states = [state for halves in chains for run in halves for state in run.states]
        omitted = None if random is None else random.omitted_slopes()
        coefs = _draw_coefficients(pilot, states, omitted, options.draws, rng, workers)
        if random is None:
            own = model.likelihood.own_draws(sample.predictor, coefs, rng)
        else:
            effects, own = draw_effects(random, sample, coefs, rng)
        held_out, has_intervals = None, intervals and isinstance(response, Numbers)
        if has_intervals and (folds := splitting_for_errors(sample, Splitting())):
            units = sample.units_to_leave_out(folds.groups_of(sample))
            leverages = _leverages(pilot, fitted, effect, units)
            refit = partial(_refit, pilot, states, fitted, effect.total)
            held_out = held_out_errors(sample, folds, leverages, refit)

    classes = pilot.prior.classes
    no_effect = _TermProbabilities(np.zeros((1, classes), int), np.ones(1))
    terms = [no_effect] * len(sample.terms.weights)
    for term in model.free_terms:
        terms[term] = _TermProbabilities(np.arange(classes)[None], np.ones(1))
    for term, own_pooled in zip(model.terms, pooled, strict=True):
        terms[term] = own_pooled
    parts = [partitions.least_wrong(one.partitions, one.probabilities) for one in terms]
    tau, gamma = _typical_effect(model, states)
    return Posterior(
        coefs=response.centred(coefs),
        own=own,
        partitions=[one.partitions for one in terms],
        probabilities=[one.probabilities for one in terms],
        structure=Structure(np.array(parts, int).reshape(len(terms), classes)),
        errors=np.array([one.error for one in terms]),
        disagreements=np.array([one.disagreement for one in terms]),
        tau=tau,
        gamma=gamma,
        nobs=float(sample.weights.sum()),
        design_effect=effect,
        random=effects,
        held_out=held_out,
        options=options,
    )


def _checked(model: Coordinates) -> Coordinates:
    """Refuse a model that is too large. If unpenalised terms separate, narrow their prior."""
    problem, outputs = model.problem, model.likelihood.outputs
    largest = int(problem.groups.sizes.max(initial=0))
    check_inference_size((problem.n_free + largest) * outputs, "A model with the largest term")
    check_sweep_work(outputs + 1, problem.groups.sizes.tolist())
    if not len(model.free_terms) or not fit_null(problem).separated:
        return model
    warn(
        "The unpenalised terms separate the response, so the data do not bound their coefficients. "
        f"They get a normal prior with deviation {SEPARATION_PRIOR_SD}, once standardized, which "
        "then sets their intervals. Penalise these terms, or merge their rare levels.",
        PerfectSeparationWarning,
    )
    return replace(model, wide=SEPARATION_PRIOR_SD / np.sqrt(2))  # a contrast has two parts


def _run_chains(
    pilot: Pilot, options: BayesOptions, rng: np.random.Generator, workers: Workers
) -> tuple[list[tuple[ChainRecord, ChainRecord]], list[_TermProbabilities]]:
    """Return the two halves of each chain, and each term's probabilities from them all."""
    rounds = itertools.count(1)  # one for each half, and one for each doubling

    def advance(starts: list[State], warm_up: int, sweeps: int) -> list[ChainRecord]:
        tasks = list(zip(starts, rng.integers(2**63, size=len(starts)).tolist(), strict=True))
        job = partial(_run_chain, warm_up=warm_up, sweeps=sweeps, progress=workers.progress)
        label = f"chains, round {next(rounds)} of at most {2 + _MOST_DOUBLINGS}"
        return run_tasks(job, pilot, tasks, workers, label)

    likely = pilot.state  # every other chain starts with more terms in
    starts = [crowded(pilot.prior, likely, rng) if k % 2 else likely for k in range(options.chains)]
    sweeps_a_half = max(options.draws // (2 * options.chains * _DRAWS_A_SWEEP), 2)
    firsts = advance(starts, _WARM_UP, sweeps_a_half)
    for doublings in itertools.count():
        seconds = advance([run.states[-1] for run in firsts], 0, len(firsts[0].states))
        chains = list(zip(firsts, seconds, strict=True))
        halves = [run for pair in chains for run in pair]
        pooled = [_pool(halves, term) for term in range(len(pilot.prior.model.terms))]
        if doublings == _MOST_DOUBLINGS or all(one.error <= _MOST_ERROR for one in pooled):
            break
        for first, second in chains:
            first.extend(second)
    return chains, pooled


def _run_chain(
    pilot: Pilot, task: tuple[State, int], warm_up: int, sweeps: int, progress: bool | None
) -> ChainRecord:
    quadratic = Quadratic(pilot.prior, pilot.eta, pilot.remembered)
    rng = np.random.default_rng(task[1])
    chain, run = Chain(quadratic, task[0], pilot.state, rng, pilot.separated), ChainRecord()
    for sweep in shown(range(-warm_up, sweeps), warm_up + sweeps, progress, "sweeps"):
        chain.sweep(run if sweep >= 0 else ChainRecord())
    return run


def _draw_coefficients(
    pilot: Pilot,
    states: list[State],
    omitted: Array | None,
    draws: int,
    rng: np.random.Generator,
    workers: Workers,
) -> Array:
    """Share the draws among the states. Return shape (draws, 1 + columns, outputs).

    With random intercepts, each draw takes a Newton step for the slopes that their likelihood has
    ``omitted``.
    """
    model, quadratic = pilot.prior.model, Quadratic(pilot.prior, pilot.eta)
    rounds = StateSampler(TermsInModel(quadratic, pilot.state, for_evidence=False)).rounds_needed()
    coefs = np.tile(model.back @ model.centre, (draws, 1, 1))
    # Hamiltonian Monte Carlo costs about as much for a few draws as for many, so it uses fewer
    # states.
    used = evenly_spaced(len(states), math.ceil(draws / _DRAWS_A_SWEEP) if rounds else draws // 2)
    parts = zip(used, np.array_split(coefs, len(used)), strict=True)
    for position, part in shown(parts, len(used), workers.progress, "draws"):
        terms = TermsInModel(quadratic, states[position], for_evidence=False)
        normal = StateSampler(terms)
        own, back = normal.draw(len(part), rounds, rng), model.back[:, terms.space.columns]
        if omitted is not None:
            own += normal.shifts(omitted, len(part), rng)
        for output in range(own.shape[2]):
            part[:, :, output] += (back @ own[:, :, output].T).T
    return coefs


def _refit(
    pilot: Pilot, states: list[State], sample: Sample, design_effect: float, fold: int, train: Array
) -> Array:
    """Return the mode of the coefficients given some rows alone, under one state for each fold.

    Random intercepts are left out, as they are unknown for a new level.
    """
    model, weights = pilot.prior.model, np.zeros(len(sample.weights))
    weights[train] = sample.weights[train]
    space = pilot.prior.subspace(states[fold * len(states) // FOLDS])
    likelihood = replace(sample, weights=weights).likelihood()
    space = space.with_likelihood(likelihood.discounted(design_effect))
    coefs = space.coefs(find_mode(space, pilot.eta).u[None])[0]
    return model.back @ model.centre + model.back[:, space.columns] @ coefs


def _leverages(pilot: Pilot, sample: Sample, effect: DesignEffect, units: Units) -> Leverages:
    """Return the leverages under the pilot's state, whose prior is a ridge on standard normals."""
    likelihood = sample.likelihood().discounted(effect.total)
    space = pilot.prior.subspace(pilot.state)
    eta = find_mode(space.with_likelihood(likelihood), pilot.eta).eta
    to_columns = space.coefs(np.eye(space.size))[..., 0]
    curvatures = likelihood.nobs * likelihood.curvature(eta).diagonal[0]
    variances, root = predictor_variances(
        lambda rows: to_columns @ space.design[:, rows], curvatures, np.ones(space.size), units
    )
    root = root @ to_columns @ pilot.prior.model.back[:, space.columns].T
    return Leverages(variances / effect.dispersion, root / np.sqrt(effect.dispersion))


def _pool(halves: list[ChainRecord], term: int) -> _TermProbabilities:
    """Average a term's tallies, and compare those of the halves, which come chain by chain."""
    tallies = [run.tallies[term] for run in halves]
    keys = list(dict.fromkeys(key for tally in tallies for key in tally))
    weights = np.array([[tally.get(key, 0.0) for key in keys] for tally in tallies])
    weights /= weights.sum(axis=1, keepdims=True)
    visited = np.array(keys)
    by_half = np.column_stack(
        [partitions.chances_apart(visited, weights), weights @ visited.any(axis=1)]
    )
    by_chain = (by_half[::2] + by_half[1::2]) / 2 if len(halves) > 2 else by_half
    error = by_half.std(axis=0, ddof=1).max() / np.sqrt(len(by_half))
    order = np.argsort(-weights.mean(axis=0), kind="stable")
    gap = np.ptp(by_chain, axis=0).max()
    return _TermProbabilities(visited[order], weights.mean(axis=0)[order], error, gap)


def _typical_effect(model: Coordinates, states: list[State]) -> tuple[float, float]:
    """Return the median scale and decay. Single columns and the special priors have no decay."""
    seen = [pair for state in states for pair in state.items()]
    scales = [SCALES[effect.scale] for _, effect in seen]
    decays = [
        DECAYS[effect.spread]
        for term, effect in seen
        if len(model.columns[term]) > 1 and is_decay(effect.spread) and not model.is_balanced[term]
    ]
    return float(np.median(scales or USUAL_SCALE)), float(np.median(decays or 1.0))
