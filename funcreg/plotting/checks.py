"""The residuals and the influence behind a result's checks."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
import scipy

from .._types import Array
from ..diagnostics.fitted import Fitted
from ..results.checks import CheckMembers
from .style import COLOURS, Panels, literal, panel_axes

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_DOTS: dict[str, Any] = {"s": 12, "color": COLOURS[0], "alpha": 0.6, "linewidths": 0}
_GUIDE: dict[str, Any] = {"color": "0.6", "linewidth": 0.7, "zorder": 0}


def plot_checks(results: CheckMembers, *, ax: Panels = None) -> Figure:
    """Draw residuals against the fit, their quantiles against a normal's, and influence.

    The residuals of numbers are deviance residuals, standardized. A curve has one for each stretch
    of time. Those of classes and survival times are summed in bins of the linear predictor. A
    penalised fit's residuals rise with the predictor, since it is shrunk. The third panel has each
    subject's largest share of a term's effect, and names the largest.

    Parameters
    ----------
    results : PenalizedResults, BayesResults, ScoreTestResults or CurveResponseResults
        They need their training rows.
    ax : array of Axes with shape (3,), optional
        Where to draw; by default a new figure.

    Returns
    -------
    Figure

    Examples
    --------
    >>> import funcreg as fr
    >>> model = fr.PenalizedMNLogit.from_formula("phase ~ fd(alpha)", fr.datasets.load_yeast())
    >>> len(fr.plotting.plot_checks(model.fit()).axes)
    3
    """
    if not isinstance(results, CheckMembers):
        raise TypeError(f"This needs a fit, a posterior or tests, not {type(results).__name__}.")
    table, fit = results.get_influence(), results.examined()[0]
    first, second, third = panel_axes(ax, 3)
    eta, residuals = _binned(fit) if fit.family is None else _standardized(fit)
    label = "binned residual" if fit.family is None else "residual"
    first.scatter(eta, residuals, **_DOTS)
    first.axhline(0, **_GUIDE)
    first.set(xlabel="linear predictor", ylabel=label)

    quantiles = scipy.special.ndtri((np.arange(len(residuals)) + 0.5) / len(residuals))
    second.scatter(quantiles, np.sort(residuals), **_DOTS)
    second.axline((0, 0), slope=1, **_GUIDE)
    second.set(xlabel="normal quantile", ylabel=label)

    shares = table.iloc[:, 3:].abs().max(axis=1).fillna(0)
    third.scatter(table["leverage"], shares, **_DOTS)
    for k in np.argsort(-shares.to_numpy())[: min(3, np.sum(shares > shares.max() / 2))]:
        at, name = (table["leverage"].iloc[k], shares.iloc[k]), literal(str(table.index[k]))
        third.annotate(name, at, (-3, 2), textcoords="offset points", size="small", ha="right")
    third.margins(0.12)
    third.set(xlabel="leverage", ylabel="largest share of an effect")
    figure: Any = first.figure
    return figure


def _standardized(fit: Fitted) -> tuple[Array, Array]:
    """Return the predictors and the residuals, on a robust scale so that outliers stand out."""
    seen = np.isfinite(fit.studentised)
    residuals = fit.studentised[seen]
    scale = np.median(np.abs(residuals)) / scipy.special.ndtri(0.75) if seen.any() else 1.0
    return fit.eta[seen], residuals / (scale or 1.0)


def _binned(fit: Fitted) -> tuple[Array, Array]:
    """Return each bin's mean predictor and standardized residual (Gelman and Hill, 2007)."""
    points, rows = [], np.flatnonzero(fit.copies)
    for k, (eta, variances) in enumerate(zip(fit.eta, fit.curvatures, strict=True)):
        # Bins of equal variance, so that none holds only rows whose outcome is nearly certain.
        order = rows[np.argsort(eta[rows])]
        totals = np.cumsum(variances[order])
        edges = np.linspace(0, totals[-1], int(np.clip(np.sqrt(totals[-1]) * 2, 2, 40)) + 1)
        for part in filter(len, np.split(order, np.searchsorted(totals, edges[1:-1]))):
            deviation = np.sqrt(max(variances[part].sum(), 1e-12))
            points.append((eta[part].mean(), -fit.slopes[k, part].sum() / deviation))
    means, residuals = np.transpose(points)
    return means, residuals
