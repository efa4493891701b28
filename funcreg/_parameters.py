"""scikit-learn's protocol for nested parameters, such as ``penalty__alpha``."""

from __future__ import annotations

import copy
import inspect
from typing import Any

from ._util import unknown


class Parameters:
    """Its parameters are the arguments of ``__init__`` that are stored under the same names."""

    def get_params(self, deep: bool = True) -> dict[str, object]:
        """Return the parameters by name, as scikit-learn's searches and pipelines ask.

        Parameters
        ----------
        deep : bool
            Whether to include those of an object inside this one, as ``penalty__alpha``.

        Examples
        --------
        >>> import funcreg as fr
        >>> fr.Adaptive(fr.SparseGroupLasso(0.5)).get_params()["penalty__alpha"]
        0.5
        """
        names = inspect.signature(type(self).__init__).parameters
        found = {name: vars(self)[name] for name in names if name in vars(self)}
        for name, value in list(found.items()):
            if deep and isinstance(value, Parameters):
                found |= {f"{name}__{key}": one for key, one in value.get_params().items()}
        return found

    def set_params(self, **params: object) -> Parameters:
        """Change parameters, with the checks of ``__init__``, and return this object.

        Parameters
        ----------
        **params
            The new values, under the names that `get_params` gives.

        Examples
        --------
        >>> import funcreg as fr
        >>> fr.SparseGroupLasso().set_params(alpha=0.5)
        SparseGroupLasso(alpha=0.5)
        """
        values: dict[str, Any] = self.get_params(deep=False)
        for key, value in sorted(params.items(), key=lambda item: "__" in item[0]):
            name, _, inner = key.partition("__")
            if name not in values:
                raise ValueError(unknown(f"parameter of {type(self).__name__}", name, values))
            values[name] = copy.copy(values[name]).set_params(**{inner: value}) if inner else value
        vars(self).update(vars(type(self)(**values)))
        return self

    def __sklearn_clone__(self) -> Parameters:
        return copy.deepcopy(self)
