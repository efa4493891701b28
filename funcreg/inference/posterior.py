"""The posterior from start to end.

1. Each term is turned into its principal components.
2. A pilot chain finds the region of the posterior, and the likelihood is expanded there.
3. Chains from different starts sample the terms' effects under that one expansion.
4. Coefficients are drawn under each state that a chain passed, and go back to the user's units.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial

import numpy as np

from .._util import Array, check_integer, check_number
from ..exceptions import PerfectSeparationWarning, warn
from ..fitting.estimate import Structure
from ..fitting.sample import Sample, Specification
from ..limits import check_design_size, check_inference_size, check_sweep_work
from ..selection.parallel import Workers, blas_threads, run_tasks, shown
from ..solvers.path import fit_null
from . import partitions
from .coordinates import Coordinates, coordinates
from .draws import Normal
from .evidence import Others, Quadratic
from .laplace import find_mode
from .prior import DECAYS, MEDIAN_SCALE, SCALES, Effect, Prior, State
from .sampler import Chain, Run

#: The prior deviation of intercepts and unpenalised terms, once standardized.
_WIDE = 10.0
#: The pilot expands the likelihood afresh for each of its sweeps.
_PILOT_SWEEPS = 6
#: The sweeps that a chain takes to forget its start.
_WARM_UP = 3
#: A sweep costs far more than a draw of the coefficients, so it serves several.
_DRAWS_A_SWEEP = 20
#: A crowded start adds terms up to so many coefficients. More would slow the first sweep.
_CROWD = 300


@dataclass(frozen=True, kw_only=True)
class BayesOptions:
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

    @property
    def coef(self) -> Array:
        return self.coefs.mean(axis=0)

    @property
    def draws(self) -> tuple[Array, Array]:
        return self.coefs, self.own


@dataclass(frozen=True)
class _Pilot:
    """What the chains share: the predictor to expand the likelihood at, and a likely state."""

    prior: Prior
    eta: Array
    state: State
    options: BayesOptions
    progress: bool | None


def sample_posterior(
    sample: Sample,
    specification: Specification,
    options: BayesOptions,
    rng: np.random.Generator,
    workers: Workers,
) -> Posterior:
    check_design_size(options.draws, (1 + sample.exog.shape[1]) * specification.response.width)
    response = specification.response.identified()
    with blas_threads():
        model = coordinates(sample, specification, _WIDE)
        _check(model)
        pilot = _run_pilot(Prior(model, options.prior_inclusion), options, rng, workers.progress)
        tasks = list(enumerate(rng.integers(2**63, size=options.chains).tolist()))
        chains, draws = zip(*run_tasks(_run_chain, pilot, tasks, workers, "chains"), strict=True)
        coefs = np.concatenate(draws)
        own = model.likelihood.own_draws(partial(sample.predictor, response=response), coefs, rng)
    coefs = response.from_outputs(coefs)
    if response.by_class:
        coefs -= coefs.mean(axis=2, keepdims=True)

    halves = [run for pair in chains for run in pair]
    terms, classes = len(sample.grouping.weights), pilot.prior.classes
    found, probabilities = [np.zeros((1, classes), int)] * terms, [np.ones(1)] * terms
    errors, disagreements = np.zeros((2, terms))
    for term in model.free_terms:
        found[term] = np.arange(classes)[None]
    for group, term in enumerate(model.terms):
        found[term], probabilities[term], errors[term], disagreements[term] = _pool(halves, group)
    parts = [partitions.least_wrong(*pair) for pair in zip(found, probabilities, strict=True)]
    tau, gamma = _typical_effect(model, halves)
    return Posterior(
        coefs=coefs,
        own=own,
        partitions=found,
        probabilities=probabilities,
        structure=Structure(np.array(parts, int).reshape(terms, classes)),
        errors=errors,
        disagreements=disagreements,
        tau=tau,
        gamma=gamma,
        nobs=model.likelihood.nobs,
        options=options,
    )


def _check(model: Coordinates) -> None:
    """Refuse what is too large before any sampling, and warn of what only the prior bounds."""
    problem, outputs = model.problem, model.likelihood.outputs
    largest = int(problem.groups.sizes.max(initial=0))
    check_inference_size((problem.n_free + largest) * outputs, "A model with the largest term")
    check_sweep_work(outputs + 1, largest)
    if len(model.free_terms) and fit_null(problem).separated:
        warn(
            "The unpenalised terms separate the response, so only their prior bounds their "
            "coefficients and intervals. Penalise them, or merge their rare levels.",
            PerfectSeparationWarning,
        )


def _crowded(prior: Prior, state: State, rng: np.random.Generator) -> State:
    """Return a state with all classes apart, and with more terms: all of them, if they are few.

    Terms that matter only together are then seen, which a chain that adds one at a time may miss.
    """
    sizes, apart = prior.model.problem.groups.sizes, tuple(range(prior.classes))
    order = rng.permutation(len(sizes))
    added = order[sizes[order].cumsum() * (prior.classes - 1) <= _CROWD].tolist()
    effects = dict.fromkeys(added, Effect(apart, scale=1, decay=1)) | state
    return {term: effect._replace(partition=apart) for term, effect in effects.items()}


def _run_pilot(
    prior: Prior, options: BayesOptions, rng: np.random.Generator, progress: bool | None
) -> _Pilot:
    """Sweep and move the expansion to the new state's mode, in turn. The later modes are pooled."""
    state = _crowded(prior, {}, rng)
    etas = [find_mode(prior.subspace(state), prior.model.offset, 0.1).eta]
    for _ in shown(range(_PILOT_SWEEPS), _PILOT_SWEEPS, progress, "pilot"):
        chain = Chain(Quadratic(prior, etas[-1]), state, state, rng)
        chain.sweep(Run())
        state = chain.state
        etas.append(find_mode(prior.subspace(state), etas[-1], 0.1).eta)
    return _Pilot(prior, np.mean(etas[-_PILOT_SWEEPS // 2 :], axis=0), state, options, progress)


def _run_chain(pilot: _Pilot, task: tuple[int, int]) -> tuple[list[Run], Array]:
    """Return the two halves of a chain, and its draws of the user's coefficients."""
    (number, seed), options = task, pilot.options
    rng, count = np.random.default_rng(seed), len(range(number, options.draws, options.chains))
    quadratic = Quadratic(pilot.prior, pilot.eta)
    start = _crowded(pilot.prior, pilot.state, rng) if number % 2 else pilot.state
    chain, halves = Chain(quadratic, start, pilot.state, rng), [Run(), Run()]
    each = max(-(-count // (2 * _DRAWS_A_SWEEP)), 2)
    runs = [Run()] * _WARM_UP + [halves[0]] * each + [halves[1]] * each
    for run in shown(runs, len(runs), pilot.progress, f"chain {number + 1}"):
        chain.sweep(run)

    model, states = pilot.prior.model, halves[0].states + halves[1].states
    rounds, draws = Normal(Others(quadratic, pilot.state)).rounds_needed(), []
    sizes = [len(range(i, count, len(states))) for i in range(min(len(states), count))]
    for state, size in shown(zip(states, sizes, strict=False), len(sizes), pilot.progress, "draws"):
        terms = Others(quadratic, state)
        own = Normal(terms).draw(size, rounds, rng).transpose(1, 0, 2)
        coefs = model.back[:, terms.space.columns] @ own.reshape(len(own), size * own.shape[2])
        draws.append(coefs.reshape(len(coefs), size, -1).transpose(1, 0, 2))
    return halves, np.concatenate(draws) + model.back @ model.centre


def _pool(halves: list[Run], term: int) -> tuple[Array, Array, float, float]:
    """Return a term's partitions, their falling probabilities, its error and its disagreement."""
    tallies = [run.tallies[term] for run in halves]
    keys = list(dict.fromkeys(key for tally in tallies for key in tally))
    weights = np.array([[tally.get(key, 0.0) for key in keys] for tally in tallies])
    weights /= weights.sum(axis=1, keepdims=True)
    apart = partitions.apart(np.array(keys))
    by_half = weights @ np.column_stack([apart, apart.any(axis=1)])
    by_chain = (by_half[::2] + by_half[1::2]) / 2 if len(halves) > 2 else by_half
    error = by_half.std(axis=0, ddof=1).max() / np.sqrt(len(by_half))
    order = np.argsort(-weights.mean(axis=0), kind="stable")
    return np.array(keys)[order], weights.mean(axis=0)[order], error, np.ptp(by_chain, axis=0).max()


def _typical_effect(model: Coordinates, halves: list[Run]) -> tuple[float, float]:
    """Return the median scale and decay. A term of one column has no decay to speak of."""
    seen = [pair for run in halves for state in run.states for pair in state.items()]
    scales = [SCALES[effect.scale] for _, effect in seen]
    decays = [DECAYS[effect.decay] for term, effect in seen if len(model.columns[term]) > 1]
    return float(np.median(scales or MEDIAN_SCALE)), float(np.median(decays or 1.0))
