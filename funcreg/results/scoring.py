"""Forecasts beside what was observed: the rows that metrics, tables and plots are made from."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .._types import Array, PerSubject, Values
from ..data.table import Data
from ..exceptions import DataWarning, warn
from ..inputs.new_data import new_companions, new_response, new_rows, new_weights
from ..records.model import ModelRecord
from ..responses.base import Response
from ..responses.categorical import confusion


class Scorable(NamedTuple):
    """The arguments of `Response.measure`, each with the rows on its first axis."""

    forecast: Array
    values: Array
    weights: Array


def confusion_table(response: Response, rows: Scorable) -> pd.DataFrame:
    labels = response.class_index()
    return pd.DataFrame(confusion(*rows), labels.rename("observed"), labels.rename("predicted"))


def scorable_rows(
    record: ModelRecord,
    data: Data | None = None,
    endog: Values | None = None,
    offset: PerSubject | None = None,
    sampling_weights: PerSubject | None = None,
    **companions: Any,
) -> Scorable:
    """Return the rows that have a prediction and a response. The options are ``metrics``'."""
    schema, rows = record.schema, new_rows(record, data, offset)
    weights = new_weights(record, sampling_weights, rows.subjects)
    kept = rows.defined & ~np.isnan(weights)
    if data is None and all(one is None for one in (endog, *companions.values())):
        values = record.rows().endog[kept]
    else:
        given = dict.fromkeys(schema.response.companions) | companions
        others = new_companions(schema, given, rows.subjects)
        observed = new_response(schema, endog, rows.subjects)
        kept = np.all([kept, *(one.notna() for one in (observed, *others.values()))], axis=0)
        others = {name: one[kept] for name, one in others.items()}
        values = schema.response.code(observed.set_axis(rows.ids)[kept], **others)
    if not kept.any():
        raise ValueError("No subject has both a prediction and a response.")
    if not kept.all():
        warn(
            f"Left out {(~kept).sum()} subjects with no prediction or no response"
            f"{' or no weight' * bool(np.isnan(weights).any())}.",
            DataWarning,
        )
    forecast = rows.forecast(schema.response, *record.found.draws)
    return Scorable(forecast[kept], values, weights[kept])
