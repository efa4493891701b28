"""Priors for beta that do what a chemist's pretreatment of a spectrum does.

Ridge regression on the k-th derivative of smoothed curves is regression on the curves themselves,
with a prior under which beta is the k-th derivative of smoothed white noise. Such a prior gives
independent coefficients to waves of rising frequency, and so beta stays a function to plot.
"""

from __future__ import annotations

from itertools import product
from typing import NamedTuple

import numpy as np
from scipy import linalg

from .._types import Array
from .bases import Basis, per_basis
from .smoothing import roughness_of

#: Each prior's order of derivative, and the cut-off frequency of its Gaussian smoother.
PRETREATMENTS = list(product((0, 1, 2), (20, 40, 80)))


class WavePriors(NamedTuple):
    """Under prior k, the coefficients are ``waves @ (deviations[k] * standard normals)``."""

    #: Shapes (columns, columns) and (priors, columns).
    waves: Array
    deviations: Array


def wave_priors(basis: Basis) -> WavePriors:
    frequencies, waves = waves_of(basis)
    # Adding one lets a derivative's prior shrink a constant or a slope without forcing it to zero.
    deviations = [
        (1 + frequencies) ** order * np.exp(-0.5 * (frequencies / cut_off) ** 2)
        for order, cut_off in PRETREATMENTS
    ]
    return WavePriors(waves, np.array(deviations))


def waves_of(basis: Basis) -> tuple[Array, Array]:
    """Return frequencies, in half cycles over the domain, and orthonormal functions that have them.

    This is Demmler and Reinsch's (1975) basis. Each column holds one function's coefficients.
    """
    stacked = _roughness_and_waves(basis)
    return np.maximum(stacked[0], 0) ** 0.25 / np.pi, stacked[1:]


@per_basis
def _roughness_and_waves(basis: Basis) -> Array:
    return np.vstack(linalg.eigh(roughness_of(basis), basis.unit_products(0, 0)))
