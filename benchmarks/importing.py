"""The time that ``import funcreg`` adds to that of its main dependencies, beside version 0.2.0."""

from __future__ import annotations

import subprocess
import sys
from pathlib import Path

import numpy as np

from . import releases
from .common import print_machine, print_table

PROGRAM = """
from time import perf_counter
marks = [perf_counter()]
import numpy, pandas, patsy, scipy.linalg, xarray
marks.append(perf_counter())
import funcreg
marks.append(perf_counter())
funcreg.PenalizedMNLogit.from_formula("phase ~ fd(elu)", funcreg.datasets.load_yeast()).fit()
print(*marks, perf_counter())
"""


def shares(folder: Path) -> np.ndarray:
    """Return the time to import, and to import and fit, over the dependencies' in one process."""
    printed = subprocess.check_output([sys.executable, "-W", "ignore", "-c", PROGRAM], cwd=folder)
    start, dependencies, *later = map(float, printed.split())
    return (np.array(later) - dependencies) / (dependencies - start)


def main() -> None:
    print_machine()
    with releases.tree("0.2.0") as old:
        folders = {"0.2.0": old, "now": releases.ROOT}
        for folder in folders.values():  # as pip does when it installs
            subprocess.check_call([sys.executable, "-m", "compileall", "-q", folder / "funcreg"])
        rounds = [[shares(folder) for folder in folders.values()] for _ in range(11)]
    medians = zip(folders, np.median(rounds, axis=0).round(2), strict=True)
    print_table(["Version", "Import", "With a first fit"], ([name, *row] for name, row in medians))


if __name__ == "__main__":
    main()
