"""The container for curves, vectors and scalars by subject."""

from __future__ import annotations

import os
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

from .._types import Array, FilePath, Frame, Label, SkfdaCurves, Values
from .._util import dollars_as_text, listing, unknown
from . import arrays, conventions, frames, layout, netcdf
from .curves import Curves
from .frames import as_frames, parse_columns
from .layout import Variable
from .missing import NaValues
from .rows import RowIndex, all_rows


class FunctionalData:
    """Curves, vectors and scalars for a set of subjects.

    Parameters
    ----------
    dataset : xarray.Dataset or path
        A Dataset, or a netCDF file of one. A variable with the subject dimension alone is a
        scalar. With one more dimension it is a curve if that has numbers or times as its
        coordinate, and otherwise a vector. Ragged curves use the CF contiguous ragged layout.
    subject : str, optional
        The subject dimension; inferred by default.

    Attributes
    ----------
    dataset : xarray.Dataset

    Examples
    --------
    >>> import funcreg as fr
    >>> import xarray as xr
    >>> dataset = xr.Dataset({"x": (("id", "time"), [[1.0, 2.0]])}, {"time": [0, 5]})
    >>> fr.FunctionalData(dataset).describe()["kind"].to_dict()
    {'x': 'curve'}
    """

    #: Set by `from_long` and `from_columns`: see `RowIndex.is_reordered`.
    _is_reordered = False

    def __init__(self, dataset: xr.Dataset | FilePath, *, subject: str | None = None) -> None:
        if isinstance(dataset, str | os.PathLike):
            dataset = netcdf.read(dataset, subject)
        if not isinstance(dataset, xr.Dataset):
            raise TypeError(
                f"Expected an xarray Dataset, not {type(dataset).__name__}. "
                "Use from_arrays, from_long or from_wide for other data."
            )
        if subject is not None and subject not in dataset.dims:
            raise ValueError(unknown("dimension", subject, dataset.dims))
        self.dataset = dataset = conventions.conform(dataset)
        self.subject = subject or layout.infer_subject(dataset)
        ids = self.ids
        if ids.to_flat_index().hasnans:
            rows = listing(np.flatnonzero(ids.isna()))
            raise ValueError(f"The id is missing in rows {rows}. Fill or remove them.")
        if not ids.is_unique:
            repeated = listing(ids[ids.duplicated()].unique())
            raise ValueError(f"The ids {repeated} are repeated. Give each subject its own.")
        for name in self:
            layout.check_variable(self._variable(name), name, ids)

    @classmethod
    def _build(
        cls, ids: pd.Index, variables: Mapping[str, Variable], is_reordered: bool = False
    ) -> FunctionalData:
        dataset = layout.pack(ids, variables)
        data = cls(dataset, subject=str(next(iter(dataset.coords))))
        data._is_reordered = is_reordered
        return data

    @classmethod
    def from_arrays(
        cls,
        curves: Mapping[str, tuple[Values, Values] | SkfdaCurves] | None = None,
        vectors: Mapping[str, Values] | None = None,
        scalars: Mapping[str, Values] | Frame | None = None,
        ids: Values | None = None,
    ) -> FunctionalData:
        """Build from arrays. A pandas object with labels is matched to the ids by label.

        Parameters
        ----------
        curves : dict of name to (times, values), optional
            Shapes (times,) and (subjects, times) with NaN for gaps, or two lists with one array
            a subject. Times may be numbers, dates or durations, in any order.
        vectors : dict of name to array_like, shape (subjects, components), optional
            Several numbers a subject that have no order in time.
        scalars : dict of name to array_like, shape (subjects,), or DataFrame, optional
            One number or label a subject, such as the response.
        ids : array_like, shape (subjects,), optional
            The subjects' labels; by default those of a pandas argument, or else 0, 1, 2, ...

        Examples
        --------
        >>> import funcreg as fr
        >>> curves = {"x": ([0, 5, 10], [[1, 2, 3], [2, 2, 1]])}
        >>> data = fr.FunctionalData.from_arrays(curves, scalars={"y": ["up", "down"]})
        >>> data.describe()["kind"].to_dict()
        {'x': 'curve', 'y': 'scalar'}
        """
        scalars = {} if scalars is None else scalars
        return cls._build(*arrays.parse_arrays(curves or {}, vectors or {}, scalars, ids))

    @classmethod
    def from_long(
        cls,
        frame: Frame | FilePath,
        id: str | list[str] = "id",
        time: str = "time",
        variable: str | None = "variable",
        value: str | Sequence[str] = "value",
        scalars: Frame | FilePath | None = None,
        *,
        vectors: Sequence[str] = (),
        times: Mapping[Label, Label] | None = None,
        na_values: NaValues = None,
    ) -> FunctionalData:
        """Build from a table with one row an observation.

        Parameters
        ----------
        frame : DataFrame or path
            Other columns become scalars if they are constant within each subject.
        id, time, variable, value : str
            Column names. With ``variable=None``, ``value`` lists one column for each curve.
            ``id`` may list the columns that together name a subject: ``["person", "trial"]``.
        scalars : DataFrame or path, optional
            One row a subject, with the id as its index or as a column; matched by label.
        vectors : list of str
            The variables to store as vectors, with components in the order of their times.
        times : dict, optional
            The time of each label, if the time column names visits: ``{"Baseline": 0, ...}``.
        na_values : word, number, list, or dict of those by column, optional
            What else stands for a missing value in these tables, such as ``["OVRFLW", -999]``.

        Examples
        --------
        >>> import pandas as pd
        >>> import funcreg as fr
        >>> rows = pd.DataFrame({"id": list("aab"), "time": [0, 5, 2], "x": [1.0, 2.0, 4.0]})
        >>> fr.FunctionalData.from_long(rows, variable=None, value="x").describe()["kind"].to_dict()
        {'x': 'ragged curve'}
        """
        if na_values is not None:
            frame, scalars = frames.as_frames([(frame, id), (scalars, id)], na_values)
        table = frames.as_frame(frame, id)
        if isinstance(id, list):
            table, id = frames.with_joint_id(table, id, scalars)
        table = table if times is None else frames.with_times(table, time, times)
        return cls._build(*frames.parse_long(table, (id, time, variable, value), scalars, vectors))

    @classmethod
    def from_wide(
        cls,
        frame: Frame | FilePath,
        curves: Mapping[str, str | Mapping[Label, Label]] | None = None,
        vectors: Mapping[str, str | Sequence[Label]] | None = None,
        id: str | None = None,
        *,
        na_values: NaValues = None,
    ) -> FunctionalData:
        """Build from a table with one row a subject. Columns not named become scalars.

        Parameters
        ----------
        frame : DataFrame or path
            The table, or a file that `read_table` reads.
        curves : dict, optional
            For each curve a prefix (``"x"`` finds ``x0``, ``x_2.5``, ``x (10 min)``; ``""``
            finds bare numbers), or ``{column: time}``.
        vectors : dict of name to list of columns, optional
            The columns of each vector, or their prefix.
        id : str, optional
            The column of ids; the index by default.
        na_values : optional
            As in `from_long`.

        Examples
        --------
        >>> import pandas as pd
        >>> import funcreg as fr
        >>> rows = pd.DataFrame({"x0": [1, 2], "x5": [2, 2], "age": [30, 41]})
        >>> fr.FunctionalData.from_wide(rows, {"x": "x"}).describe()["kind"].to_dict()
        {'x': 'curve', 'age': 'scalar'}
        """
        table = frames.as_frames([(frame, id)], na_values)[0]
        return cls._build(*frames.parse_wide(table, curves or {}, vectors or {}, id))

    @classmethod
    def from_columns(
        cls,
        frames: Frame | FilePath | Mapping[str, Frame | FilePath],
        time: str | None = None,
        *,
        name: str = "x",
        scalars: Frame | FilePath | None = None,
        id: str = "id",
        na_values: NaValues = None,
    ) -> FunctionalData:
        """Build from a table with one column a subject and time down the rows.

        Parameters
        ----------
        frames : DataFrame or path, or a dict of them by the curve's name
            Every column but the time is a subject, with its header as the id.
        time : str, optional
            The column of times. By default it is a named index, or else the first column.
        name : str
            The curve's name, if there is one table.
        scalars, id, na_values
            As in `from_long`.

        Examples
        --------
        >>> import pandas as pd
        >>> import funcreg as fr
        >>> plate = pd.DataFrame({"time": [0, 5], "A1": [0.1, 0.4], "A2": [0.1, 0.2]})
        >>> fr.FunctionalData.from_columns(plate).ids.tolist()
        ['A1', 'A2']
        """
        tables = frames if isinstance(frames, Mapping) else {name: frames}
        *read, scalars = as_frames(
            [*((x, None) for x in tables.values()), (scalars, id)], na_values
        )
        return cls._build(*parse_columns(dict(zip(tables, read, strict=True)), time, scalars, id))

    @classmethod
    def from_channels(
        cls,
        values: ArrayLike,
        times: Values | None = None,
        names: Sequence[str] | None = None,
        *,
        scalars: Mapping[str, Values] | Frame | None = None,
        ids: Values | None = None,
    ) -> FunctionalData:
        """Build from one array, with a curve for each channel.

        Parameters
        ----------
        values : array_like, shape (subjects, channels, times)
            The curves, with NaN for gaps.
        times : array_like, shape (times,), optional
            By default a DataArray's own, or else 0, 1, 2, ...
        names : list of str, shape (channels,), optional
            By default a DataArray's own, or else ``x0``, ``x1``, ...
        scalars, ids : optional
            As in `from_arrays`.

        Examples
        --------
        >>> import numpy as np
        >>> import funcreg as fr
        >>> list(fr.FunctionalData.from_channels(np.zeros((5, 2, 30)), names=["hip", "knee"]))
        ['hip', 'knee']
        """
        curves = arrays.split_channels(values, times, names)
        return cls.from_arrays(curves, scalars=scalars, ids=ids)

    @classmethod
    def from_skfda(
        cls,
        source: SkfdaCurves,
        name: str | Sequence[str] = "x",
        *,
        scalars: Mapping[str, Values] | Frame | None = None,
        ids: Values | None = None,
    ) -> FunctionalData:
        """Build from scikit-fda's ``FDataGrid`` or ``FDataIrregular``.

        Parameters
        ----------
        source : FDataGrid or FDataIrregular
            Its sample names are the default ids, if they are unique.
        name : str or list of str
            The curve's name, or one for each coordinate (``x0``, ``x1``, ... by default).
        scalars, ids : optional
            As in `from_arrays`.

        Examples
        --------
        >>> import numpy as np
        >>> import funcreg as fr
        >>> from types import SimpleNamespace as Grid  # with the attributes of an FDataGrid
        >>> grid = Grid(data_matrix=np.zeros((5, 3, 1)), grid_points=[[0, 5, 10]])
        >>> fr.FunctionalData.from_skfda(grid)["x"].shape
        (5, 3)
        """
        samples = pd.Index(getattr(source, "sample_names", None) or [None])
        if ids is None and samples.is_unique and not samples.hasnans:
            ids = samples
        return cls.from_arrays(arrays.split_skfda(source, name), scalars=scalars, ids=ids)

    @property
    def ids(self) -> pd.Index:
        """The subjects' labels, shape (subjects,)."""
        return self.dataset.get_index(self.subject).infer_objects()

    @property
    def rows(self) -> RowIndex:
        """:meta private:"""
        return all_rows(self.ids, True, self._is_reordered)

    @property
    def scalars(self) -> pd.DataFrame:
        """The scalar variables, indexed by id."""
        names = [name for name in self if self.dataset.variables[name].dims == (self.subject,)]
        unpack = layout.Unpacker(self.dataset, self.subject)
        columns = {name: unpack(name) for name in names}
        return pd.DataFrame(columns, index=range(len(self))).set_axis(self.ids)

    def __len__(self) -> int:
        return self.dataset.sizes[self.subject]

    def __iter__(self) -> Iterator[str]:
        return iter(layout.variable_names(self.dataset, self.subject))

    def __getitem__(self, name: str) -> xr.DataArray:
        if not isinstance(name, str):
            raise TypeError("data[name] takes a variable's name; select subjects with isel or sel.")
        if name not in self.dataset.variables:
            raise KeyError(unknown("variable", name, self))
        return self.dataset[name]

    def _variable(self, name: str) -> Variable:
        return layout.unpack(self.dataset, self.subject, name)

    def isel(self, positions: Values | slice) -> FunctionalData:
        """Select subjects by positions, a slice, or a boolean mask of shape (subjects,).

        Parameters
        ----------
        positions : array_like or slice
            Which subjects, in the order wanted.

        Examples
        --------
        >>> import funcreg as fr
        >>> data = fr.datasets.load_yeast()
        >>> len(data.isel(data["phase"].values == "G1"))
        244
        """
        rows = row_positions(positions, self.rows)
        selected = layout.select(self.dataset, self.subject, rows)
        if self.subject not in selected.coords:
            selected = selected.assign_coords({self.subject: rows})
        return FunctionalData(selected, subject=self.subject)

    def sel(self, ids: Label | Values) -> FunctionalData:
        """Select subjects by id, in the order given.

        Parameters
        ----------
        ids : label or list of labels
            Some of `ids`.

        Examples
        --------
        >>> import funcreg as fr
        >>> data = fr.datasets.load_yeast()
        >>> data.sel(data.ids[[3, 0]]).ids.tolist()
        ['YAR003W', 'YAL022C']
        """
        return self.isel(label_positions(ids, self.ids))

    def to_long(self) -> pd.DataFrame:
        """Return the observations of curves and vectors: columns id, variable, time and value.

        A vector's time is its component's position.
        ``from_long(data.to_long(), scalars=data.scalars)`` reads it back.

        Examples
        --------
        >>> import funcreg as fr
        >>> data = fr.datasets.load_yeast()
        >>> list(data.to_long())
        ['id', 'variable', 'time', 'value']
        """
        return frames.long_frame(self.ids, {name: self._variable(name) for name in self})

    def to_netcdf(self, path: FilePath) -> None:
        """Write a netCDF file that ``FunctionalData(path)`` reads. Needs the netcdf extra.

        Parameters
        ----------
        path : path
            An existing file is replaced only once the new one is complete.

        Examples
        --------
        >>> import funcreg as fr
        >>> fr.datasets.load_yeast().to_netcdf("yeast.nc")
        >>> len(fr.FunctionalData("yeast.nc"))
        657
        """
        netcdf.write(self.dataset, path)

    def describe(self) -> pd.DataFrame:
        """Return one row a variable: its kind, what it holds, and the subjects that lack it.

        Examples
        --------
        >>> import funcreg as fr
        >>> data = fr.datasets.load_yeast()
        >>> data.describe().loc["alpha", "holds"]
        '12 to 18 points on [0.0, 119.0]'
        """
        rows = {name: _describe(self._variable(name)) for name in self}
        return pd.DataFrame.from_dict(rows, orient="index", columns=["kind", "holds", "missing"])

    def __repr__(self) -> str:
        return f"FunctionalData: {len(self)} subjects\n{self.describe().to_string()}"

    def _repr_html_(self) -> str:
        table = dollars_as_text(self.describe().to_html())
        return f"<p><b>FunctionalData</b>: {len(self)} subjects</p>{table}"


def row_positions(selection: Any, rows: RowIndex) -> Array:
    """Return the positions that a slice, positions or a boolean mask select."""
    if not isinstance(selection, slice):
        if is_mask(selection):
            mask = np.asarray(rows.matched(selection, "The mask"))
            return np.flatnonzero(pd.Series(mask, dtype="boolean").fillna(False).to_numpy(bool))
        selection = np.atleast_1d(selection) if np.size(selection) else np.arange(0)
    return rows.positions[selection]


def is_mask(selection: Any) -> bool:
    return pd.api.types.infer_dtype(np.ravel(selection)) == "boolean"


def label_positions(labels: Any, ids: pd.Index) -> Array:
    one = not pd.api.types.is_list_like(labels) or (isinstance(labels, tuple) and labels in ids)
    listed = labels if isinstance(labels, list | tuple | pd.Index) else np.asarray(labels)
    wanted = pd.Index([labels] if one else list(listed), tupleize_cols=False)
    ids = ids.to_flat_index()
    absent = wanted[~wanted.isin(ids)]
    if len(absent):
        raise KeyError(f"There are no subjects with the ids {listing(absent)}.")
    return ids.get_indexer_for(wanted)


def missing_rows(variable: Variable) -> Array:
    """Return which subjects lack a variable: a scalar, a component, or the whole curve."""
    if isinstance(variable, Curves):
        return variable.counts() == 0
    absent = variable.isna().to_numpy()
    return absent if absent.ndim == 1 else absent.any(axis=1)


def _describe(variable: Variable) -> tuple[str, str, int]:
    missing = int(missing_rows(variable).sum())
    if isinstance(variable, Curves):
        kind = "curve" if variable.lengths is None else "ragged curve"
        if missing == len(variable):
            return kind, "no points", missing
        counts, times = variable.counts(), pd.Series(variable.observed_times())
        points = " to ".join(map(str, sorted({counts[counts > 0].min(), counts.max()})))
        return kind, f"{points} points on [{times.min()}, {times.max()}]", missing
    if isinstance(variable, pd.DataFrame):
        return "vector", f"{variable.shape[1]} components", missing
    if variable.dtype.kind in "fi":
        return "scalar", f"{variable.min():g} to {variable.max():g}", missing
    return "scalar", f"{variable.nunique()} distinct values", missing
