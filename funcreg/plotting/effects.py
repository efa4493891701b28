"""A curve response: each term's effect over time, and each level's mean curve."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr

from ..families import Binomial, Poisson
from ..pointwise.solve import by_cell
from ..records.curve_response import CurveSchema
from ..results.curve_response import CurveResponseResults
from .functions import draw_band
from .style import COLOURS, Panels, drawable, is_single, literal, panel_axes

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_SCALES: dict[type, str] = {Binomial: " (log odds)", Poisson: " (log ratio)"}
#: The most panels in a figure: the pairs of nine levels.
_MOST_PANELS = 36
#: The y axis extends this many median half-widths of the band beyond the estimates.
_MOST_WIDTHS = 4


def plot_effect(
    result: CurveResponseResults,
    term: str,
    *,
    by: str | Sequence[str] | None = None,
    alpha: float = 0.05,
    ax: Panels = None,
) -> Axes | Figure:
    """Draw each of a term's contrasts with its simultaneous band, and shade its windows.

    Parameters
    ----------
    result : CurveResponseResults
        The fit of a curve response.
    term, by, alpha
        As in ``result.effect``.
    ax : Axes, or array of Axes with shape (contrasts,), optional
        By default each contrast gets a panel. One Axes takes them all.

    Returns
    -------
    Axes for one panel, otherwise Figure

    Examples
    --------
    >>> import funcreg as fr
    >>> result = fr.CurveResponseGLM.from_formula("alpha ~ phase", fr.datasets.load_yeast()).fit()
    >>> fr.plotting.plot_effect(result, "phase").axes[0].get_title()
    'G2/M - G1'
    """
    schema = _checked(result).record.schema
    band = _with_holes(result.effect(term, by=by, alpha=alpha), schema)
    labels, times = band["contrast"].values.tolist(), drawable(band["time"].values)
    if len(labels) > _MOST_PANELS and ax is None:
        raise ValueError(
            f"{term!r} has {len(labels)} contrasts, too many to draw. Use plot_means(), or pick "
            "some from result.effect()."
        )
    axes = panel_axes(ax, 1 if is_single(ax) else len(labels), share=True)
    ylabel = f"effect of {literal(term)} on {literal(schema.design.response_name)}"
    drawn = draw_band(band, None, ylabel + _SCALES.get(type(schema.family), ""), axes)
    # A window reaches halfway to the next time, so that one of a single time can be seen.
    edges = np.concatenate([times[:1], times[:-1] + np.diff(times) / 2, times[-1:]])
    for window in result.windows(term, by=by, alpha=alpha).itertuples():
        k = labels.index(window.contrast)
        start, end = band.indexes["time"].get_indexer([window.start, window.end])
        colour = COLOURS[k % len(COLOURS)] if len(axes) < len(labels) else "0.3"
        axes[k % len(axes)].axvspan(*edges[[start, end + 1]], color=colour, alpha=0.1, linewidth=0)
    _limit_view(drawn, band, zero=True)
    return drawn


def plot_means(
    result: CurveResponseResults,
    term: str | None = None,
    *,
    by: str | None = None,
    alpha: float = 0.05,
    ax: Panels = None,
) -> Axes | Figure:
    """Draw each level's mean curve, with bands that hold all of them, in the response's units.

    Other categories are averaged over their levels, other numbers are at their means, and any
    offset is zero. Bands may overlap even where the difference is significant: see `plot_effect`
    for that.

    Parameters
    ----------
    result : CurveResponseResults
        The fit of a curve response.
    term : str, optional
        A category, or an interaction of some. By default, the one mean curve is drawn.
    by : str, optional
        Another category, whose levels are crossed with the term's.
    alpha : float
        The bands have the level ``1 - alpha``.
    ax : Axes, or array of Axes with shape (levels,), optional
        One Axes takes all lines. By default, more than four lines get a panel each.

    Returns
    -------
    Axes for one panel, otherwise Figure

    Examples
    --------
    >>> import funcreg as fr
    >>> result = fr.CurveResponseGLM.from_formula("alpha ~ phase", fr.datasets.load_yeast()).fit()
    >>> fr.plotting.plot_means(result, "phase").axes[0].get_ylabel()
    'mean of alpha'
    """
    schema = _checked(result).record.schema
    band = result.effect("Intercept", by=[one for one in (term, by) if one], alpha=alpha)
    band = band.map(lambda one: one.copy(data=by_cell(schema.family.mean, one.values)))
    band = _with_holes(band, schema)
    drawn = draw_band(band, None, f"mean of {literal(schema.design.response_name)}", ax, zero=False)
    _limit_view(drawn, band, zero=False)
    return drawn


def _limit_view(drawn: Axes | Figure, band: xr.Dataset, zero: bool) -> None:
    """Keep the y axis near the estimates, and near ``zero`` if that is drawn.

    Where few curves are observed, a band can be so wide that it would flatten the rest of the plot.
    """
    halves = ((band["upper"] - band["lower"]) / 2).to_pandas()
    shown = np.append(band["estimate"].to_series().dropna(), [0.0] * zero)
    room = max(_MOST_WIDTHS * halves.T.median().min(), np.ptp(shown) / 2 if len(shown) else 0)
    if halves.max(axis=None) > room:
        for panel in np.ravel(np.array(drawn.axes, object)):
            low, high = panel.get_ylim()
            panel.set_ylim(max(low, shown.min() - room), min(high, shown.max() + room))


def _with_holes(band: xr.Dataset, schema: CurveSchema) -> xr.Dataset:
    """Put NaN just inside both ends of each hole in the domain, so that no line crosses it."""
    before, after = schema.times[:-1][schema.crosses_hole], schema.times[1:][schema.crosses_hole]
    step = (after - before) / 100
    return band.reindex(time=np.sort(np.concatenate([schema.times, before + step, after - step])))


def _checked(result: Any) -> CurveResponseResults:
    if not isinstance(result, CurveResponseResults):
        raise TypeError(
            f"This plot needs the fit of a CurveResponseGLM, not a {type(result).__name__}. For a "
            "curve that is a predictor, use plot_coef_function() or plot_pattern()."
        )
    return result
