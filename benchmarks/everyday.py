"""Whole calls, from data to result, beside the same calls in version 0.1.0.

Run as a program, it times one call with whichever funcreg is in the working directory.
"""

from __future__ import annotations

import io
import os
import shutil
import subprocess
import sys
import tarfile
import tempfile
import warnings
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path

import funcreg as fr

from . import sets
from .common import best_time, yeast_study
from .peers import ONE_THREAD

ROOT = Path(__file__).parent.parent
RELEASE = "7a4e59dab895e1fe8ab5e139652f1e04e640cb54"
HEADER = ["Call", "0.1.0, s", "Now, s", "Speed-up", "Same choice"]


def fitting(name: str, penalty: fr.Penalty | None, options: dict, folder: Path) -> Callable:
    split = sets.load(folder, name)

    def run() -> str:
        formula = split.formula("fd({}, nbasis=25)")
        model = fr.PenalizedMNLogit.from_formula(formula, split.train, penalty=penalty)
        result = model.fit(**options)
        return f"{result.lam:.5g} {result.penalty} {result.selected_boundaries.to_numpy().sum()}"

    return run


def resampling(folder: Path) -> Callable:
    study = yeast_study()
    return lambda: str(study.bootstrap(5, references="all", rng=0).tidy()["count"].tolist())


CV = {"criterion": "cv", "rng": 0}
CALLS = {
    "Libras, CV": partial(fitting, "Libras", None, CV),
    "RacketSports, CV": partial(fitting, "RacketSports", None, CV),
    "Libras, BIC": partial(fitting, "Libras", None, {}),
    "ERing, BIC": partial(fitting, "ERing", None, {}),
    "Libras, `PairwiseLasso`": partial(fitting, "Libras", fr.PairwiseLasso(), {}),
    "yeast, 5 resamples for each reference": resampling,
}


def timed(tree: Path, call: str, folder: Path) -> tuple[float, str]:
    command = [sys.executable, "-m", "benchmarks.everyday", call, str(folder.resolve())]
    output = subprocess.check_output(command, cwd=tree, text=True, env=os.environ | ONE_THREAD)
    seconds, choice = output.split(maxsplit=1)
    return float(seconds), choice


def rows(folder: Path) -> Iterator[list[str]]:
    archive = subprocess.check_output(["git", "archive", RELEASE, "funcreg"], cwd=ROOT)
    with tempfile.TemporaryDirectory() as old, tarfile.open(fileobj=io.BytesIO(archive)) as files:
        files.extractall(old)
        shutil.copytree(ROOT / "benchmarks", Path(old, "benchmarks"))
        for call in CALLS:
            # In turn, so that a slow spell of the machine hits both.
            rounds = [[timed(tree, call, folder) for tree in (Path(old), ROOT)] for _ in range(2)]
            (then, chosen), (now, choice) = map(min, zip(*rounds, strict=True))
            same = "yes" if chosen == choice else "no"
            yield [call, f"{then:.2f}", f"{now:.2f}", f"{then / now:.1f}", same]


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    if not Path(fr.__file__).resolve().is_relative_to(Path.cwd().resolve()):
        sys.exit(f"The funcreg at {fr.__file__} is not the one to be timed.")
    print(*best_time(CALLS[sys.argv[1]](Path(sys.argv[2])), 2))
