"""Curves, vectors and scalars by subject, and the ways to load them. Start at ``container``.

- ``container``: `FunctionalData`, which wraps an xarray Dataset.
- ``layout``, ``conventions``, ``netcdf``: how variables lie in that Dataset, and in a file.
- ``arrays``, ``frames``, ``headers``: building it from arrays, and from long and wide tables.
- ``curves``: `Curves`, one variable's raw points, which formulas compute with.
- ``table``, ``rows``: the variables that a formula uses, out of any container, and their rows.
- ``values``, ``foreign``: from anything that a user passes to plain numbers, times and labels.
- ``labels``: labels that look alike, in the fitted rows and in new ones.
- ``wild``, ``missing``: implausible values such as -9999, and ``na_values``, which masks them.
- ``reading``: `read_table`. It finds the encoding and the separator, and then ``lines`` reduces
  each cell to its pattern of digits, ``surroundings`` finds titles, the header and footers, and
  ``cells`` and ``dates`` each column's type. ``sheets`` turns an xlsx sheet into such rows.
"""

from .container import FunctionalData
from .curves import Curves
from .reading import read_table

__all__ = ["Curves", "FunctionalData", "read_table"]
