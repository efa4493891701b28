"""The saved-model file: a zip of one JSON document and NumPy arrays."""

from __future__ import annotations

import copy
import io
import json
import os
import zipfile
import zlib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from .._files import replacing
from .._version import __version__
from ..formula.names import Unsaved
from ..formula.safety import unsafe_part
from ..selection.crossval import Splitting
from .codec import Decoder, Encoder
from .path import SavedPath
from .prediction import need_data
from .results import PenalizedResults

FORMAT = "funcreg-model"
VERSION = 1
_DAMAGE = (
    zipfile.BadZipFile, zlib.error, EOFError, LookupError, ValueError, TypeError, AttributeError,
    RecursionError, NotImplementedError, MemoryError,
)  # fmt: skip


def save(results: PenalizedResults, path: str | os.PathLike[str], include_data: bool) -> None:
    model = None
    if include_data:
        model = copy.copy(need_data(results.model))
        model._scalars = pd.DataFrame()  # columns that the formula does not use stay private
    encoder = Encoder()
    content = {
        "schema": results._schema,
        "estimate": results._estimate,
        "report": results._report,
        "options": results._options,
        "splitting": results._splitting if include_data else Splitting(results._splitting.n_folds),
        "model": model,
        "path": SavedPath(results.path),
    }
    document = {"format": FORMAT, "version": VERSION, "written_by": __version__}
    document |= {name: encoder.encode(part) for name, part in content.items()}
    with (
        replacing(path) as temporary,
        zipfile.ZipFile(temporary, "w", zipfile.ZIP_DEFLATED) as archive,
    ):
        archive.writestr("model.json", json.dumps(document, allow_nan=False))
        for position, array in enumerate(encoder.arrays):
            with archive.open(f"arrays/{position}.npy", "w", force_zip64=True) as member:
                np.save(member, array, allow_pickle=False)


def load(
    path: str | os.PathLike[str],
    *,
    trusted: bool = False,
    namespace: Mapping[str, Any] | None = None,
) -> PenalizedResults:
    """Open a file written by ``results.save``.

    Parameters
    ----------
    path : path
    trusted : bool
        A formula is Python code. Unless the file is trusted, it may use only its variables,
        arithmetic, funcreg's and patsy's functions, and NumPy's elementwise mathematics.
    namespace : dict, optional
        Your own functions and classes that the model uses, by name. Needs ``trusted=True``.

    Returns
    -------
    PenalizedResults
    """
    if namespace and not trusted:
        raise ValueError("A namespace lets the file call your code, so it needs trusted=True.")
    document, arrays = _read(path)
    if document["version"] > VERSION:
        raise ValueError(
            f"{path} has format version {document['version']}, which is newer than this funcreg "
            f"reads ({VERSION}). Upgrade funcreg."
        )
    decoder = Decoder(arrays, namespace or {})
    try:
        parts = ("schema", "estimate", "report", "options", "splitting", "model", "path")
        results = PenalizedResults(*(decoder.decode(document[name]) for name in parts))
        unsafe = None if trusted else _first_unsafe(decoder)
        absent = [
            one.name
            for design in decoder.designs
            for one in design.constants.values()
            if isinstance(one, Unsaved)
        ]
        if results._estimate.coef.shape[0] != 1 + len(results._schema.columns):
            raise ValueError("its coefficients do not match its columns")
    except NameError as error:
        raise ValueError(str(error)) from None
    except _DAMAGE as error:
        raise ValueError(f"{path} is damaged: {error!r}.") from error
    if unsafe is not None:
        raise ValueError(
            f"The formula in {path} uses {unsafe!r}, which is not known to be safe. "
            "Nothing was run. "
            "If you trust the file, load it with trusted=True."
        )
    if absent:
        raise ValueError(f"The formula uses your own {absent[0]!r}. Pass it in namespace=.")
    return results


def _first_unsafe(decoder: Decoder) -> str | None:
    """Vet every expression that the file created, under each design that could evaluate it."""
    scopes = [design.constants for design in decoder.designs] or [{}]
    parts = (unsafe_part(one, scope) for one in decoder.expressions for scope in scopes)
    return next(filter(None, parts), None)


def _read(path: str | os.PathLike[str]) -> tuple[dict[str, Any], dict[int, Any]]:
    try:
        with zipfile.ZipFile(Path(path).expanduser()) as archive:
            document = json.loads(archive.read("model.json"))
            if document["format"] != FORMAT or not isinstance(document["version"], int):
                raise ValueError("it has another format")
            arrays = {
                int(Path(name).stem): np.load(io.BytesIO(archive.read(name)), allow_pickle=False)
                for name in archive.namelist()
                if name.endswith(".npy") and document["version"] <= VERSION
            }
    except _DAMAGE as error:
        raise ValueError(
            f"{path} is truncated, damaged or not a funcreg model ({error})."
        ) from error
    return document, arrays
