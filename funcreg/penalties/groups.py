"""The terms that a penalty acts on."""

from __future__ import annotations

from collections.abc import Iterator
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._types import Array
from .._util import ones, ranges

#: Stands in for a zero norm in a denominator.
TINY = 1e-300


class Groups:
    """Tells a penalty which rows of the coefficients belong to which term.

    The coefficients have shape (columns, classes), and each term is one run of consecutive rows.

    Parameters
    ----------
    sizes : array_like of int, shape (terms,)
        The number of rows of each term.
    weights : array_like, shape (terms,), optional
        The factor on each term's penalty; the square root of its size by default.
    detail : ndarray, shape (columns, parts), optional
        Adaptive factors on the parts of each term (blocks, pairs or entries), by row.

    Attributes
    ----------
    slices : list of slice
        The rows of each term.
    cache : dict
        Scratch space that lasts while the solver works on these terms; an iterative prox can
        keep its warm start here.
    slack : float
        The error in each coefficient that the solver currently allows an iterative prox. It is zero
        whenever convergence is being checked.

    Examples
    --------
    >>> import funcreg as fr
    >>> fr.Groups([2, 1]).slices
    [slice(0, 2, None), slice(2, 3, None)]
    """

    def __init__(
        self, sizes: ArrayLike, weights: ArrayLike | None = None, detail: Array | None = None
    ) -> None:
        self.sizes = np.asarray(sizes, dtype=np.intp)
        self.weights = np.sqrt(self.sizes) if weights is None else np.asarray(weights, float)
        self.detail = detail
        self.starts = np.cumsum(self.sizes) - self.sizes
        self.n_columns = int(self.sizes.sum())
        self.cache: dict[str, Any] = {}
        self.slack = 0.0

    def __len__(self) -> int:
        return len(self.sizes)

    @cached_property
    def slices(self) -> list[slice]:
        ends = self.starts + self.sizes
        return [slice(*bounds) for bounds in zip(self.starts.tolist(), ends.tolist(), strict=True)]

    def sum(self, values: Array) -> Array:
        """Add up the rows of each term: (columns, ...) to (terms, ...).

        Parameters
        ----------
        values : ndarray, shape (columns, ...)
            Anything with one row for each column.

        Examples
        --------
        >>> import numpy as np
        >>> import funcreg as fr
        >>> groups, coef = fr.Groups([2, 1]), np.array([[3.0], [4.0], [1.0]])
        >>> groups.sum(coef).tolist()
        [[7.0], [1.0]]
        """
        return values if self.n_columns == len(self.sizes) else np.add.reduceat(values, self.starts)

    def expand(self, values: Array) -> Array:
        """Repeat each term's values for its rows: (terms, ...) to (columns, ...).

        Parameters
        ----------
        values : ndarray, shape (terms, ...)
            Anything with one row for each term.

        Examples
        --------
        >>> import numpy as np
        >>> import funcreg as fr
        >>> fr.Groups([2, 1]).expand(np.array([7, 9])).tolist()
        [7, 7, 9]
        """
        return values if self.n_columns == len(self.sizes) else values.repeat(self.sizes, axis=0)

    def block_norms(self, coef: Array) -> Array:
        """Return the Euclidean norm of each term in each class, shape (terms, classes).

        Parameters
        ----------
        coef : ndarray, shape (columns, classes)
            The penalised, standardized coefficients.

        Examples
        --------
        >>> import numpy as np
        >>> import funcreg as fr
        >>> groups, coef = fr.Groups([2, 1]), np.array([[3.0], [4.0], [1.0]])
        >>> groups.block_norms(coef).tolist()
        [[5.0], [1.0]]
        """
        return np.sqrt(self.sum(coef * coef))

    def term_norms(self, coef: Array) -> Array:
        """Return the Euclidean norm of each term over all classes, shape (terms,).

        Parameters
        ----------
        coef : ndarray, shape (columns, classes)
            The penalised, standardized coefficients.

        Examples
        --------
        >>> import numpy as np
        >>> import funcreg as fr
        >>> groups, coef = fr.Groups([2, 1]), np.array([[3.0], [4.0], [1.0]])
        >>> groups.term_norms(coef).tolist()
        [5.0, 1.0]
        """
        return np.sqrt(self.sum((coef * coef).dot(ones(coef.shape[1]))))

    def scale(self, coef: Array, factors: Array) -> Array:
        """Return ``coef`` with each term's rows multiplied by its factor.

        Parameters
        ----------
        coef : ndarray, shape (columns, classes)
            The penalised, standardized coefficients.
        factors : ndarray, shape (terms,)
            One for each term.

        Examples
        --------
        >>> import numpy as np
        >>> import funcreg as fr
        >>> groups, coef = fr.Groups([2, 1]), np.array([[3.0], [4.0], [1.0]])
        >>> groups.scale(coef, np.array([2.0, 0.0])).tolist()
        [[6.0], [8.0], [0.0]]
        """
        return coef * self.expand(factors)[:, None]

    def any(self, mask: Array) -> Array:
        """Return which terms have a true entry, shape (terms,).

        Parameters
        ----------
        mask : ndarray of bool, shape (columns, parts)
            One row for each column.

        Examples
        --------
        >>> import numpy as np
        >>> import funcreg as fr
        >>> groups, coef = fr.Groups([2, 1]), np.array([[3.0], [4.0], [1.0]])
        >>> groups.any(coef > 3).tolist()
        [True, False]
        """
        return self.sum(mask.dot(ones(mask.shape[1]))) > 0

    def rows(self, terms: Array) -> Array:
        """Return the rows of the terms at these positions.

        Parameters
        ----------
        terms : ndarray of int
            Positions among the terms.

        Examples
        --------
        >>> import numpy as np
        >>> import funcreg as fr
        >>> fr.Groups([2, 1, 2]).rows(np.array([0, 2])).tolist()
        [0, 1, 3, 4]
        """
        return ranges(self.starts[terms], self.sizes[terms])

    def take(self, terms: Array) -> Groups:
        """Return the groups at these positions.

        Parameters
        ----------
        terms : ndarray of int
            Positions among the terms.

        Examples
        --------
        >>> import numpy as np
        >>> import funcreg as fr
        >>> fr.Groups([2, 1, 3]).take(np.array([0, 2])).sizes.tolist()
        [2, 3]
        """
        detail = None if self.detail is None else self.detail[self.rows(terms)]
        return Groups(self.sizes[terms], self.weights[terms], detail)

    def by_size(self) -> Iterator[tuple[Array, Array]]:
        """Yield the terms of each size and their rows, shapes (t,) and (t, size), for batching.

        Examples
        --------
        >>> import funcreg as fr
        >>> [rows.tolist() for terms, rows in fr.Groups([2, 1, 2]).by_size()]
        [[[2]], [[0, 1], [3, 4]]]
        """
        return iter(self._batches)

    @cached_property
    def _batches(self) -> list[tuple[Array, Array]]:
        batches = []
        for size in np.unique(self.sizes):
            terms = np.flatnonzero(self.sizes == size)
            batches.append((terms, self.starts[terms, None] + np.arange(size)))
        return batches


def with_slack(groups: Groups, slack: float) -> Groups:
    """Return the same groups, with the same ``cache``, for a prox that may err by ``slack``."""
    loose = object.__new__(Groups)  # copy.copy is too slow for the solver's inner loop
    vars(loose).update(vars(groups), slack=slack)
    return loose


def first_tied(coef: Array, groups: Groups) -> Array:
    """Return the first class whose block equals each class's, shape (terms, classes)."""
    return groups.sum((coef[:, :, None] != coef[:, None, :]).astype(int)).argmin(axis=2)


def shrinkage(norms: Array, thresholds: Array | float) -> Array:
    """Return the factor that shortens each norm by its threshold, or to zero."""
    return np.maximum(norms - thresholds, 0.0) / (norms + TINY)


def inverse_power(norms: Array, power: float) -> Array:
    """Return adaptive weights; a zero pilot gives a huge but finite one."""
    return np.maximum(norms, 1e-8 * norms.max(initial=0.0) or 1.0) ** -power
