"""Predicted survival curves."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from .._types import PerSubject, Values
from .._util import evenly_spaced
from ..data.container import label_positions
from ..data.table import Data
from ..results.survival import SurvivalMembers
from .style import add_legend, line_style, literal, single_axes

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def plot_survival(
    results: SurvivalMembers,
    data: Data | None = None,
    *,
    ids: Values | None = None,
    offset: PerSubject | None = None,
    strata: PerSubject | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Draw subjects' predicted survival over time.

    Parameters
    ----------
    results : PenalizedResults or BayesResults
        Of a `PenalizedPHReg`.
    data, offset, strata : optional
        As in ``predict_survival``.
    ids : list, optional
        The subjects to draw; by default five, from the lowest risk to the highest.
    ax : Axes, optional
        Where to draw; by default a new figure.

    Returns
    -------
    Axes

    Examples
    --------
    >>> import funcreg as fr
    >>> result = fr.PenalizedPHReg([2, 3, 5, 7, 8, 9], [0, 1, 0, 0, 1, 1]).fit(0)
    >>> fr.plotting.plot_survival(result).get_ylabel()
    'probability of survival'
    """
    predict = results.predict_survival  # first, since other results say here why they lack it
    events = results.record.found.draws[1][0][:, 1]
    times = np.unique([0, *np.quantile(events, np.linspace(0, 1, 500), method="nearest")])
    survival = predict(data, times, offset=offset, strata=strata)
    if ids is None:
        order = np.argsort(-survival.mean(axis=1).to_numpy())[: survival.iloc[:, 0].count()]
        rows = order[evenly_spaced(len(order), 5)]
    else:
        rows = label_positions(ids, survival.index)
    ax, handles = single_axes(ax), []
    for i, row in enumerate(rows):
        handles += ax.step(times, survival.iloc[row], where="post", **line_style(i))
    name = literal(results.record.schema.response.name)
    ax.set(xlabel=name, ylabel="probability of survival", ylim=(0, 1.02))
    add_legend(ax, handles, list(survival.index[rows]), "subject")
    return ax
