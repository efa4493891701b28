"""What the responses that are labels share: finding the classes, and scoring probabilities."""

from __future__ import annotations

from abc import abstractmethod

import numpy as np
import pandas as pd
import scipy

from .._types import Array, Label
from .._util import listing, unknown
from ..data.labels import known_codes, lookalikes
from ..data.values import codes_of, levels_of
from ..exceptions import DataWarning, warn
from ..limits import MAX_CLASSES, check_design_size
from .base import Response


class Categorical(Response):
    """A response of labels, coded as positions in ``classes``.

    Its forecast holds the logs of their probabilities.
    """

    classes: list[Label]

    @abstractmethod
    def log_probabilities(self, eta: Array, own: Array) -> Array:
        """Return shape (..., subjects, classes)."""

    def class_list(self) -> list[Label]:
        return self.classes

    def strata(self, values: Array) -> Array:
        return values

    def code(self, observed: pd.Series, **companions: pd.Series) -> Array:
        codes = known_codes(observed, self.classes, f"the response {self.name!r}")
        if (codes < 0).any():
            raise ValueError(
                f"The response has the classes {listing(observed[codes < 0].unique())}, "
                f"but the model knows {listing(self.classes)}."
            )
        return codes

    def mean(self, eta: Array, own: Array) -> Array:
        return np.exp(self.log_probabilities(eta, own))

    def forecast(self, eta: Array, own: Array) -> Array:
        logs = self.log_probabilities(eta, own)
        draws = len(logs)
        return logs[0] if draws == 1 else scipy.special.logsumexp(logs, axis=0) - np.log(draws)

    def prediction(self, forecast: Array, ids: pd.Index) -> pd.DataFrame | pd.Series:
        return pd.DataFrame(np.exp(forecast), ids, self.class_index())

    def measure(self, forecast: Array, values: Array, weights: Array) -> dict[str, float]:
        table, shares = confusion(forecast, values, weights), weights / weights.sum()
        right, observed, predicted = np.diag(table), table.sum(axis=1), table.sum(axis=0)
        seen, either = observed > 0, observed + predicted > 0
        truth = values[:, None] == np.arange(len(table))
        metrics = {
            "accuracy": right.sum() / table.sum(),
            "balanced_accuracy": np.mean(right[seen] / observed[seen]),
            "macro_f1": np.mean(2 * right[either] / (observed + predicted)[either]),
            "log_loss": -forecast[truth] @ shares,
            "brier": ((np.exp(forecast) - truth) ** 2).sum(axis=1) @ shares,
        }
        if len(table) == 2:
            metrics["auc"] = area_under_roc(forecast[:, 1] - forecast[:, 0], truth.T * weights)
        return metrics

    def residuals(self, forecast: Array, values: Array, weights: Array) -> Array:
        return (values[:, None] == np.arange(forecast.shape[1])) - np.exp(forecast)


def area_under_roc(scores: Array, weights: Array) -> float:
    """Return the chance that the second class outscores the first. A tie counts a half.

    ``weights`` has shape (2, subjects), and is zero in the class that a subject is not in.
    """
    ranks = np.unique(scores, return_inverse=True)[1]
    first, second = (np.bincount(ranks, one) for one in weights)
    pairs = first.sum() * second.sum()
    return float(second @ (first.cumsum() - first / 2) / pairs) if pairs else np.nan


def confusion(forecast: Array, values: Array, weights: Array) -> Array:
    """Return the weighted counts, observed x predicted."""
    count = forecast.shape[1]
    table = np.bincount(values * count + forecast.argmax(axis=1), weights, count**2)
    return (table.astype(int) if (table == table.round()).all() else table).reshape(count, count)


def class_position(classes: list[Label], label: Label, role: str = "reference class") -> int:
    if label not in classes:
        raise ValueError(unknown(role, label, classes))
    return classes.index(label)


def find_classes(column: pd.Series, name: str, weights: Array) -> list[Label]:
    """Return a response's classes, or say why it cannot have any."""
    classes, n = levels_of(column), len(column)
    found = f"The response {name!r} has {len(classes)} distinct values in {n} rows"
    found += f": {listing(classes)}."
    if len(classes) < 2:
        raise ValueError(f"{found} Only one class; at least two classes are needed.")
    fractional = column.dtype.kind == "f" and isinstance(classes[0], float)
    if fractional and len(classes) > min(20, max(2, n / 5)):
        raise ValueError(f"{found} It looks continuous: use PenalizedGLM, or cut it into classes.")
    if len(classes) > max(10, 0.75 * n):
        raise ValueError(
            f"{found} Most classes must have several rows. Is it an id, or continuous?"
        )
    if len(classes) > MAX_CLASSES:
        raise ValueError(f"{found} The limit is {MAX_CLASSES} classes. Is it an id, or continuous?")
    if alike := lookalikes(classes, f"The response {name!r}"):
        raise ValueError(f"{alike} Spell them alike to merge them, or rename one.")
    check_design_size(n, len(classes))
    totals = np.bincount(codes_of(column, classes), weights)
    if empty := [label for label, total in zip(classes, totals, strict=True) if not total]:
        raise ValueError(f"A class has a total weight of zero: {listing(empty)}. Remove its rows.")
    declared = column.cat.categories if getattr(column.dtype, "ordered", False) else []
    if unused := [label for label in declared if label not in classes]:
        warn(
            f"No subject is in the classes {listing(unused)} of {name!r}, so the model leaves them "
            "out and never predicts them. Remove them from the declared classes to confirm.",
            DataWarning,
        )
    return classes
