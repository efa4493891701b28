"""Plain objects to JSON and arrays, and back. The tags and field names are the file format."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from .. import basis, families, penalties
from .._util import Array, plain
from ..basis.features import CurveFeatures, TimeAxis
from ..basis.pooling import Population
from ..basis.smoothing import Smoother
from ..data import Curves
from ..data.table import Table
from ..formula.coding import Product, Term
from ..formula.design import Design
from ..formula.expression import Expression
from ..formula.factors import Factor
from ..formula.names import Imported, Unsaved
from ..selection.crossval import Splitting
from ..selection.fitter import Estimate
from ..selection.inputs import Options, Sample, Settings
from ..solvers.standardize import Terms
from .model import PenalizedGLM, PenalizedMNLogit
from .path import SavedPath
from .results import Report
from .schema import Schema
from .sources import Relearner

#: The only classes that a file can make us create. None runs code on being created.
CLASSES: dict[str, type] = {
    kind.__name__: kind
    for kind in (
        basis.BSplineBasis, basis.FourierBasis, basis.GaussianBasis,
        families.Binomial, families.Gaussian, families.Multinomial, families.Poisson,
        penalties.Adaptive, penalties.GroupElasticNet, penalties.GroupLasso, penalties.GroupMCP,
        penalties.GroupSCAD, penalties.Lasso, penalties.PairwiseLasso, penalties.SparseGroupLasso,
        CurveFeatures, Curves, Design, Estimate, Expression, Factor, Imported, Options,
        PenalizedGLM, PenalizedMNLogit, Population, Product, Relearner, Report, Sample, SavedPath,
        Schema, Settings, Smoother, Splitting, Table, Term, Terms, TimeAxis, Unsaved,
    )
}  # fmt: skip


class SavedPenalty(penalties.Penalty):
    """Stands in for a user's penalty, which is enough to predict and to summarise."""

    def __init__(self, name: str, text: str, state: dict[str, Any]) -> None:
        self._name, self._text, self._state = name, text, state
        vars(self).update({key: value for key, value in state.items() if not hasattr(self, key)})

    def candidates(self) -> list[penalties.Penalty]:
        raise self._absent()

    def value(self, coef: Array, groups: penalties.Groups, lam: float) -> float:
        raise self._absent()

    def prox(self, coef: Array, groups: penalties.Groups, lam: float, step: float) -> Array:
        raise self._absent()

    def _absent(self) -> TypeError:
        return TypeError(_missing(self._name))

    def __repr__(self) -> str:
        return self._text


def _missing(name: str) -> str:
    return (
        f"The model uses your own {name!r}, and a file holds no code. "
        f"Load it with trusted=True and namespace={{{name!r}: {name}}}."
    )


class Encoder:
    """Encodes objects, collecting their arrays; one that is met twice is stored once."""

    def __init__(self) -> None:
        self.arrays: list[Array] = []
        self._positions: dict[int, int] = {}

    def encode(self, value: Any) -> Any:
        value = plain(value)
        if isinstance(value, float) and not math.isfinite(value):
            return {"float": repr(value)}
        if value is None or isinstance(value, bool | int | float | str):
            return value
        if isinstance(value, list):
            return [self.encode(item) for item in value]
        if isinstance(value, tuple):
            return {"tuple": self.encode(list(value))}
        if isinstance(value, dict):
            return {"dict": [self.encode(list(item)) for item in value.items()]}
        if isinstance(value, np.ndarray):
            return self._array(value)
        if isinstance(value, Design):
            constants = {name: self._or_name(name, one) for name, one in value.constants.items()}
            value = dataclasses.replace(value, constants=constants)
        name = type(value).__name__
        if CLASSES.get(name) is type(value):
            return {"object": name, "state": self._state(value)}
        if isinstance(value, SavedPenalty):
            return self._custom(value._name, repr(value), True, value._state)
        if isinstance(value, penalties.Penalty | families.Family | basis.Basis):
            return self._custom(
                name, repr(value), isinstance(value, penalties.Penalty), vars(value)
            )
        return self._pandas(value)

    def _state(self, value: Any) -> dict[str, Any]:
        return {key: self.encode(item) for key, item in vars(value).items()}

    def _custom(self, name: str, text: str, penalty: bool, state: dict[str, Any]) -> dict[str, Any]:
        encoded = {key: self.encode(self._or_name(key, item)) for key, item in state.items()}
        return {"custom": name, "text": text, "penalty": penalty, "state": encoded}

    def _or_name(self, name: str, value: Any) -> Any:
        try:
            Encoder().encode(value)
        except TypeError:
            return Unsaved(name)
        return value

    def _array(self, array: Array) -> dict[str, Any]:
        if array.dtype == object:
            return {"objects": self.encode(array.ravel().tolist()), "shape": list(array.shape)}
        if id(array) not in self._positions:
            self._positions[id(array)] = len(self.arrays)
            self.arrays.append(array)
        return {"array": self._positions[id(array)]}

    def _pandas(self, value: Any) -> Any:
        if value is pd.NA or value is pd.NaT:
            return None
        if isinstance(value, pd.Timestamp):
            return {"timestamp": value.isoformat()}
        if isinstance(value, pd.Timedelta):
            return {"timedelta": value.value}
        if isinstance(value, pd.Interval):
            return {"interval": self.encode([value.left, value.right, value.closed])}
        if isinstance(value, range):
            return self.encode(list(value))
        if isinstance(value, pd.RangeIndex):
            return {"range": [value.start, value.stop, value.step], "name": self.encode(value.name)}
        if isinstance(value, pd.Index):
            return {
                "index": self.encode(np.asarray(value)),
                "names": self.encode(list(value.names)),
            }
        if isinstance(value, pd.Series):
            levels = value.cat.categories if isinstance(value.dtype, pd.CategoricalDtype) else None
            return {"series": self.encode([np.asarray(value), value.index, levels])}
        if isinstance(value, pd.DataFrame) and (value.dtypes == np.float64).all():
            return {"matrix": self.encode([value.to_numpy(float), value.index, value.columns])}
        if isinstance(value, pd.DataFrame):
            columns = [column.reset_index(drop=True) for _, column in value.items()]
            return {"frame": self.encode([columns, value.index, value.columns])}
        raise TypeError(
            f"Cannot save {value!r}: convert a {type(value).__name__} to text or a number."
        )


class Decoder:
    """Decodes what `Encoder` wrote. ``namespace`` supplies the user's own classes by name."""

    def __init__(self, arrays: Mapping[int, Array], namespace: Mapping[str, Any]) -> None:
        self._arrays, self._namespace = arrays, namespace
        #: All that was created and can hold code, for the caller to vet.
        self.designs: list[Design] = []
        self.expressions: list[Expression] = []

    def decode(self, node: Any) -> Any:
        match node:
            case list():
                return [self.decode(item) for item in node]
            case {"float": text}:
                return float(text)
            case {"tuple": items}:
                return tuple(self.decode(items))
            case {"dict": items}:
                return dict(self.decode(items))
            case {"array": position}:
                return self._arrays[position]
            case {"objects": items, "shape": shape}:
                return np.fromiter(self.decode(items), object, len(items)).reshape(shape)
            case {"object": name, "state": state}:
                return self._object(CLASSES[name], state)
            case {"custom": name, "text": text, "penalty": penalty, "state": state}:
                if name in self._namespace:
                    return self._object(self._namespace[name], state)
                if not penalty:
                    raise NameError(_missing(name))
                return SavedPenalty(
                    name, text, {key: self.decode(item) for key, item in state.items()}
                )
            case dict():
                return self._pandas(node)
        return node

    def _object(self, kind: type, state: dict[str, Any]) -> Any:
        instance: Any = object.__new__(kind)
        if dataclasses.is_dataclass(kind) and set(state) != {
            f.name for f in dataclasses.fields(kind)
        }:
            raise ValueError(f"its {kind.__name__} has the wrong fields")
        vars(instance).update({key: self.decode(item) for key, item in state.items()})
        if isinstance(instance, Unsaved) and instance.name in self._namespace:
            return self._namespace[instance.name]
        if isinstance(instance, Design):
            self.designs.append(instance)
        if isinstance(instance, Expression):
            self.expressions.append(instance)
        return instance

    def _pandas(self, node: dict[str, Any]) -> Any:
        match node:
            case {"timestamp": text}:
                return pd.Timestamp(text)
            case {"timedelta": nanoseconds}:
                return pd.Timedelta(nanoseconds)
            case {"interval": parts}:
                return pd.Interval(*self.decode(parts))
            case {"range": bounds, "name": name}:
                return pd.RangeIndex(*bounds, name=self.decode(name))
            case {"index": values, "names": [name]}:
                return pd.Index(self.decode(values), name=self.decode(name), tupleize_cols=False)
            case {"index": values, "names": names}:
                return pd.MultiIndex.from_tuples(self.decode(values), names=self.decode(names))
            case {"series": parts}:
                values, index, levels = self.decode(parts)
                return pd.Series(
                    values if levels is None else pd.Categorical(values, levels), index
                )
            case {"matrix": parts}:
                return pd.DataFrame(*self.decode(parts))
            case {"frame": parts}:
                columns, index, labels = self.decode(parts)
                frame = pd.DataFrame(dict(enumerate(columns)), index=range(len(index)))
                return frame.set_axis(index).set_axis(labels, axis=1)
        raise ValueError(f"it has an unknown entry {list(node)}")
