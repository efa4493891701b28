"""How well predictions match an observed response."""

from __future__ import annotations

import numpy as np
import pandas as pd
from scipy.special import log_softmax

from .._util import Array, listing
from ..data.values import as_numbers, codes_of
from ..exceptions import DataWarning, warn
from .prediction import class_probabilities, mean_of
from .schema import Schema


def scorable(
    schema: Schema, eta: Array, observed: pd.Series, weights: Array
) -> tuple[Array, Array, Array]:
    """Return the predictor, the coded response and the weights of the rows that have both."""
    kept = observed.notna().to_numpy() & ~np.isnan(eta[:, 0])
    if not kept.any():
        raise ValueError("No subject has both a prediction and a response.")
    if not kept.all():
        warn(f"Left out {(~kept).sum()} subjects with no prediction or no response.", DataWarning)
    observed = observed[kept]
    if schema.classes is None:
        return eta[kept], as_numbers(observed, "The response"), weights[kept]
    codes = codes_of(observed, schema.classes)
    if (codes < 0).any():
        raise ValueError(
            f"The response has the classes {listing(observed[codes < 0].unique())}, "
            f"but the model knows {listing(schema.classes)}."
        )
    return eta[kept], codes, weights[kept]


def confusion(schema: Schema, eta: Array, codes: Array, weights: Array) -> pd.DataFrame:
    count = len(schema.class_list())
    predicted = class_probabilities(schema, eta).argmax(axis=1)
    table = np.bincount(codes * count + predicted, weights, count**2).reshape(count, count)
    table = table.astype(int) if (table == table.round()).all() else table
    labels = schema.class_index()
    return pd.DataFrame(table, labels.rename("observed"), labels.rename("predicted"))


def measure(schema: Schema, eta: Array, response: Array, weights: Array) -> pd.Series:
    def mean(values: Array) -> float:
        return float(np.average(values, weights=weights))

    if schema.classes is None:
        errors = response - mean_of(schema, eta)[:, 0]
        deviance = 2 * mean(schema.family.loss(response[None], eta.T))
        found = {
            "rmse": np.sqrt(mean(errors**2)),
            "mae": mean(np.abs(errors)),
            "mean_deviance": deviance,
        }
    else:
        table = confusion(schema, eta, response, weights).to_numpy()
        right, observed, predicted = np.diag(table), table.sum(axis=1), table.sum(axis=0)
        seen, either = observed > 0, observed + predicted > 0
        logs = log_softmax(eta if schema.multinomial else np.hstack([0 * eta, eta]), axis=1)
        truth = response[:, None] == np.arange(len(table))
        found = {
            "accuracy": right.sum() / table.sum(),
            "balanced_accuracy": np.mean(right[seen] / observed[seen]),
            "macro_f1": np.mean(2 * right[either] / (observed + predicted)[either]),
            "log_loss": -mean(logs[truth]),
            "brier": mean(((np.exp(logs) - truth) ** 2).sum(axis=1)),
        }
    return pd.Series({**found, "nobs": weights.sum()})
