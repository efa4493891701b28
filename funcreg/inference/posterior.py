"""The posterior over partitions: a pilot run sets the scale, then chains sample."""

from __future__ import annotations

import copy
from collections import Counter
from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy.special import softmax

from .._util import Array, check_integer, check_number
from ..fitting.estimate import Structure
from ..fitting.sample import Sample, Specification
from ..limits import check_design_size
from ..selection.parallel import Workers, blas_threads, run_tasks
from . import partitions
from .draws import Normal
from .evidence import Evidence, Quadratic
from .laplace import FIRST_SCALE, Mode, Subspace, find_mode, weigh_scales
from .prior import Coordinates, Scale, State, coordinates
from .sampler import Chain, Run

_WIDE = 10.0  # the prior deviation of intercepts and unpenalised terms, standardized
_PILOT_ROUNDS, _PILOT_SWEEPS, _WARM_UP = 4, 3, 3
_DRAWS_A_SWEEP = 10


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
    evidence: Evidence
    state: State
    modes: dict[Scale, Mode]
    options: BayesOptions


def sample_posterior(
    sample: Sample,
    specification: Specification,
    options: BayesOptions,
    rng: np.random.Generator,
    workers: Workers,
) -> Posterior:
    check_design_size(options.draws, (1 + sample.exog.shape[1]) * specification.response.width)
    with blas_threads():
        model = coordinates(sample, specification, _WIDE, "The posterior")
        pilot = _run_pilot(model, options, rng)
        tasks = list(enumerate(rng.integers(2**63, size=options.chains).tolist()))
        halves, draws = zip(*run_tasks(_run_chain, pilot, tasks, workers, "chains"), strict=True)
        coefs = np.concatenate(draws) + model.centre
        coefs = np.stack([model.back @ coefs[:, :, k].T for k in range(coefs.shape[2])]).T
        response = specification.response.identified()
        own = model.likelihood.own_draws(partial(sample.predictor, response=response), coefs, rng)
    coefs = response.from_outputs(coefs)
    if response.by_class:
        coefs -= coefs.mean(axis=2, keepdims=True)

    terms, classes = len(sample.grouping.weights), model.likelihood.outputs + 1
    found, probabilities = [np.zeros((1, classes), int)] * terms, [np.ones(1)] * terms
    errors, disagreements = np.zeros((2, terms))
    for group, term in enumerate(model.terms):
        tallies = [run.tallies[group] for pair in halves for run in pair]
        keys = list(dict.fromkeys(key for tally in tallies for key in tally))
        weights = np.array([[tally.get(key, 0.0) for key in keys] for tally in tallies])
        order = np.argsort(-weights.mean(axis=0), kind="stable")
        found[term], probabilities[term] = np.array(keys)[order], weights.mean(axis=0)[order]
        apart = partitions.apart(np.array(keys))
        by_half = weights @ np.column_stack([apart, apart.any(axis=1)])
        by_chain = (by_half[::2] + by_half[1::2]) / 2 if options.chains > 1 else by_half
        errors[term] = by_half.std(axis=0, ddof=1).max() / np.sqrt(len(by_half))
        disagreements[term] = np.ptp(by_chain, axis=0).max()
    parts = [partitions.least_wrong(*pair) for pair in zip(found, probabilities, strict=True)]
    scale = next(iter(pilot.modes))
    return Posterior(
        coefs=coefs,
        own=own,
        partitions=found,
        probabilities=probabilities,
        structure=Structure(np.array(parts, int).reshape(terms, classes)),
        errors=errors,
        disagreements=disagreements,
        tau=scale.tau,
        gamma=scale.gamma,
        nobs=model.likelihood.nobs,
        options=options,
    )


def _run_pilot(model: Coordinates, options: BayesOptions, rng: np.random.Generator) -> _Pilot:
    """Choose the scale and the point of expansion for a structure, sample, and repeat."""
    state, scale, coef = model.full, FIRST_SCALE, np.zeros(model.problem.shape)
    modes = {scale: find_mode(model, Subspace.of(model, state, scale), coef, 0.1)}
    separated = False
    for remaining in range(_PILOT_ROUNDS, -1, -1):
        modes = weigh_scales(model, state, scale, modes[scale].coef)
        scale, mode = next(iter(modes.items()))
        separated = separated or mode.is_nearly_separated(model)
        evidence = Evidence(
            model, Quadratic(model, mode.coef), scale, mode.coef if separated else None
        )
        if not remaining:
            break
        tallies = Chain(evidence, state, options.prior_inclusion, rng).run(_PILOT_SWEEPS).tallies
        likeliest = tuple(max(tally, key=tally.__getitem__) for tally in tallies)
        if likeliest == state or not any(
            map(any, likeliest)
        ):  # no effect says nothing of the scale
            break
        state = likeliest
    return _Pilot(evidence, state, modes, options)


def _run_chain(pilot: _Pilot, task: tuple[int, int]) -> tuple[list[Run], Array]:
    """Return the two halves of a chain, and its draws of the coefficients."""
    (number, seed), options, model = task, pilot.options, pilot.evidence.model
    rng, count = np.random.default_rng(seed), len(range(number, options.draws, options.chains))
    start = model.full if number % 2 else pilot.state
    chain = Chain(copy.copy(pilot.evidence), start, options.prior_inclusion, rng)
    chain.run(_WARM_UP)
    halves = [chain.run(max(count // (2 * _DRAWS_A_SWEEP), 2)) for _ in range(2)]

    states, scales = halves[0].states + halves[1].states, list(pilot.modes)
    batches = min(len(states), count // 2)
    # Evenly spaced quantiles, shuffled, follow the scales' weights more closely than draws would.
    levels = (rng.permutation(batches) + rng.random()) / batches
    weights = softmax([mode.evidence for mode in pilot.modes.values()]).cumsum()
    chosen = np.searchsorted(weights, levels * weights[-1])
    wanted: Counter[tuple[State, Scale]] = Counter()
    for i in range(batches):
        wanted[states[i * len(states) // batches], scales[chosen[i]]] += len(
            range(i, count, batches)
        )
    quadratic, draws = pilot.evidence.quadratic, []
    rounds = Normal(model, quadratic, pilot.modes[scales[0]].space).rounds_needed()
    for (state, scale), size in wanted.items():
        draws.append(
            Normal(model, quadratic, Subspace.of(model, state, scale)).draw(size, rounds, rng)
        )
    return halves, np.concatenate(draws)
