"""Subjects' curves, coloured by where their scores come from."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from .._types import Label, Values
from .._util import import_extra
from ..data.container import label_positions
from ..data.table import Data
from ..formula.design import evaluate
from ..formula.kinds.base import CurveKind
from ..responses.categorical import class_position
from ..results.base import Results
from ..results.contributions import table_for
from .style import Panels, drawable, is_single, label_time, literal, panel_axes

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


def plot_contributions(
    results: Results,
    term: str,
    data: Data | None = None,
    *,
    ids: Values | None = None,
    toward: Label = None,
    ax: Panels = None,
) -> Axes | Figure:
    """Draw curves in red where they raise their score, and in blue where they lower it.

    Parameters
    ----------
    results : PenalizedResults or BayesResults
        The fit to draw.
    term : str
        An ``fd()`` or ``shape()`` term.
    data : FunctionalData, optional
        The training data by default.
    ids : list, optional
        The subjects to draw; by default the first four that have the curve.
    toward : label, optional
        The class whose score is shown, against the mean of all classes' scores. By default it
        is the class that this term favours most for each subject.
    ax : Axes, or array of Axes with shape (subjects,), optional
        One Axes takes all subjects.

    Returns
    -------
    Axes for one panel, otherwise Figure

    Examples
    --------
    >>> import funcreg as fr
    >>> data = fr.datasets.load_yeast()
    >>> model = fr.PenalizedMNLogit.from_formula("phase ~ fd(alpha) + vec(cln3)", data)
    >>> result = model.fit(0.01)
    >>> figure = fr.plotting.plot_contributions(result, "alpha", ids=data.ids[:2])
    >>> len(figure.axes)  # two subjects and the colour bar
    3
    """
    schema, response = results.record.schema, results.record.schema.response
    factor = schema.curve_factor(term, CurveKind)
    table = table_for(results.record, [factor], data)
    present, calls, _ = evaluate([factor], table, "replay")
    if not calls:
        raise ValueError(f"No subject has the curve of {term!r}.")
    rows = np.arange(len(present))[:4] if ids is None else label_positions(ids, table.ids[present])
    found = results.contributions(term, data).isel(subject=present[rows])
    values = found.values
    times = found["time"].values
    titles = list(map(literal, table.ids[present[rows]]))
    if response.by_class:
        if response.reference is not None:
            values = np.insert(values, response.reference, 0.0, axis=2)
        values, classes = values - values.mean(axis=2, keepdims=True), response.class_list()
        shown = np.nan_to_num(values).sum(axis=1).argmax(axis=1)
        if toward is not None:
            shown[:] = class_position(classes, toward, "class")
        values = values[np.arange(len(rows)), :, shown]
        titles = [f"{x}: toward {literal(classes[k])}" for x, k in zip(titles, shown, strict=True)]

    overlaid = is_single(ax)
    axes = panel_axes(ax, 1 if overlaid else len(rows), share=True)
    limit = np.nanquantile(np.abs(values), 0.99) or 1.0
    scale = import_extra("matplotlib.colors", "plot").Normalize(-limit, limit)
    fine = times.astype(float)
    for i, row in enumerate(rows):
        panel = axes[0 if overlaid else i]
        _, at, heights = calls[0].data.take(np.array([row])).points()
        on_curve = np.interp(fine, at.astype(fine.dtype), heights)
        dots = panel.scatter(
            drawable(times), on_curve, 45, values[i], cmap="RdBu_r", norm=scale, linewidths=0
        )
        panel.plot(drawable(at), heights, color="0.2", linewidth=0.6)
        label_time(panel, times)
        panel.set_title(literal(term) if overlaid else titles[i], fontsize="medium")
    figure: Any = axes[0].figure
    figure.colorbar(dots, ax=axes, label=f"{literal(term)}: score per unit of time")
    return axes[0] if len(axes) == 1 else figure
