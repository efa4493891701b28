"""Test problems, timing and reporting for the benchmarks."""

from __future__ import annotations

import os
import platform
import time
import tracemalloc
import warnings
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import scipy
from joblib import Parallel, delayed
from threadpoolctl import threadpool_info

import funcreg as fr

ROOT = Path(__file__).parent.parent
ROUGH = {"rough": True, "n_noise": 4, "signal": 1, "n_times": 50, "noise": 0.3}
#: A thousand curves, of which four matter to two classes.
THOUSAND = {"n": 300, "n_classes": 2, "partitions": [[0, 1]] * 4, "n_noise": 996}


@dataclass
class Problem:
    """Classes, and centred columns that are orthonormal within each group."""

    y: np.ndarray
    x: np.ndarray
    groups: np.ndarray
    #: If given, ``y`` holds survival times.
    status: np.ndarray | None = None


def yeast_formula(options: str = "nbasis=4") -> str:
    curves = " + ".join(f"fd({name}, {options})" for name in ("alpha", "cdc15", "cdc28", "elu"))
    return f"phase ~ vec(cln3) + vec(clb2) + {curves}"


def yeast_study() -> fr.PenalizedResults:
    """Return the fit that the paper's study resamples."""
    return fr.PenalizedMNLogit.from_formula(
        yeast_formula(), fr.datasets.load_yeast(), reference="S/G2", standardize="orthonormal"
    ).fit()


def yeast() -> Problem:
    formula = yeast_formula("nbasis=4, smoothing=0")
    model = fr.PenalizedMNLogit.from_formula(formula, fr.datasets.load_yeast())
    groups = np.repeat(np.arange(6), [2, 2, 4, 4, 4, 4])
    return Problem(model.endog, _orthonormal(model.exog[:, 1:], groups), groups)


def simulated(n: int, terms: int, size: int, classes: int, seed: int = 0) -> Problem:
    """Columns correlate by 0.3 across terms. In 8 terms, 60% of the blocks are 0.35 N(0, 1)."""
    rng = np.random.default_rng(seed)
    x = np.sqrt(0.7) * rng.standard_normal((n, terms, size))
    x += np.sqrt(0.3) * rng.standard_normal((n, 1, size))
    coef = 0.35 * rng.standard_normal((8, size, classes)) * (rng.random((8, 1, classes)) < 0.6)
    eta = np.tensordot(x[:, :8], coef, 2)
    y = (eta + rng.gumbel(size=eta.shape)).argmax(axis=1)
    groups = np.arange(terms).repeat(size)
    return Problem(y, _orthonormal(x.reshape(n, -1), groups), groups)


def _orthonormal(x: np.ndarray, groups: np.ndarray) -> np.ndarray:
    x -= x.mean(axis=0)
    for group in np.unique(groups):
        x[:, groups == group] = np.linalg.qr(x[:, groups == group])[0] * np.sqrt(len(x))
    return x


def simulated_model(setting: dict[str, Any], seed: int, **options: Any) -> tuple[Any, Any, Any]:
    """Return a model of bare terms, as the quick start builds one, its data and the truth."""
    data, truth = fr.datasets.simulate_curves(**setting, rng=seed)
    formula = "y ~ " + " + ".join(f"fd({name})" for name in truth.variables.index)
    return fr.PenalizedMNLogit.from_formula(formula, data, **options), data, truth


def repeated(trial: Callable[[int], Any], repeats: int) -> np.ndarray:
    """Run a trial for each seed, in workers that have one thread each and show no warnings."""

    def quietly(seed: int) -> Any:
        warnings.simplefilter("ignore")
        return trial(seed)

    return np.array(Parallel(-1)(delayed(quietly)(seed) for seed in range(repeats)), float)


def row_of_means(label: str, trial: Callable[[int], Any], repeats: int) -> list[str]:
    return [label, *mean_and_error(repeated(trial, repeats))]


def mean_and_error(values: np.ndarray) -> list[str]:
    """Spell each column's mean and its standard error."""
    table = pd.DataFrame(values)  # it skips NaN, so a column may have fewer repeats
    pairs = zip(table.mean(), table.sem(), strict=True)
    return ["" if np.isnan(mean) else f"{mean:.3f} ± {error:.3f}" for mean, error in pairs]


def best_time(run: Callable[[], Any], repeats: int = 3) -> tuple[float, Any]:
    """Return the least seconds of several runs, and the last result."""
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        result = run()
        times.append(time.perf_counter() - start)
    return min(times), result


def peak_bytes(run: Callable[[], Any]) -> int:
    """Return the most memory that a run holds at once, beyond what existed before it."""
    tracemalloc.start()
    run()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak


def peak_gigabytes() -> float:
    """Return the most memory that this process has held."""
    import resource  # here, since Windows lacks it

    unit = 1e9 if platform.system() == "Darwin" else 1e9 / 1024
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / unit


def print_table(header: list[str], rows: Iterable[Iterable[Any]]) -> None:
    """Print a Markdown table, each row as soon as it is ready."""
    print("\n| " + " | ".join(header) + " |\n" + "|---" * len(header) + "|", flush=True)
    for row in rows:
        print("| " + " | ".join(map(str, row)) + " |", flush=True)


def print_machine() -> None:
    info = Path("/proc/cpuinfo")
    lines = info.read_text().splitlines() if info.exists() else []
    names = [line.split(":")[1].strip() for line in lines if line.startswith("model name")]
    blas = {f"{one['internal_api']} ({one.get('architecture')})" for one in threadpool_info()}
    print(
        f"{names[0] if names else platform.processor()}, {os.cpu_count()} cores; "
        f"Python {platform.python_version()}, NumPy {np.__version__}, SciPy {scipy.__version__}, "
        + ", ".join(sorted(blas))
    )
