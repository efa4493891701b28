"""Harrell's concordance (Harrell et al., 1982), without visiting every pair.

For each event it needs the weight of the rows that left later and have a lower risk. The risks are
ranked, and that weight is gathered one binary digit of the rank at a time, as in a Fenwick tree.
"""

from __future__ import annotations

import numpy as np

from .._types import Array


def concordance(values: Array, risk: Array, weights: Array) -> float:
    """Return how often an event has a higher risk than a row of its stratum that outlived it.

    ``values`` has the columns time, status, entry and stratum. Equal risks count a half.
    """
    times, status, entry, strata = values.T
    events, n = np.flatnonzero(status), len(risk)
    clock = np.unique(np.concatenate([times, entry]), return_inverse=True)[1]
    # Stratum comes first in both orders, so that no pair spans two. Censoring follows an event.
    line = strata.astype(np.int64) * (4 * n + 2)
    exits, entries = line + 2 * clock[:n] + (status == 0), line + 2 * clock[n:]
    levels, ranks = np.unique(line + np.unique(risk, return_inverse=True)[1], return_inverse=True)
    stratum_ends = np.searchsorted(levels, line[events] + n)
    bounds = np.concatenate([ranks[events], ranks[events] + 1, stratum_ends])
    after = np.tile(exits[events], 3)
    found = _later_and_lower(exits, ranks, weights, after, bounds)
    if (entries > exits[events].min(initial=exits.max())).any():
        found -= _later_and_lower(entries, ranks, weights, after, bounds)
    lower, not_higher, comparable = found.reshape(3, -1) @ weights[events]
    return float((lower + not_higher) / (2 * comparable)) if comparable > 1e-9 else np.nan


def _later_and_lower(
    keys: Array, ranks: Array, weights: Array, after: Array, bounds: Array
) -> Array:
    """For each query, sum the weights with key > after and rank < bound, a bit of it at a time."""
    order = np.argsort(keys)
    ranks, weights, n = ranks[order], weights[order], len(keys)
    starts, found = np.searchsorted(keys[order], after, "right"), np.zeros(len(after))
    for bit in range(int(bounds.max(initial=0)).bit_length()):
        blocks = (ranks >> bit) * n + np.arange(n)
        within = np.argsort(blocks)
        running, block = np.append(0, weights[within].cumsum()), ((bounds >> bit) - 1) * n
        ends = np.searchsorted(blocks[within], [block + starts, block + n])
        found += (bounds >> bit) % 2 * (running[ends[1]] - running[ends[0]])
    return found
