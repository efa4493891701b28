"""Open a file of format version 1, by rewriting its document as one of version 2.

Version 1 wrote ``{"object": class name, "state": attributes}``, and plain values as version 2 does.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from ..formula.transforms import State, spline_state
from ..records.model import ModelRecord
from .codec import Decoder

Node = Any

#: Classes whose attributes are the fields of a record. Public classes keep their names too.
_TAGS = {
    "CurveFeatures": "features",
    "Curves": "curves",
    "Imported": "imported",
    "Options": "options",
    "Population": "population",
    "Product": "product",
    "SavedPath": "path",
    "Smoother": "smoother",
    "Splitting": "splitting",
    "Table": "table",
    "Term": "term",
    "TimeAxis": "axis",
    "Unsaved": "unsaved",
}


def migrate(document: Node, decoder: Decoder) -> ModelRecord:
    report, model = dict(document["report"]["state"]), document["model"]
    estimate = dict(document["estimate"]["state"])
    structure = _record("structure", parts=estimate.pop("parts"))
    name = report.pop("model_name")
    fit = _record(
        "fit",
        estimate=_record("estimate", **estimate, structure=structure, own=np.zeros(0)),
        **{part: document[part] for part in ("options", "splitting", "path")},
        **report,
    )
    training = None
    if model is not None:
        training = _training(model["state"])
        # The model held copies of the formula. They are dropped, but a bad one is still refused.
        decoder.decode(_renamed(_schema(model["state"]["_schema"])))
        if relearner := model["state"]["_sample"]["state"]["relearn"]:
            decoder.decode(_renamed(_factors(relearner["state"]["design"]["state"])))
    whole = _record("model", model_name=name, schema=_schema(document["schema"]), found=fit)
    record = decoder.decode(_renamed(whole | {"training": training}))
    if design := record.schema.design:
        for factor in (design.response, *design.factors):
            states = factor.expression.states
            states.update({position: _state(old) for position, old in states.items()})
    return record


def _record(tag: str, /, **fields: Node) -> Node:
    return {"record": tag, **fields}


def _renamed(node: Node) -> Node:
    match node:
        case list():
            return [_renamed(item) for item in node]
        case {"object": "GroupLasso"}:
            return _record("GroupLasso")
        case {"object": name, "state": state}:
            return _renamed(_record(_TAGS.get(name, name), **state))
        case dict():
            return {key: _renamed(item) for key, item in node.items()}
    return node


def _schema(node: Node) -> Node:
    old = dict(node["state"])
    keys = "response", "family", "classes", "reference", "all_pairs", "response_factor"
    name, family, classes, reference, _, left = map(old.pop, keys)
    response = _record("numbers", name=name, family=family)
    if classes is not None:
        response |= _record("binary", classes=classes)
    if reference is not None or "symmetric" in family["state"]:
        response |= _record("classes", reference=reference)
    if old["design"] is not None:
        design = old["design"]["state"]
        old["design"] = _record(
            "design",
            response=_factor(left, design["constants"]),
            factors=_factors(design),
            **{key: design[key] for key in ("formula", "intercept", "layout", "terms")},
        )
    return _record("schema", response=response, **old)


def _factors(design: Node) -> Node:
    return [_factor(one, design["constants"]) for one in design["factors"]]


def _factor(node: Node, constants: Node) -> Node:
    old = node["state"]
    kind = _record("numeric", components=old["components"], origin=old["origin"])
    if old["levels"] is not None:
        kind = _record("categories", levels=old["levels"])
    if old["curve"] is not None:
        kind = _record("curve", curve=old["curve"])
    expression = _record("expression", **old["expression"]["state"], constants=constants)
    return _record("factor", expression=expression, kind=kind)


def _state(old: State) -> State:
    """Read the attributes of patsy's transforms, which version 1 stored as they were."""
    if old.keys() == {"_sum", "_count"}:
        return {"mean": old["_sum"] / old["_count"], "variance": None, "count": old["_count"]}
    if old.keys() == {"current_n", "current_mean", "current_M2"}:
        count = old["current_n"]
        return {"mean": old["current_mean"], "variance": old["current_M2"] / count, "count": count}
    if "_all_knots" in old or "_constraints" in old:
        return spline_state(old.get("_all_knots"), old.get("_degree"), old.get("_constraints"))
    return old


def _training(model: Node) -> Node:
    sample = model["_sample"]["state"]
    return _record(
        "training",
        penalty=model["_settings"]["state"]["penalty"],
        term_weights=sample["terms"]["state"]["weights"],
        table=sample["relearn"] and sample["relearn"]["state"]["table"],
        **{key: sample[key] for key in ("exog", "response", "weights", "offset")},
        **{key: model[f"_{key}"] for key in ("ids", "positions", "input_ids")},
    )
