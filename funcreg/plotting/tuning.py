"""The path of a fit, and the criterion along it."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from .._util import check_choice, unknown
from ..fitting.options import CRITERIA
from ..results.path import Path
from ..results.penalized import PenalizedResults
from .style import add_legend, line_style, single_axes

if TYPE_CHECKING:
    from matplotlib.axes import Axes

#: The most terms in the legend.
_MOST_NAMED = 10


def plot_path(
    source: PenalizedResults | Path, *, alpha: float | None = None, ax: Axes | None = None
) -> Axes:
    """Draw each term's standardized norm against lambda, naming the ten largest.

    Parameters
    ----------
    source : PenalizedResults or Path
        Results add a line at their lambda.
    alpha : float, optional
        Which of the penalty's paths to draw; by default the chosen one, or else the first.
    ax : Axes, optional
        Where to draw; by default a new figure.

    Returns
    -------
    Axes

    Examples
    --------
    >>> import funcreg as fr
    >>> data = fr.datasets.load_yeast()
    >>> model = fr.PenalizedMNLogit.from_formula("phase ~ fd(alpha) + vec(cln3)", data)
    >>> fr.plotting.plot_path(model.fit()).get_xscale()
    'log'
    """
    path, chosen = _split(source)
    table = _positive(path.table)
    alphas = table["alpha"].dropna().unique().tolist()
    if alpha is None and alphas:
        alpha = getattr(chosen.penalty, "alpha", None) if chosen else alphas[0]
    if alpha is not None:
        if alpha not in alphas:
            raise ValueError(unknown("alpha", alpha, alphas))
        table = table[table["alpha"] == alpha]
    norms = path.term_norms.loc[table.index]
    at = table.index[np.abs(table["lam"] - (chosen.lam if chosen else 0)).argmin()]
    # Largest at the chosen lambda first, then by their largest norm.
    order = np.lexsort((-norms.max().to_numpy(), -norms.loc[at].to_numpy()))
    ax, handles, labels = single_axes(ax), [], []
    for rank, j in enumerate(order[norms.any().to_numpy()[order]]):
        named = rank < _MOST_NAMED
        style = line_style(rank) if named else {"color": "0.8", "linewidth": 0.7, "zorder": 1}
        lines = ax.plot(table["lam"], norms.iloc[:, j], **style)
        if rank <= _MOST_NAMED:
            handles += lines
            labels.append(norms.columns[j] if named else "others")
    if chosen is not None:
        handles.append(ax.axvline(chosen.lam, color="0.4", linestyle=":"))
        labels.append("chosen λ")
    title = "" if alpha is None else f"α = {alpha:g}"
    ax.set(xscale="log", xlabel="λ", ylabel="norm of the standardized coefficients", title=title)
    add_legend(ax, handles, labels)
    return ax


def plot_criterion(
    source: PenalizedResults | Path, criterion: str | None = None, *, ax: Axes | None = None
) -> Axes:
    """Draw the tuning criterion against lambda, one line for each alpha.

    Parameters
    ----------
    source : PenalizedResults or Path
        Results add a mark at their own fit.
    criterion : {"bic", "aic", "ebic", "loo", "cv", "cv1se"}, optional
        By default the one that chose the fit, or BIC. Cross-validation gets a band of one
        standard error.
    ax : Axes, optional
        Where to draw; by default a new figure.

    Returns
    -------
    Axes

    Examples
    --------
    >>> import funcreg as fr
    >>> data = fr.datasets.load_yeast()
    >>> model = fr.PenalizedMNLogit.from_formula("phase ~ fd(alpha) + vec(cln3)", data)
    >>> fr.plotting.plot_criterion(model.fit()).get_ylabel()
    'BIC'
    """
    path, chosen = _split(source)
    if criterion is None and chosen is not None:
        criterion = "loo" if "loo" in chosen.mle_retvals else chosen.record.found.options.criterion
    criterion = criterion or "bic"
    check_choice("criterion", criterion, CRITERIA)
    column, table = criterion.removesuffix("1se"), _positive(path.table)
    if column not in table:
        raise ValueError(
            f'This path has no "{column}" scores, since it was not cross-validated by them. '
            f'Fit or select with criterion="{column}".'
        )
    ax, handles, labels = single_axes(ax), [], []
    for i, (alpha, rows) in enumerate(table.dropna(subset=column).groupby("alpha", dropna=False)):
        style = line_style(i)
        handles += ax.plot(rows["lam"], rows[column], marker="." if len(rows) < 5 else "", **style)
        labels.append(criterion.upper() if np.isnan(alpha) else f"α = {alpha:g}")
        if column == "cv":
            lower, upper = rows["cv"] - rows["cv_se"], rows["cv"] + rows["cv_se"]
            ax.fill_between(rows["lam"], lower, upper, color=style["color"], alpha=0.1, linewidth=0)
    if chosen is not None:
        own = table["alpha"].isna() | (table["alpha"] == getattr(chosen.penalty, "alpha", None))
        best = table[own & (table["lam"] == chosen.lam)]
        handles += ax.plot(best["lam"], best[column], "o", color="black", fillstyle="none")
        labels.append("chosen")
    if column == "loo" and table["loo"].max() > (top := 2 * table["loo"].dropna().iloc[-1]):
        ax.set_ylim(0, top)  # a fit that interpolates would flatten all the rest
    ylabel = "held-out deviance" if column in ("loo", "cv") else column.upper()
    ax.set(xscale="log", xlabel="λ", ylabel=ylabel)
    add_legend(ax, handles, labels)
    return ax


def _split(source: PenalizedResults | Path) -> tuple[Any, PenalizedResults | None]:
    return (source.path, source) if isinstance(source, PenalizedResults) else (source, None)


def _positive(table: pd.DataFrame) -> pd.DataFrame:
    """Return the rows that a logarithmic axis can show, in order."""
    table = table[table["lam"] > 0].sort_values("lam")
    if len(table) < 2:
        raise ValueError(
            "There is no path to draw: the fit has one lambda. Use fit() or fit_path()."
        )
    return table
