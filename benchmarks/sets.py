"""The public classification sets, read from the archives as they are distributed."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np

import funcreg as fr

UCR = (
    "ArrowHead", "Beef", "BirdChicken", "Car", "Coffee", "DiatomSizeReduction", "DistalPhalanxTW",
    "ECGFiveDays", "FacesUCR", "GunPoint", "Herring", "ItalyPowerDemand", "Lightning7",
    "MedicalImages", "OSULeaf", "Plane", "SonyAIBORobotSurface1", "ToeSegmentation1", "Trace",
    "UMD",
)  # fmt: skip
OTHERS = ("phoneme", "RacketSports", "BasicMotions", "ERing", "Libras", "yeast")


@dataclass
class Split:
    train: fr.FunctionalData
    test: fr.FunctionalData
    response: str

    def formula(self, *terms: str) -> str:
        """Give every curve these terms, in which {} stands for its name."""
        kinds = self.train.describe()["kind"]
        vectors = [f"vec({name})" for name in kinds.index[kinds == "vector"]]
        curves = [term.format(name) for name in kinds.index[kinds == "curve"] for term in terms]
        return f"{self.response} ~ " + " + ".join(vectors + curves)

    def grids(self, data: fr.FunctionalData) -> list[np.ndarray]:
        return [data[name].values for name in self.train if data[name].ndim == 2]


def available(folder: Path, names: Iterable[str]) -> Iterator[tuple[str, Split]]:
    """Load each set in turn, and say which of them the folder lacks."""
    for name in names:
        if split := load(folder, name):
            yield name, split
        else:
            print(f"{name} is left out: it is not under {folder}.")


def load(folder: Path, name: str) -> Split | None:
    """Find a set at any depth under the folder, in any layout in benchmarks/README.md."""
    if name == "yeast":
        return _yeast_in_halves()
    for suffix, read in ((".tsv", _read_tsv), (".ts", _read_ts)):
        if train := min(folder.rglob(f"{name}/{name}_TRAIN{suffix}"), default=None):
            test = train.with_name(f"{name}_TEST{suffix}")
            return Split(_as_data(*read(train)), _as_data(*read(test)), "label")
    if curves := min(folder.rglob(f"{name}/curves.csv.gz"), default=None):
        data = fr.FunctionalData.from_long(curves, scalars=curves.with_name("subjects.csv"))
        is_training = data["split"].values == "train"
        return Split(data.isel(is_training), data.isel(~is_training), "label")
    return None


def _read_tsv(path: Path) -> tuple[np.ndarray, np.ndarray]:
    """The UCR archive has a row for each case: its label, then its values, padded with NaN."""
    table = np.loadtxt(path, delimiter="\t", ndmin=2)
    return table[:, None, 1:], table[:, 0].astype(int)


def _read_ts(path: Path) -> tuple[np.ndarray, np.ndarray]:
    from sktime.datasets import load_from_tsfile

    return load_from_tsfile(str(path), return_data_type="numpy3D")


def _as_data(values: np.ndarray, labels: np.ndarray) -> fr.FunctionalData:
    """``values`` has shape (cases, channels, times)."""
    names, times = [f"x{j}" for j in range(values.shape[1])], np.arange(values.shape[2])
    return fr.FunctionalData.from_channels(values, times, names, scalars={"label": labels})


def _yeast_in_halves() -> Split:
    from sklearn.model_selection import train_test_split

    data = fr.datasets.load_yeast()
    halves = train_test_split(
        np.arange(len(data)), test_size=0.5, stratify=data["phase"].values, random_state=0
    )
    return Split(data.isel(halves[0]), data.isel(halves[1]), "phase")
