"""Growth of time and memory with the size of a problem, and the gain from a second worker."""

from __future__ import annotations

import warnings
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

from joblib.externals.loky import get_reusable_executor
from threadpoolctl import threadpool_limits

import funcreg as fr

from .common import (
    Problem,
    best_time,
    peak_bytes,
    print_machine,
    print_table,
    simulated,
    yeast_study,
)

BASE = {"n": 5000, "terms": 40, "size": 5, "classes": 4}
CHANGES = {
    "5,000 rows, 40 terms of 5, 4 classes": {},
    "10 × the rows": {"n": 50_000},
    "10 × the terms": {"terms": 400},
    "10 × the classes": {"classes": 40},
    "500 rows, 10,000 terms of 5": {"n": 500, "terms": 10_000},
    "1,000,000 rows, 10 terms of 5": {"n": 1_000_000, "terms": 10},
}


def seconds_of(run: Callable[[], Any]) -> float:
    seconds = best_time(run, 1)[0]
    return best_time(run)[0] if seconds < 5 else seconds


def measure(run: Callable[[], Any]) -> tuple[float, int]:
    return seconds_of(run), peak_bytes(run)


def run_path(problem: Problem, with_df: bool) -> Any:
    penalty = fr.SparseGroupLasso(0.5)
    model = fr.PenalizedMNLogit(problem.y, problem.x, problem.groups, penalty=penalty)
    path = model.fit_path(lam_min_ratio=0.05)
    return path.table if with_df else path


def path_rows() -> Iterator[list[str]]:
    first = None
    for label, change in CHANGES.items():
        problem = simulated(**BASE | change)
        bare = seconds_of(partial(run_path, problem, False))
        seconds, peak = measure(partial(run_path, problem, True))
        first = first or (bare, seconds, peak)
        ratios = [bare / first[0], seconds / first[1], peak / first[2], peak / problem.x.nbytes]
        yield [label, f"{bare:.2f}", *(f"{ratio:.1f}" for ratio in ratios)]


def curve_rows() -> Iterator[list[str]]:
    formula, first = "y ~ " + " + ".join(f"fd(x{j})" for j in range(4)), None
    for times in (100, 1000):
        data = fr.datasets.simulate_curves(5000, n_noise=0, n_times=times, rng=0)[0]
        seconds, peak = measure(partial(fr.PenalizedMNLogit.from_formula, formula, data))
        first = first or (seconds, peak)
        yield [str(times), f"{seconds:.2f}", f"{seconds / first[0]:.1f}", f"{peak / first[1]:.1f}"]


def worker_row() -> list[str]:
    run = partial(yeast_study().bootstrap, 50, references="all", rng=0)
    rounds = []
    for _ in range(3):
        # The first run with two workers starts them, and the second finds them waiting.
        rounds.append([best_time(partial(run, n_jobs=n), 1)[0] for n in (1, 2, 2)])
        get_reusable_executor(reuse=True).shutdown(wait=True)
    one, cold, two = map(min, zip(*rounds, strict=True))
    return [f"{one:.1f}", f"{two:.1f}", f"{one / two:.2f}", f"{one / cold:.2f}"]


def main() -> None:
    warnings.simplefilter("error", fr.exceptions.ConvergenceWarning)
    print_machine()
    with threadpool_limits(1):
        header = ["Problem", "Seconds", "Time ratio", "With df", "Memory ratio", "Peak / design"]
        print_table(header, path_rows())
        print_table(["Time points", "Seconds", "Time ratio", "Memory ratio"], curve_rows())
    header = ["One worker, s", "Two workers, s", "Speed-up", "With the workers' start"]
    print_table(header, [worker_row()])


if __name__ == "__main__":
    main()
