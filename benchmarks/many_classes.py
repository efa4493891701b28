"""The time of the posterior and the tests as the classes grow, beside that of an earlier release.

Each measurement has a process of its own, which imports funcreg from the folder that it is given.
"""

from __future__ import annotations

import argparse
import json
import os
import subprocess
import sys
import tempfile
import warnings
import zipfile
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import funcreg as fr

from . import sets
from .common import ROOT, best_time, peak_gigabytes, print_machine, print_table, simulated_model
from .peers import ONE_THREAD
from .selection import f1, false_share

RELEASE, COMMIT = "0.3.0", "4be45e583353c7d50d4717c933354040fa67e087"
#: A call of the earlier release is stopped after so many seconds.
PATIENCE = 150


def warmed_up() -> None:
    """Make the imports that a first call would, so that they are not timed."""
    warnings.simplefilter("ignore")
    model = simulated_model({"n": 60, "n_noise": 0}, 0)[0]
    model.fit_bayes(draws=8, rng=0)
    model.score_test()


def on_simulation(call: str, classes: int) -> dict[str, Any]:
    model, _, truth = simulated_model({"n": 800, "n_classes": classes, "n_noise": 0}, 0)
    if call == "score_test":
        return {"seconds": best_time(model.score_test, 1)[0], "GB": peak_gigabytes()}
    seconds, post = best_time(partial(model.fit_bayes, rng=0), 1)
    false = false_share(post.select(fdr=0.1), truth)
    quality = f"{f1(post.selected_boundaries, truth):.3f}, {false:.2f}" + "*" * (not post.converged)
    return {"seconds": seconds, "GB": peak_gigabytes(), "quality": quality}


def on_public_set(call: str, folder: str, name: str) -> dict[str, Any]:
    split = sets.load(Path(folder), name)
    model = fr.PenalizedMNLogit.from_formula(split.formula("fd({})", "shape({})"), split.train)
    if call == "fit":
        seconds, results = best_time(model.fit)
    else:
        seconds, results = best_time(partial(model.fit_bayes, rng=0), 1)
    predicted = results.predict(split.test).idxmax(axis=1).to_numpy()
    accuracy = np.mean(predicted == split.test[split.response].values)
    return {"seconds": seconds, "accuracy": accuracy, "agree": results.converged}


def in_own_process(package: Path, function: str, *arguments: Any) -> dict[str, Any]:
    """Return what a function of this file gives, or nothing if the earlier release is too slow."""
    program = (
        f"import json, sys; sys.path.insert(0, {str(package)!r}); "
        "from benchmarks import many_classes as this; this.warmed_up(); "
        f"print(json.dumps(this.{function}(*{arguments!r})))"
    )
    try:
        printed = subprocess.check_output(
            [sys.executable, "-c", program],
            cwd=ROOT,
            env=os.environ | ONE_THREAD,
            timeout=None if package == ROOT else PATIENCE,
        )
    except subprocess.TimeoutExpired:
        return {}
    return json.loads(printed)


def class_rows(earlier: Path) -> Iterator[list[Any]]:
    for call in ("score_test", "fit_bayes"):
        half = None
        for classes in (5, 10, 20, 40):
            now = in_own_process(ROOT, "on_simulation", call, classes)
            then = in_own_process(earlier, "on_simulation", call, classes) if classes < 40 else {}
            seconds = now["seconds"]
            yield [
                f"`{call}`",
                classes,
                f"{seconds:.1f}",
                f"{seconds / half:.1f}" if half else "",
                f"{then['seconds'] / seconds:.1f}" if then else "",
                f"{now['GB']:.2f}",
                *(one.get("quality", "") for one in (now, then)),
            ]
            half = seconds


def set_rows(earlier: Path, folder: Path) -> Iterator[list[Any]]:
    calls, accuracies = [(ROOT, "fit"), (ROOT, "fit_bayes"), (earlier, "fit_bayes")], []
    for name, split in sets.available(folder, sets.UCR):
        found = [
            in_own_process(one, "on_public_set", call, str(folder), name) for one, call in calls
        ]
        fit, now, then = found
        accuracies.append([one.get("accuracy", np.nan) for one in found])
        yield [
            name,
            len(np.unique(split.train[split.response].values)),
            f"{now['seconds']:.1f}",
            f"{now['seconds'] / fit['seconds']:.0f}",
            f"{then['seconds'] / now['seconds']:.1f}" if then else "stopped",
            *(f"{one['accuracy']:.3f}" + "*" * (not one["agree"]) if one else "" for one in found),
        ]
    table = pd.DataFrame(accuracies)
    for label, rows in ("mean", table), (f"mean where {RELEASE} ends", table.dropna()):
        means = rows.mean(skipna=False)
        yield [label, "", "", "", "", *("" if np.isnan(one) else f"{one:.3f}" for one in means)]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, nargs="?", help="of the public sets")
    folder = parser.parse_args().folder
    print_machine()
    with tempfile.TemporaryDirectory() as name:
        earlier, packed = Path(name), f"{name}/release.zip"
        subprocess.run(["git", "archive", "-o", packed, COMMIT, "funcreg"], cwd=ROOT, check=True)
        with zipfile.ZipFile(packed) as archive:
            archive.extractall(earlier)
        gain = f"Gain on {RELEASE}"
        header = ["Call", "Classes", "Seconds", "Over the row above", gain, "GB"]
        header += ["F1, false", RELEASE]
        print_table(header, class_rows(earlier))
        if folder:
            header = ["Set", "Classes", "Seconds", "Over `fit()`", gain]
            header += ["Accuracy: `fit()`", "posterior", RELEASE]
            print_table(header, set_rows(earlier, folder.resolve()))


if __name__ == "__main__":
    main()
