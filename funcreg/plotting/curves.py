"""Raw curves by class, and smooths over their points."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from .._types import Values
from .._util import check_integer, evenly_spaced, import_extra
from ..data import Curves, FunctionalData
from ..data.container import label_positions
from ..data.table import Data, UserData
from ..data.values import codes_of, levels_of
from ..formula.design import evaluate, variables_of
from ..formula.kinds.fd import FdKind
from ..limits import MAX_CLASSES
from ..results.base import Results
from .style import (
    COLOURS,
    Panels,
    add_legend,
    drawable,
    label_time,
    line_style,
    literal,
    panel_axes,
    single_axes,
)

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

#: Whole numbers with up to this many values get a legend, and not a colour bar.
_MOST_NUMBERED_CLASSES = 20


def plot_curves(
    data: FunctionalData,
    variables: str | Sequence[str] | None = None,
    *,
    by: str | None = None,
    per_class: int | None = None,
    ax: Panels = None,
) -> Axes | Figure:
    """Draw raw curves, one panel a variable and one line style a class.

    Parameters
    ----------
    data : FunctionalData
        The subjects to draw from.
    variables : str or list of str, optional
        Curves or vectors; all by default.
    by : str, optional
        The scalar that holds the classes, or a number to colour by on a scale. Subjects that lack
        it are not drawn.
    per_class : int, optional
        How many subjects of each class to draw; by default, about 30 in all. If ``by`` is a number,
        how many to draw in all, spread from its least value to its greatest.
    ax : Axes, or array of Axes with shape (variables,), optional
        Where to draw; by default a new figure.

    Returns
    -------
    Axes for one panel, otherwise Figure

    Examples
    --------
    >>> import funcreg as fr
    >>> data = fr.datasets.load_yeast()
    >>> fr.plotting.plot_curves(data, "alpha", by="phase").get_title()
    'alpha'
    """
    if variables is None:
        variables = [name for name in data if name not in data.scalars]
    names = [variables] if isinstance(variables, str) else list(variables)
    if not names:
        raise ValueError("There are no curves or vectors to draw.")
    labels = pd.Series(np.zeros(len(data))) if by is None else _variable(data, by)
    scale = _colour_scale(labels) if isinstance(labels, pd.Series) else None
    if not isinstance(labels, pd.Series) or (scale is None and labels.nunique() > MAX_CLASSES):
        raise ValueError(f"by={by!r} must be a number, or have at most {MAX_CLASSES} classes.")
    classes = [by] if scale else levels_of(labels)
    codes = np.where(labels.isna(), -1, 0) if scale else codes_of(labels, classes)
    if per_class is None:
        per_class = max(30 // len(classes), 1)
    check_integer("per_class", per_class, 1)

    axes, handles = panel_axes(ax, len(names)), {}
    for panel, name in zip(axes, names, strict=True):
        variable = _variable(data, name)
        if isinstance(variable, pd.Series):
            raise ValueError(f"{name!r} is a scalar. Name curves or vectors.")
        if isinstance(variable, pd.DataFrame):
            positions = np.arange(variable.shape[1])
            if len(positions) <= 8:
                panel.set_xticks(positions, [literal(label) for label in variable.columns])
            variable = Curves(positions, variable.to_numpy())
        else:
            label_time(panel, variable.times)
        for k in range(len(classes)):
            rows = np.flatnonzero((codes == k) & (variable.counts() > 0))
            if scale and len(rows):
                in_order = rows[np.argsort(labels[rows].to_numpy())]
                rows = in_order[evenly_spaced(len(rows), per_class)]
            for row in rows[:per_class]:
                _, times, values = variable.take(np.array([row])).points()
                style = {"color": scale.to_rgba(labels[row])} if scale else line_style(k)
                style |= {"linewidth": 1, "alpha": 0.8, "marker": "." if len(times) < 4 else None}
                (handles[k],) = panel.plot(drawable(times), values, **style)
        panel.set_title(literal(name))
    figure: Any = axes[0].figure
    if scale:
        figure.colorbar(scale, ax=axes, label=literal(by))
    elif by is not None:
        owner = figure if ax is None and len(axes) > 1 else axes[-1]
        drawn = sorted(handles)
        add_legend(owner, [handles[k] for k in drawn], [classes[k] for k in drawn], by)
    return axes[0] if len(axes) == 1 else figure


def _colour_scale(labels: pd.Series) -> Any:
    """Return a scale of colours for numbers that are too many for a legend, and otherwise None."""
    if labels.dtype.kind not in "fi":
        return None
    is_whole = (labels.dropna() % 1 == 0).all()  # these may number the classes
    if labels.nunique() <= (_MOST_NUMBERED_CLASSES if is_whole else len(COLOURS)):
        return None
    norm = import_extra("matplotlib.colors", "plot").Normalize(labels.min(), labels.max())
    return import_extra("matplotlib.cm", "plot").ScalarMappable(norm, "viridis")


def plot_smooths(
    results: Results, term: str, data: Data, *, ids: Values | None = None, ax: Axes | None = None
) -> Axes:
    """Draw the curves that an ``fd()`` term sees, over the points that they were smoothed from.

    Parameters
    ----------
    results : PenalizedResults or BayesResults
        The fit whose smoothing to show.
    term : str
        The term's name, which is usually that of its curve, or its text in the formula.
    data : FunctionalData
        The training data or new data.
    ids : list, optional
        The subjects to draw; by default the first five that have the curve.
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
    >>> result = model.fit(0.01)
    >>> len(fr.plotting.plot_smooths(result, "alpha", data).lines)
    5
    """
    source, factor = UserData(data), results.record.schema.curve_factor(term)
    present, calls, _ = evaluate([factor], source.table(variables_of([factor])), "replay")
    if not calls or not isinstance(factor.kind, FdKind):
        raise ValueError(f"No subject has the curve of {term!r}.")
    curves, found = calls[0].data, source.ids[present]
    rows = np.arange(len(found))[:5] if ids is None else label_positions(ids, found)
    features, curves = factor.kind.features, curves.take(rows)
    grid = factor.kind.times()
    in_hole = features.axis.in_hole(features.axis.to_unit(grid))
    owners, times, values = curves.points()
    ax, handles = single_axes(ax), []
    for i, smooth in enumerate(features.smooths(features.coefficients(curves, []), grid)):
        style = line_style(i)
        handles += ax.plot(drawable(grid), np.where(in_hole, np.nan, smooth), **style)
        ax.scatter(drawable(times[owners == i]), values[owners == i], 12, color=style["color"])
    label_time(ax, grid)
    ax.set_ylabel(literal(factor.expression.transformed_curve or term))
    add_legend(ax, handles, list(found[rows]), "subject")
    return ax


def _variable(data: FunctionalData, name: str) -> Any:
    data[name]  # an unknown name raises an error that suggests the nearest
    return UserData(data).get(name)
