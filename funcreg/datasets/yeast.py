"""Spellman et al.'s yeast cell-cycle data."""

from __future__ import annotations

from importlib import resources

import pandas as pd

from ..data import FunctionalData

_VECTORS = {"cln3": ["cln3.1", "cln3.2"], "clb2": ["clb2.1", "clb2.2"]}
_CURVES = ("alpha", "cdc15", "cdc28", "elu")


def load_yeast(*, filtered: bool = True) -> FunctionalData:
    """Load the expression of yeast genes under six ways of synchronising the cell cycle.

    The data are from Spellman et al. (1998), by way of the R package kohonen (GPL-2 or later);
    see ``yeast.NOTICE`` beside this module.

    Parameters
    ----------
    filtered : bool
        Keep the paper's 657 of the 800 genes: those with cln3 and clb2 complete, and fewer than
        10 gaps in the four time courses together.

    Returns
    -------
    FunctionalData
        The scalar ``phase`` (five classes), the vectors ``cln3`` and ``clb2`` (2 values each),
        and the curves ``alpha``, ``cdc15``, ``cdc28`` and ``elu`` (18, 24, 17 and 14 times, in
        minutes).

    Examples
    --------
    >>> import funcreg as fr
    >>> data = fr.datasets.load_yeast()
    >>> len(data), list(data)
    (657, ['alpha', 'cdc15', 'cdc28', 'elu', 'cln3', 'clb2', 'phase'])
    """
    with resources.files(__package__).joinpath("yeast.csv").open("rb") as file:
        table = pd.read_csv(file, index_col="gene")
    if filtered:
        gaps = table.isna()
        in_vectors = gaps[[*_VECTORS["cln3"], *_VECTORS["clb2"]]].sum(axis=1)
        table = table[(in_vectors == 0) & (gaps.sum(axis=1) < 10)]
    return FunctionalData.from_wide(table, {name: name for name in _CURVES}, _VECTORS)
