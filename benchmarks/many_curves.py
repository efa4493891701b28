"""How the time and memory of the posterior and the tests grow with the curves.

With arguments it makes one call, so that the peak memory of a process is that of one call.
"""

from __future__ import annotations

import os
import subprocess
import sys
import warnings
from collections.abc import Iterator
from functools import partial

import funcreg as fr

from .common import (
    ROOT,
    THOUSAND,
    best_time,
    peak_gigabytes,
    print_machine,
    print_table,
    simulated_model,
)
from .peers import ONE_THREAD

SETTINGS = {
    "10 curves, 4 classes": {},
    "100 curves, 4 classes": {"n_noise": 96},
    "100 curves, 2 classes": THOUSAND | {"n_noise": 96},
    "1,000 curves, 2 classes": THOUSAND,
}
TENFOLD = [
    ("10 curves, 4 classes", "100 curves, 4 classes"),
    ("100 curves, 2 classes", "1,000 curves, 2 classes"),
]


def measure(call: str, name: str) -> tuple[float, float]:
    """Return the seconds of one call, and this process's peak memory in GB."""
    model, data, _ = simulated_model(SETTINGS[name], 0)
    run = {
        "from_formula": lambda seed: fr.PenalizedMNLogit.from_formula(model.formula, data),
        "fit_bayes": lambda seed: model.fit_bayes(rng=seed),
        "score_test": lambda seed: model.score_test(),
    }[call]
    seeds = range(4 if call == "fit_bayes" else 1)  # the posterior's time depends on its seed
    seconds = sum(best_time(partial(run, seed), 1)[0] for seed in seeds) / len(seeds)
    return seconds, peak_gigabytes()


def in_own_process(call: str, name: str) -> list[float]:
    command = [sys.executable, "-m", "benchmarks.many_curves", call, name]
    printed = subprocess.check_output(command, cwd=ROOT, env=os.environ | ONE_THREAD)
    return list(map(float, printed.split()))


def growth_rows() -> Iterator[list[str]]:
    for names in TENFOLD:
        for call in ("from_formula", "fit_bayes", "score_test"):
            # The two sizes take turns, so that a slow spell of the machine hits both.
            rounds = [[in_own_process(call, name) for name in names] for _ in range(2)]
            (few, _), (many, peak) = map(min, zip(*rounds, strict=True))
            yield [names[1], call, f"{many:.1f}", f"{many / few:.1f}", f"{peak:.2f}"]


if __name__ == "__main__":
    if sys.argv[1:]:
        warnings.simplefilter("ignore")
        print(*measure(*sys.argv[1:]))
    else:
        print_machine()
        print_table(["Model", "Call", "Seconds", "Over a tenth of the curves", "GB"], growth_rows())
