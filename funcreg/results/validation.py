"""How well a whole analysis predicts rows that it did not see."""

from __future__ import annotations

import textwrap
from dataclasses import dataclass
from functools import cached_property
from itertools import islice

import numpy as np
import pandas as pd

from .._notes import Note
from .._types import Array
from ..fitting.study import count_groups
from ..records.schema import Schema
from ..records.training import Training
from ..responses.categorical import area_under_roc
from ..selection.resampling import reweightings
from .members import Inapplicable
from .scoring import Scorable, confusion_table
from .summaries import add_head
from .tables import Summary, number

#: The reweightings behind a standard error, which give it a relative error of about 5%.
_REWEIGHTINGS = 200


@dataclass(frozen=True)
class HeldOutRows:
    """The forecasts of all folds, with the position of each one's row. A row may have several."""

    rows: Array
    forecast: Array
    #: Each forecast's fold, and each fold's forecast for the mean of its training rows.
    folds: Array
    baselines: Array
    #: The independent unit of each of the model's rows, if that is not the row itself.
    units: Array | None


class CrossValidationResults:
    """What a model's ``cross_validate`` returns.

    Attributes
    ----------
    predictions : DataFrame, shape (subjects, classes), or Series for one output
        Laid out as ``predict`` is, each from a fit that did not see the subject. A hazard ratio is
        against the mean subject of that fit. A row that several folds held out has their mean.
    metrics : DataFrame, shape (metrics, 2)
        The ``estimate`` of each of a result's ``metrics`` over all held-out rows, and its standard
        error ``se``. That is from the sampling of those rows or their clusters, for the given fits.
        The ``auc`` compares subjects within each fold, since folds have intercepts of their own.

    Examples
    --------
    >>> import funcreg as fr
    >>> data = fr.datasets.load_yeast()
    >>> model = fr.PenalizedMNLogit.from_formula("phase ~ fd(alpha) + vec(cln3)", data)
    >>> held_out = model.cross_validate(lam=0.01, rng=0)
    >>> list(held_out.metrics)
    ['estimate', 'se']
    """

    def __init__(
        self,
        schema: Schema,
        training: Training,
        held_out: HeldOutRows,
        method: str,
        notes: list[Note],
    ) -> None:
        self._schema, self._training, self._held_out = schema, training, held_out
        self._method, self._notes = method, notes
        by_row = schema.response.prediction(held_out.forecast, pd.Index(held_out.rows))
        self.predictions = by_row.groupby(level=0).mean().reindex(range(len(training.ids)))
        self.predictions.index = training.ids

        copies = schema.response.copies(training.frequencies)
        weights = islice(reweightings(training.weights, copies, held_out.units), _REWEIGHTINGS)
        reweighted = pd.DataFrame(map(self._measure, weights))
        table = pd.DataFrame({"estimate": self._measure(training.weights), "se": reweighted.std()})
        self.metrics = table.drop(index="events", errors="ignore")  # a count, and no score

    @property
    def scored(self) -> tuple[Schema, Scorable]:
        """:meta private:"""
        return self._schema, self._scorable(self._training.weights)

    def pred_table(self) -> pd.DataFrame:
        """For classes, return the counts of the held-out rows, observed by predicted.

        Examples
        --------
        >>> import funcreg as fr
        >>> data = fr.datasets.load_yeast()
        >>> model = fr.PenalizedMNLogit.from_formula("phase ~ fd(alpha) + vec(cln3)", data)
        >>> model.cross_validate(lam=0.01, rng=0).pred_table().shape
        (5, 5)
        """
        response = self._schema.response
        if response.classes is None:
            raise Inapplicable(f"There is no pred_table. {response.why_no_classes()}")
        return confusion_table(response, self._scorable(self._training.weights))

    def summary(self) -> Summary:
        """Return the metrics with their standard errors, and any warnings from the folds.

        Examples
        --------
        >>> import funcreg as fr
        >>> data = fr.datasets.load_yeast()
        >>> model = fr.PenalizedMNLogit.from_formula("phase ~ fd(alpha) + vec(cln3)", data)
        >>> held_out = model.cross_validate(lam=0.01, rng=0)
        >>> "Metrics of the held-out rows" in held_out.summary().as_text()
        True
        """
        summary, response, held_out = Summary(), self._schema.response, self._held_out
        nobs = self._training.frequencies[np.unique(held_out.rows)].sum()
        about_folds = [("Method:", self._method), ("Folds:", str(len(held_out.baselines)))]
        if held_out.units is not None:
            about_folds.append(("Clusters:", str(count_groups(held_out.units[held_out.rows]))))
        about_model = [("Response:", response.name), ("Held out:", f"{nobs:.10g}")]
        add_head(summary, "Cross-validation", about_model + response.describe(), about_folds)
        summary.add("Metrics of the held-out rows", self.metrics.map(number))
        if self._schema.design is not None:
            summary.note(f"Formula: {textwrap.shorten(self._schema.design.formula, 300)}")
        for note in self._notes:
            summary.note(f"Warning: {note.message}")
        return summary

    def _scorable(self, weights: Array) -> Scorable:
        """A row's weight is shared among the folds that held it out."""
        rows, forecast = self._held_out.rows, self._held_out.forecast
        shares = weights[rows] / np.bincount(rows)[rows]
        return Scorable(forecast, self._training.endog[rows], shares)

    def _measure(self, weights: Array) -> dict[str, float]:
        rows = self._scorable(weights)
        metrics = self._schema.response.measure(*rows)
        if "auc" in metrics:
            metrics["auc"] = self._auc((rows.values == np.arange(2)[:, None]) * rows.weights)
        return metrics

    def _auc(self, by_class: Array) -> float:
        """Average the groups' AUCs by their pairs. ``by_class`` holds weights, shape (2, rows)."""
        scores, groups = self._ranked_together
        pairs = np.array([by_class[:, rows].sum(axis=1).prod() for rows in groups])
        areas = [area_under_roc(scores[rows], by_class[:, rows]) for rows in groups]
        return float(np.nansum(pairs * areas) / pairs.sum()) if pairs.any() else np.nan

    @cached_property
    def _ranked_together(self) -> tuple[Array, list[Array]]:
        """Each row's log odds against its fold's mean training row, and the groups to rank within.

        A fold that holds out more cases has a lower intercept, which would bias a ranking across
        folds. So rows are ranked within folds. If a fold lacks a class, all rows are ranked
        together, which is a little pessimistic.
        """
        held_out, classes = self._held_out, self._training.endog[self._held_out.rows]
        scores = np.diff(held_out.forecast - held_out.baselines[held_out.folds])[:, 0]
        folds = [np.flatnonzero(held_out.folds == k) for k in np.unique(held_out.folds)]
        have_both = all(np.ptp(classes[rows]) for rows in folds)
        return scores, folds if have_both else [np.arange(len(scores))]

    def __repr__(self) -> str:
        name, (estimate, error) = self.metrics.index[0], self.metrics.iloc[0]
        return f"<CrossValidationResults: {name} {estimate:.3g}, standard error {error:.2g}>"

    def _repr_html_(self) -> str:
        return self.summary().as_html()
