"""How the posterior and the tests grow with the curves, and their times beside version 0.2.0.

With arguments, it times one call with whichever funcreg is in the working directory.
"""

from __future__ import annotations

import resource
import sys
from collections.abc import Callable, Iterator

import funcreg as fr

from . import releases
from .common import THOUSAND, print_machine, print_table, simulated_model, yeast_formula

MODULE = "benchmarks.many_curves"
SETTINGS = {
    "10 curves, 4 classes": {},
    "32 curves, 4 classes": {"n_noise": 28},
    "100 curves, 4 classes": {"n_noise": 96},
    "100 curves, 2 classes": THOUSAND | {"n_noise": 96},
    "1,000 curves, 2 classes": THOUSAND,
}
TENFOLD = [
    ("10 curves, 4 classes", "100 curves, 4 classes"),
    ("100 curves, 2 classes", "1,000 curves, 2 classes"),
]
BESIDE_THE_RELEASE = [
    ("score_test", "32 curves, 4 classes"),
    ("fit_bayes", "10 curves, 4 classes"),
    ("fit_bayes", "yeast"),
]


def prepared(call: str, name: str) -> Callable[[], float]:
    """Return a function that makes the call, and gives the process's peak memory in GB."""
    if name == "yeast":
        data = fr.datasets.load_yeast()
        model = fr.PenalizedMNLogit.from_formula(yeast_formula(""), data)
    else:
        model, data, _ = simulated_model(SETTINGS[name], 0)
    calls = {
        "from_formula": lambda seed: fr.PenalizedMNLogit.from_formula(model.formula, data),
        "fit_bayes": lambda seed: model.fit_bayes(rng=seed),
        "score_test": lambda seed: model.score_test(),
    }

    def run() -> float:
        for seed in range(repeats_of(call)):
            calls[call](seed)
        unit = 1e9 if sys.platform == "darwin" else 1e9 / 1024
        return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / unit

    return run


def repeats_of(call: str) -> int:
    """The posterior's time depends on its seed, so it is averaged over several."""
    return 4 if call == "fit_bayes" else 1


def growth_rows() -> Iterator[list[str]]:
    for names in TENFOLD:
        for call in ("from_formula", "fit_bayes", "score_test"):
            runs = [(releases.ROOT, (call, name)) for name in names]
            (few, _), (many, peak) = releases.race(MODULE, *runs)
            seconds = f"{many / repeats_of(call):.1f}"
            yield [names[1], call, seconds, f"{many / few:.1f}", f"{float(peak):.2f}"]


def release_rows() -> Iterator[list[str]]:
    with releases.tree("0.2.0") as old:
        for call, name in BESIDE_THE_RELEASE:
            runs = [(tree, (call, name)) for tree in (old, releases.ROOT)]
            then, now = (seconds / repeats_of(call) for seconds, _ in releases.race(MODULE, *runs))
            yield [name, call, f"{then:.2f}", f"{now:.2f}", f"{now / then:.2f}"]


if __name__ == "__main__":
    if sys.argv[1:]:
        releases.report(lambda: prepared(*sys.argv[1:]), repeats=1)
    else:
        print_machine()
        print_table(["Model", "Call", "Seconds", "Over a tenth of the curves", "GB"], growth_rows())
        print_table(["Model", "Call", "0.2.0, s", "Now, s", "Ratio"], release_rows())
