"""The prior: which terms have an effect, how large it is, and how it is spread over components.

A term with an effect has a partition of the classes, a scale tau and a decay gamma. Each part of
the partition has normal coefficients on the term's principal components. Their variances sum to tau
** 2, and are proportional to the components' variances to the power gamma.

Tau and gamma have a hierarchical prior. A study has an unknown usual value of each. Most terms lie
near it, and a few are drawn independently. So similar terms lend each other strength, and yet one
strong term cannot make the weak ones look like noise.

A term's *spread* is how its prior variance is divided among its components. Usually it is one of
the decays. A detailed curve has two more kinds. Under a *plateau*, its first few components count
equally whatever their variances, as the constituents of a mixture do. Under a *wave prior*, the
variance is divided among the sine waves of `basis.waves`.
"""

from __future__ import annotations

import math
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from .._types import Array
from ..basis.waves import PRETREATMENTS
from ..limits import check_inference_size
from . import partitions
from .coordinates import Coordinates
from .laplace import PriorBlock, Subspace
from .partitions import Partition

#: The grid of tau. At the largest, the noise is a ten-millionth of the signal, like rounding error.
SCALES = 0.35 * 2.0 ** np.arange(26)
#: The grid of gamma. A small value allows a signal in the components of small variance.
DECAYS = np.array([0.5, 1.0, 1.5, 2.0])
#: The prior of log2(tau) is Cauchy, with this centre and width. Its tail must be heavy, since
#: spectra and classes that are far apart need scales in the hundreds, often on a few dozen rows.
USUAL_SCALE = 0.7
_WIDTH = 3.0
#: The chance that a term's value is independent of the study's usual one.
_OWN_WAY = 0.15
#: The standard deviation of the other terms' log2(tau) around the usual one.
_NEARBY = 0.5
#: The components at which a plateau may end. Beyond it the variances fall as with a gamma of one.
_PLATEAUS = (2, 4, 7, 11, 16, 24)
#: The chance that a detailed curve has a plateau or a wave prior, and not a decay.
_NO_DECAY = 0.5
#: The bound on the error in a log evidence that comes of leaving out a term's last components.
_NEGLIGIBLE = 0.3


class Effect(NamedTuple):
    """A term's effect. The scale is a position in `SCALES`.

    The spread is a position in `DECAYS`, or counts on through the plateaus and the wave priors.
    """

    partition: Partition
    scale: int
    spread: int


def is_decay(spread: int) -> bool:
    return spread < len(DECAYS)


def is_wave(spread: int) -> bool:
    return spread >= len(DECAYS) + len(_PLATEAUS)


def is_on_grid(scale: int, decay: int) -> bool:
    return scale in range(len(SCALES)) and decay in range(len(DECAYS))


#: The scale and the decay where a search starts: a tau of 0.7 and a gamma of 1.
FIRST_POINT = 1, 1
#: The terms that are in the model, and their effects.
State = dict[int, Effect]


class SharedValuePrior:
    """The prior of a value on a grid, which is ``near`` the usual value, or else drawn afresh."""

    def __init__(self, prior: Array, near: Array) -> None:
        self._prior = prior / prior.sum()
        near = near / near.sum(axis=1, keepdims=True)
        self._given_usual = (1 - _OWN_WAY) * near + _OWN_WAY * self._prior

    def given(self, others: Iterable[int]) -> Array:
        """Return a term's prior given the other terms' values, with the usual value summed out."""
        logs = np.log(self._prior) + np.log(self._given_usual[:, list(others)]).sum(axis=1)
        usual = np.exp(logs - logs.max())
        return usual @ self._given_usual / usual.sum()


_DOUBLINGS = np.subtract.outer(np.log2(SCALES), np.log2(SCALES))
_SHARED_SCALE = SharedValuePrior(
    1 / (1 + (np.log2(SCALES / USUAL_SCALE) / _WIDTH) ** 2),
    np.exp(-0.5 * (_DOUBLINGS / _NEARBY) ** 2),
)
_SHARED_DECAY = SharedValuePrior(np.ones(len(DECAYS)), np.eye(len(DECAYS)))


class Prior:
    """The prior of a state: which terms have an effect, and of what partition, scale and spread.

    The number of terms with an effect is uniform, which adjusts for multiplicity (Scott and Berger,
    2010), unless each has the probability ``inclusion``. A term with an effect has its partition by
    `partitions.log_prior`.
    """

    def __init__(self, model: Coordinates, inclusion: float | None) -> None:
        self.model, self._inclusion = model, inclusion
        self.classes = model.likelihood.outputs + 1
        further = np.zeros((len(_PLATEAUS) + len(PRETREATMENTS), len(model.problem.design)))
        for term, priors in model.wave_priors.items():
            further[:, model.columns[term]] = np.vstack([_plateaus(model, term), priors.deviations])
        #: Each column's or wave's prior deviation at a scale of one, shape (spreads, columns).
        self.deviations = np.vstack([np.sqrt([model.shares(one) for one in DECAYS]), further])
        self._seen_roots: dict[tuple[int, int], Array] = {}
        self._telling: dict[tuple[int, int, int], Array] = {}

    def of(self, model: Coordinates) -> Prior:
        """Return the same prior for a model whose likelihood has changed."""
        return Prior(model, self._inclusion)

    def log_odds(self, others: State) -> float:
        """Return the log of the odds that a term has an effect."""
        if self._inclusion is not None:
            odds = self._inclusion / (1 - self._inclusion)
        else:
            odds = (len(others) + 1) / (len(self.model.terms) - len(others))
        return math.log(odds)

    def scales(self, others: State) -> Array:
        return _SHARED_SCALE.given(effect.scale for effect in others.values())

    def log_scales(self, state: State) -> float:
        """Return the log of the joint prior of a state's scales."""
        scales = [effect.scale for effect in state.values()]
        return sum(math.log(_SHARED_SCALE.given(scales[:i])[one]) for i, one in enumerate(scales))

    def spreads(self, terms: list[int], others: State) -> Array:
        """Return the terms' priors of their spreads, shape (terms, spreads)."""
        decays = _SHARED_DECAY.given(filter(is_decay, (one.spread for one in others.values())))
        no_decay = _NO_DECAY * np.array([[term in self.model.wave_priors] for term in terms])
        further = len(self.deviations) - len(DECAYS)
        return np.hstack([(1 - no_decay) * decays, no_decay * np.full(further, 1 / further)])

    def seen_root(self, term: int, spread: int) -> Array:
        """Return a square root of a wave prior's covariance, on the term's seen columns alone."""
        if (key := (term, spread)) not in self._seen_roots:
            waves = self.model.wave_priors[term].waves[: len(self.model.seen[term])]
            loadings = waves * self.deviations[spread, self.model.columns[term]]
            self._seen_roots[key] = np.transpose(np.linalg.qr(loadings.T, mode="r"))
        return self._seen_roots[key]

    def telling_columns(self, term: int, scale: int, spread: int) -> Array:
        """Return a term's leading columns, without those whose prior is too narrow to matter.

        A column with prior variance v and information h changes the log evidence by about zero on
        average, with a standard deviation below v h. For classes, h is less than half the number of
        rows. Other families have no such bound, and with one output there is little to save, so
        they keep all.
        """
        if (key := (term, scale, spread)) not in self._telling:
            columns = self.model.columns[term]
            variances = (SCALES[scale] * self.deviations[spread, columns]) ** 2
            errors = np.sqrt(np.cumsum(variances[::-1] ** 2)) * self.model.likelihood.nobs / 2
            count = max(np.count_nonzero(errors > _NEGLIGIBLE), 1)
            self._telling[key] = columns[:count] if self.classes > 2 else columns
        return self._telling[key]

    def subspace(self, state: State, *, for_evidence: bool = False) -> Subspace:
        """Return the coefficients that a state allows, with its terms in the order given.

        Its evidence needs only the `telling_columns`. Estimates and bands need them all.
        """
        blocks = []
        for term, (partition, scale, spread) in state.items():
            columns = self.model.columns[term]
            if for_evidence:
                columns = self.telling_columns(term, scale, spread)
            deviations = SCALES[scale] * self.deviations[spread, columns]
            waves = self.model.wave_priors[term].waves if is_wave(spread) else None
            blocks.append(PriorBlock(columns, deviations, partitions.root(partition), waves))
        space = Subspace(self.model, blocks)
        what = f"A model of the posterior, with {len(state)} terms in it,"
        check_inference_size(space.size, what)
        return space


def _plateaus(model: Coordinates, term: int) -> Array:
    """Return the deviations of a term's columns under each plateau, shape (plateaus, columns)."""
    variances = model.variances[model.columns[term] - model.problem.n_free]
    edges = variances[np.minimum(_PLATEAUS, len(model.seen[term]) - 1), None]
    shares = variances / (variances + edges)
    return np.sqrt(shares / shares.sum(axis=1, keepdims=True))
