"""What was observed against what was predicted."""

from __future__ import annotations

import inspect
from typing import TYPE_CHECKING

import numpy as np

from .._types import Array, Label, PerSubject
from .._util import check_keywords
from ..data.table import Data
from ..families.survival import kaplan_meier
from ..responses.base import Response
from ..results.base import Results
from ..results.scoring import Scorable, scorable_rows
from ..results.validation import CrossValidationResults
from .style import COLOURS, add_legend, line_style, literal, single_axes

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def plot_predictions(
    source: Results | CrossValidationResults,
    data: Data | None = None,
    *,
    ax: Axes | None = None,
    **options: PerSubject | None,
) -> Axes:
    """Draw observed against predicted values, or for classes a calibration curve.

    A calibration curve groups the subjects by their probability of a class, and shows the share of
    each group that is in it. For survival times, it draws the Kaplan-Meier curve of each third of
    the subjects, by predicted hazard.

    Parameters
    ----------
    source : PenalizedResults, BayesResults or CrossValidationResults
        What made the predictions.
    data : optional
        New subjects, for a result. By default it shows the training subjects, which is optimistic.
    ax : Axes, optional
        Where to draw; by default a new figure.
    **options
        Those of a result's ``metrics``, such as ``endog``.

    Returns
    -------
    Axes

    Examples
    --------
    >>> import funcreg as fr
    >>> model = fr.PenalizedMNLogit.from_formula("phase ~ fd(alpha)", fr.datasets.load_yeast())
    >>> fr.plotting.plot_predictions(model.cross_validate(lam=0.01, rng=0)).get_xlabel()
    'predicted probability'
    """
    if isinstance(source, Results):
        check_keywords(options, inspect.signature(source.metrics).parameters)
        schema, rows = source.record.schema, scorable_rows(source.record, data, **options)
    elif not isinstance(source, CrossValidationResults):
        raise TypeError(f"This needs a result or a cross-validation, not {type(source).__name__}.")
    elif data is not None or options:
        raise ValueError("A cross-validation shows its own held-out rows, so it takes no data.")
    else:
        schema, rows = source.scored
    response, ax = schema.response, single_axes(ax, (5.6, 4.4))
    rows = Scorable(*(one[rows.weights > 0] for one in rows))
    if response.predicts_relative_risk:
        _draw_risk_groups(ax, response, rows)
        return ax
    if response.classes:
        _draw_calibration(ax, response.classes, rows)
    else:
        ax.scatter(rows.forecast[:, 0], rows.values, 14, COLOURS[0], alpha=0.6, linewidths=0)
        name = literal(response.name)
        ax.set(xlabel=f"predicted {name}", ylabel=f"observed {name}")
    ends = min(ax.get_xlim() + ax.get_ylim()), max(ax.get_xlim() + ax.get_ylim())
    ax.plot(ends, ends, color="0.6", linewidth=0.7, zorder=0)
    ax.set(xlim=ends, ylim=ends)
    return ax


def _draw_calibration(ax: Axes, classes: list[Label], rows: Scorable) -> None:
    count = int(np.clip(len(rows.weights) // 20, 3, 10))  # 3 to 10 bins, of 20 rows or more
    shown, handles = range(len(classes) == 2, len(classes)), []
    for k in shown:
        chances = np.exp(rows.forecast[:, k])
        bins = _equal_groups(chances, rows.weights, count)
        predicted, observed = (
            np.bincount(bins, rows.weights * one) / np.bincount(bins, rows.weights)
            for one in (chances, rows.values == k)
        )
        handles += ax.plot(predicted, observed, marker="o", markersize=4, **line_style(k))
    ax.set(xlabel="predicted probability", ylabel="observed share", xlim=(-0.02, 1.02))
    ax.set_ylim(ax.get_xlim())
    add_legend(ax, handles, [classes[k] for k in shown])


def _draw_risk_groups(ax: Axes, response: Response, rows: Scorable) -> None:
    groups, handles = _equal_groups(rows.forecast[:, 0], rows.weights, 3), []
    for group in range(groups.max() + 1):
        values, weights = rows.values[groups == group], rows.weights[groups == group]
        times, survival = kaplan_meier(values, weights)
        times, survival = np.append(values[:, 2].min(), times), np.append(1, survival)
        line = np.append(times, values[:, 0].max()), np.append(survival, survival[-1])
        handles += ax.step(*line, where="post", **line_style(group))
    ax.set(xlabel=literal(response.name), ylabel="observed survival", ylim=(0, 1.02))
    labels = {1: ["all alike"], 2: ["low", "high"], 3: ["low", "middle", "high"]}[len(handles)]
    add_legend(ax, handles, labels, "predicted hazard")


def _equal_groups(scores: Array, weights: Array, count: int) -> Array:
    """Number up to ``count`` groups of equal weight by rising score. Equal scores stay together."""
    ranks = np.unique(scores, return_inverse=True)[1]
    totals = np.bincount(ranks, weights)
    middles = (totals.cumsum() - totals / 2) / totals.sum()
    return np.unique(np.floor(count * middles), return_inverse=True)[1][ranks]
