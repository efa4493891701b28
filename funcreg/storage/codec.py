"""Records and plain values to JSON and arrays, and back."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from .._types import Array
from .._util import plain
from ..basis import Basis
from ..data.values import in_utc, in_zone, zone_name
from ..families import Family
from ..formula.expression import Expression
from ..formula.names import Unsaved
from ..formula.safety import unsafe_part
from ..penalties import Groups, Penalty
from .format import ATTRIBUTES, RECORDS, RETIRED

_TAGS = {layout.kind: tag for tag, layout in RECORDS.items()}


class Refused(Exception):
    """The file may be intact, but loading it needs ``trusted=True`` or the user's own code."""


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
        if isinstance(value, Expression):
            value = dataclasses.replace(value, constants=self._or_names(value.constants))
        if tag := _TAGS.get(type(value)):
            names = {name: ATTRIBUTES.get((tag, name), name) for name in RECORDS[tag].fields}
            fields = {name: self.encode(getattr(value, own)) for name, own in names.items()}
            return {"record": tag, **fields}
        if not isinstance(value, Penalty | Family | Basis):
            return self._pandas(value)
        name, state = type(value).__name__, vars(value)
        if isinstance(value, SavedPenalty):
            name, state = value.stored()
        state = {key: self.encode(item) for key, item in self._or_names(state).items()}
        is_penalty = isinstance(value, Penalty)
        return {"custom": name, "text": repr(value), "penalty": is_penalty, "state": state}

    def _or_names(self, values: dict[str, Any]) -> dict[str, Any]:
        """Replace what cannot be stored by its name."""
        kept = dict(values)
        for name, value in values.items():
            try:
                Encoder().encode(value)
            except TypeError:
                kept[name] = Unsaved(name)
        return kept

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
        if isinstance(value, pd.DatetimeIndex) and value.tz is not None:
            return self._pandas(value.tz_convert(None)) | {"zone": zone_name(pd.Series(value))}
        if isinstance(value, pd.Index):
            labels, names = self.encode(np.asarray(value)), self.encode(list(value.names))
            return {"index": labels, "names": names}
        if isinstance(value, pd.Series):
            levels = value.cat.categories if isinstance(value.dtype, pd.CategoricalDtype) else None
            node = {"series": self.encode([np.asarray(in_utc(value)), value.index, levels])}
            if isinstance(value.dtype, pd.DatetimeTZDtype):
                return node | {"zone": zone_name(value)}
            return node | {"ordered": True} if levels is not None and value.cat.ordered else node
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

    def __init__(
        self, arrays: Mapping[int, Array], trusted: bool, namespace: Mapping[str, Any]
    ) -> None:
        self._arrays, self._trusted, self._namespace = arrays, trusted, namespace

    def decode(self, node: Any) -> Any:
        match node:
            case list():
                return [self.decode(item) for item in node]
            case {"record": tag, **fields}:
                return self._record(tag, fields)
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
            case {"custom": name, "text": text, "penalty": penalty, "state": state}:
                state = {key: self.decode(item) for key, item in state.items()}
                if name in self._namespace:
                    vars(instance := object.__new__(self._namespace[name])).update(state)
                    return instance
                if not penalty:
                    raise Refused(missing_class(name))
                return SavedPenalty(name, text, state)
            case dict():
                return self._pandas(node)
        return node

    def _record(self, tag: str, fields: dict[Any, Any]) -> Any:
        """Create a record. All records are created here, so no expression escapes `_vet`."""
        kind, types = RECORDS[tag]
        kept = (name for name in fields if (tag, name) not in RETIRED)
        values = {name: self.decode(fields[name]) for name in kept}
        for name, value in values.items():
            if not isinstance(value, types[name]):
                raise ValueError(f"the {name} of its {tag} is a {type(value).__name__}")
        record = kind(**{ATTRIBUTES.get((tag, name), name): one for name, one in values.items()})
        if isinstance(record, Expression):
            self._vet(record)
        return self._namespace.get(record.name, record) if kind is Unsaved else record

    def _vet(self, expression: Expression) -> None:
        if not self._trusted and (unsafe := unsafe_part(expression)) is not None:
            raise Refused(
                f"The file's formula uses {unsafe!r}, which is not known to be safe. "
                "Nothing was run. If you trust the file, load it with trusted=True."
            )
        for value in expression.constants.values():
            if isinstance(value, Unsaved):
                raise Refused(f"The formula uses your own {value.name!r}. Pass it in namespace=.")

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
            case {"index": _, "zone": zone}:
                index = self._pandas({key: node[key] for key in ("index", "names")})
                return index.tz_localize("UTC").tz_convert(zone)
            case {"index": values, "names": [name]}:
                return pd.Index(self.decode(values), name=self.decode(name), tupleize_cols=False)
            case {"index": values, "names": names}:
                return pd.MultiIndex.from_tuples(self.decode(values), names=self.decode(names))
            case {"series": parts}:
                values, index, levels = self.decode(parts)
                if levels is not None:
                    values = pd.Categorical(values, levels, ordered="ordered" in node)
                column = pd.Series(values, index)
                return in_zone(column, node["zone"]) if "zone" in node else column
            case {"matrix": parts}:
                return pd.DataFrame(*self.decode(parts))
            case {"frame": parts}:
                columns, index, labels = self.decode(parts)
                frame = pd.DataFrame(dict(enumerate(columns)), index=range(len(index)))
                return frame.set_axis(index).set_axis(labels, axis=1)
        raise ValueError(f"it has an unknown entry {list(node)}")


class SavedPenalty(Penalty):
    """Stands in for a user's penalty, which is enough to predict and to summarise."""

    def __init__(self, name: str, text: str, state: dict[str, Any]) -> None:
        self._name, self._text, self._state = name, text, state
        vars(self).update({key: value for key, value in state.items() if not hasattr(self, key)})

    def stored(self) -> tuple[str, dict[str, Any]]:
        return self._name, self._state

    def candidates(self) -> list[Penalty]:
        raise self._absent()

    def value(self, coef: Array, groups: Groups, lam: float) -> float:
        raise self._absent()

    def prox(self, coef: Array, groups: Groups, lam: float, step: float) -> Array:
        raise self._absent()

    def _absent(self) -> TypeError:
        return TypeError(missing_class(self._name))

    def __repr__(self) -> str:
        return self._text


def missing_class(name: str) -> str:
    return (
        f"The model uses your own {name!r}, and a file holds no code. "
        f"Load it with trusted=True and namespace={{{name!r}: {name}}}."
    )
