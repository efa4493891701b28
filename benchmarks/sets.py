"""The public data sets, from a folder that docs/benchmarks.md describes."""

from __future__ import annotations

from dataclasses import dataclass
from pathlib import Path

import numpy as np

import funcreg as fr

SIX = ("phoneme", "RacketSports", "BasicMotions", "ERing", "Libras", "yeast")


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


def archive(folder: Path) -> list[str]:
    return sorted(f"archive/{one.name}" for one in (folder / "archive").iterdir() if one.is_dir())


def load(folder: Path, name: str) -> Split:
    if name == "yeast":
        from sklearn.model_selection import train_test_split

        data = fr.datasets.load_yeast()
        halves = train_test_split(
            np.arange(len(data)), test_size=0.5, stratify=data["phase"].values, random_state=0
        )
        return Split(data.isel(halves[0]), data.isel(halves[1]), "phase")
    data = fr.FunctionalData.from_long(
        folder / name / "curves.csv.gz", scalars=folder / name / "subjects.csv"
    )
    train = data["split"].values == "train"
    return Split(data.isel(train), data.isel(~train), "label")
