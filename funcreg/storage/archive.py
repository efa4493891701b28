"""The saved-model file: a zip of one JSON document and NumPy arrays."""

from __future__ import annotations

import io
import json
import math
import zipfile
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any, TypeVar

import numpy as np
from numpy.lib import format as npy

from .._files import replacing
from .._types import Array, FilePath
from .._version import __version__
from ..limits import MAX_DESIGN_CELLS
from ..records.curve_response import CurveRecord
from ..records.model import ModelRecord
from .checks import check
from .codec import Decoder, Encoder, Refused
from .format import FORMAT, VERSION
from .version1 import migrate

Built = TypeVar("Built")
Record = ModelRecord | CurveRecord
#: The most bytes of JSON, so that a small compressed file cannot fill the memory.
_MOST_DOCUMENT = 2**30


def write(record: Record, path: FilePath) -> None:
    encoder = Encoder()
    document = {"format": FORMAT, "version": VERSION, "written_by": __version__}
    document["model"] = encoder.encode(record)
    with (
        replacing(path) as temporary,
        zipfile.ZipFile(temporary, "w", zipfile.ZIP_DEFLATED) as archive,
    ):
        archive.writestr("model.json", json.dumps(document, allow_nan=False))
        for position, array in enumerate(encoder.arrays):
            with archive.open(f"arrays/{position}.npy", "w", force_zip64=True) as member:
                np.save(member, array, allow_pickle=False)


def read(
    path: FilePath, trusted: bool, namespace: Mapping[str, Any], build: Callable[[Record], Built]
) -> Built:
    """Read a file's records and pass them to ``build``. Any failure is reported as a bad file."""
    with Path(path).expanduser().open("rb") as file:
        try:
            return build(_read(zipfile.ZipFile(file), trusted, namespace))
        except Refused as refusal:
            raise ValueError(f"Cannot load {path}. {refusal}") from None
        except Exception as error:  # zipfile, zlib, json and NumPy each have several kinds
            message = f"{path} is truncated, damaged or not a funcreg model ({error!r})."
            raise ValueError(message) from error


def _read(archive: zipfile.ZipFile, trusted: bool, namespace: Mapping[str, Any]) -> Record:
    sizes = {member.filename: member.file_size for member in archive.infolist()}
    if sizes["model.json"] > _MOST_DOCUMENT or sum(sizes.values()) > 32 * MAX_DESIGN_CELLS:
        raise ValueError("it unpacks to more than a model can")
    document = json.loads(archive.read("model.json"))
    if document["format"] != FORMAT or not isinstance(version := document["version"], int):
        raise ValueError("it has another format")
    if version < 1:
        raise ValueError(f"it has version {version}")
    if version > VERSION:
        raise Refused(
            f"It has format version {version}, which is newer than this funcreg reads "
            f"({VERSION}). Upgrade funcreg."
        )
    names = (name for name in archive.namelist() if name.endswith(".npy"))
    arrays = {int(Path(name).stem): _array(archive.read(name)) for name in names}
    decoder = Decoder(arrays, trusted, namespace)
    record = migrate(document, decoder) if version == 1 else decoder.decode(document["model"])
    check(record)
    return record


def _array(raw: bytes) -> Array:
    """Load an array, checking the size in its header before NumPy allocates that much."""
    stream = io.BytesIO(raw)
    first = npy.read_magic(stream) == (1, 0)
    shape, _, dtype = (npy.read_array_header_1_0 if first else npy.read_array_header_2_0)(stream)
    if math.prod(shape) * max(dtype.itemsize, 1) != len(raw) - stream.tell():
        raise ValueError("an array has the wrong size")
    return np.load(io.BytesIO(raw), allow_pickle=False)
