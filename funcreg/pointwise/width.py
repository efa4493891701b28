"""Choose how much to smooth."""

from __future__ import annotations

import numpy as np

from .._util import evenly_spaced
from .sample import CurveSample
from .solve import by_cell, left_out, solve

#: The widest candidate bandwidth, as a share of the domain.
_WIDEST = 0.1


def choose_width(sample: CurveSample, is_sparse: bool) -> float:
    """Return half of the width that best predicts left-out units, as a share of the domain.

    The best bandwidth for prediction has a bias of about half a standard error, so its bands
    undercover. Half that bandwidth has a sixth of the bias, in standard errors. For sparse curves
    the kernel reaches at least the next time, so that curves with different times are smoothed
    alike.
    """
    least = np.median(np.diff(sample.grid)) * (2 if is_sparse else 1)
    widths = np.unique(np.geomspace(least, max(least, _WIDEST), num=8))[::-1]
    seen = np.flatnonzero(~np.isnan(sample.table).all(axis=0))
    times = seen[evenly_spaced(len(seen), most=50)]
    constant = sample.fixed.times(np.tile(sample.start, (len(sample.grid), 1)))
    constant += sample.offset[:, None]

    def loss(width: float) -> float:
        eta = constant.copy()
        for batch in sample.batches(times, width):
            found = left_out(sample, batch, solve(sample, batch, []))
            eta[:, batch.times] = np.where(np.isnan(found), eta[:, batch.times], found)
        with np.errstate(invalid="ignore"):
            losses = by_cell(sample.family.loss, sample.table[:, times], eta[:, times])
        return float(sample.weights @ np.nansum(losses, axis=1))

    return float(min(widths, key=loss)) / 2
