"""The saved-model file: a zip of one JSON document and NumPy arrays."""

from __future__ import annotations

import io
import json
import os
import zipfile
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from .._files import replacing
from .._version import __version__
from ..records.fitted import FittedModel
from .codec import Decoder, Encoder, Refused
from .format import FORMAT, VERSION
from .version1 import migrate


def write(fitted: FittedModel, path: str | os.PathLike[str]) -> None:
    encoder = Encoder()
    document = {"format": FORMAT, "version": VERSION, "written_by": __version__}
    document["model"] = encoder.encode(fitted)
    with (
        replacing(path) as temporary,
        zipfile.ZipFile(temporary, "w", zipfile.ZIP_DEFLATED) as archive,
    ):
        archive.writestr("model.json", json.dumps(document, allow_nan=False))
        for position, array in enumerate(encoder.arrays):
            with archive.open(f"arrays/{position}.npy", "w", force_zip64=True) as member:
                np.save(member, array, allow_pickle=False)


def read(path: str | os.PathLike[str], trusted: bool, namespace: Mapping[str, Any]) -> FittedModel:
    with Path(path).expanduser().open("rb") as file:
        try:
            return _read(zipfile.ZipFile(file), trusted, namespace)
        except Refused as refusal:
            raise ValueError(f"Cannot load {path}. {refusal}") from None
        except Exception as error:  # zipfile, zlib, json and NumPy each have several kinds
            message = f"{path} is truncated, damaged or not a funcreg model ({error!r})."
            raise ValueError(message) from error


def _read(archive: zipfile.ZipFile, trusted: bool, namespace: Mapping[str, Any]) -> FittedModel:
    document = json.loads(archive.read("model.json"))
    if document["format"] != FORMAT or not isinstance(version := document["version"], int):
        raise ValueError("it has another format")
    if version > VERSION:
        raise Refused(
            f"It has format version {version}, which is newer than this funcreg reads "
            f"({VERSION}). Upgrade funcreg."
        )
    arrays = {
        int(Path(name).stem): np.load(io.BytesIO(archive.read(name)), allow_pickle=False)
        for name in archive.namelist()
        if name.endswith(".npy")
    }
    decoder = Decoder(arrays, trusted, namespace)
    fitted = migrate(document, decoder) if version == 1 else decoder.decode(document["model"])
    if fitted.found.coef.shape != (1 + len(fitted.schema.columns), fitted.schema.response.width):
        raise ValueError("its coefficients do not match its columns")
    return fitted
