"""A short run that finds where the posterior lies, and so where to expand the likelihood.

1. Start with many terms in, and find the scale of their effects by Laplace's method.
2. Expand the likelihood at that mode, and let a chain sweep the terms once.
3. Find the scale and the mode of the state that it reached, and repeat from 2 a few times.
4. Note whether any of those modes nearly separates the classes, which calls for exact steps.
"""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np

from .._progress import shown
from .._types import Array
from .evidence import Quadratic, Remembered
from .laplace import GridPoint, Mode, climb, effective_size, find_mode
from .partitions import all_apart
from .prior import FIRST_POINT, Effect, Prior, State, is_decay, is_on_grid
from .random_deviations import RandomDeviations
from .sampler import Chain, ChainRecord

#: The likelihood is expanded afresh for each sweep. The chains use the mean of the last two modes.
_SWEEPS = 3
#: `crowded` adds terms up to this many coefficients.
_CROWD = 300
#: A mode is nearly separated if it leaves less deviance than this for each effective df. The
#: likelihood is then far from the quadratic that Laplace's method assumes.
_LEAST_DEVIANCE_A_DF = 3.0
#: Near separation each step of a chain fits several models. With more coefficients than this, that
#: would take too long, and the quadratic is used instead.
_MOST_REFITTED = 150


@dataclass
class Pilot:
    """A likely state, the predictor to expand at, and whether a small model nearly separates."""

    prior: Prior
    state: State
    eta: Array
    separated: bool
    #: What the chains have worked out under this expansion, which saves the later ones time.
    remembered: Remembered = field(default_factory=Remembered)


def run_pilot(
    prior: Prior, random: RandomDeviations | None, rng: np.random.Generator, progress: bool | None
) -> Pilot:
    """Sweep the terms, and move the expansion to the new state's mode, in turn.

    Random intercepts are fitted at the start, and again at the end beside every term that a sweep
    left in. The last state alone would make their deviations depend more on the seed.
    """
    state, mode = _rescaled(prior, crowded(prior, {}, rng), prior.model.offset, progress)
    if random is not None:
        near = random.refine(prior.subspace(state), mode.eta)
        state, mode = _rescaled(prior := prior.of(random.model), state, near, progress)
    modes, seen = [mode], State()
    for _ in shown(range(_SWEEPS), _SWEEPS, progress, "pilot"):
        chain = Chain(Quadratic(prior, mode.eta), state, state, rng)
        chain.sweep(ChainRecord())
        state, mode = _rescaled(prior, chain.state, mode.eta, progress)
        modes.append(mode)
        seen |= state
    if random is not None:
        near = random.settle(prior.subspace(with_all_apart(prior, seen)), mode.eta)
        state, mode = _rescaled(prior := prior.of(random.model), state, near, progress)
        modes = [mode]
    separated = not prior.model.likelihood.estimates_scale and any(
        2 * one.energy - one.u @ one.u < _LEAST_DEVIANCE_A_DF * effective_size(one.factor)
        for one in modes
        if len(one.u) <= _MOST_REFITTED
    )
    return Pilot(prior, state, np.mean([one.eta for one in modes[-2:]], 0), separated)


def crowded(prior: Prior, state: State, rng: np.random.Generator) -> State:
    """Return a state with all classes apart and more terms in it: all of them, if they are few.

    Starting there reveals terms that matter only together, which a chain that adds one at a time
    may miss. At least two terms are added, however large. If one of them separates the classes
    alone, the quadratic at its mode is flat, and could not show the other's effect.
    """
    sizes = prior.model.problem.groups.sizes
    order = rng.permutation(len(sizes))
    fitting = np.count_nonzero(sizes[order].cumsum() * (prior.classes - 1) <= _CROWD)
    added = dict.fromkeys(order[: max(fitting, 2)].tolist(), Effect((), *FIRST_POINT))
    return with_all_apart(prior, added | state)


def with_all_apart(prior: Prior, state: State) -> State:
    apart = all_apart(prior.classes)
    return {term: effect._replace(partition=apart) for term, effect in state.items()}


def _rescaled(prior: Prior, state: State, near: Array, progress: bool | None) -> tuple[State, Mode]:
    """Move all scales and decays together, by Laplace's method at each point's own mode.

    A sweep alone would leave the scales too small, since its quadratic misses how the curvature
    falls as effects grow. The modes have all classes apart. An expansion in which some classes are
    tied would favour those ties.
    """

    def moved(by: GridPoint) -> State:
        return {
            term: Effect(partition, scale + by[0], spread + (by[1] if is_decay(spread) else 0))
            for term, (partition, scale, spread) in state.items()
        }

    def fit(by: GridPoint, near: Array) -> Mode | None:
        # A plateau or a wave prior does not move, and bounds the others' steps as the least decay.
        starts = ((one.scale, one.spread if is_decay(one.spread) else 0) for one in state.values())
        if not all(is_on_grid(scale + by[0], decay + by[1]) for scale, decay in starts):
            return None
        mode = find_mode(prior.subspace(with_all_apart(prior, moved(by))), near)
        return mode._replace(evidence=mode.evidence + prior.log_scales(moved(by)))

    by, mode = climb(fit, (0, 0), near, progress)
    return moved(by), mode
