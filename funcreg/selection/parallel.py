"""Run independent fits through joblib, with the same results on any backend."""

from __future__ import annotations

from collections.abc import Callable
from concurrent.futures import CancelledError
from contextlib import AbstractContextManager, nullcontext
from functools import cache
from typing import Any, NamedTuple

import numpy as np
from threadpoolctl import ThreadpoolController

from .._progress import shown
from .._types import Seed

#: Below this size of design, BLAS threads cost more to wake than they save.
_THREADED_CELLS = 2_000_000
#: The number of times that tasks are sent to a cluster that keeps losing them.
_ATTEMPTS = 3


class Workers(NamedTuple):
    """The user's ``n_jobs`` and ``progress``."""

    n_jobs: int | None = 1
    progress: bool | None = False


@cache
def _controller() -> ThreadpoolController:
    return ThreadpoolController()


def blas_threads(cells: int = 0) -> AbstractContextManager[Any]:
    """Hold BLAS to one thread, unless the design has many cells."""
    is_small = cells < _THREADED_CELLS
    return _controller().limit(limits=1, user_api="blas") if is_small else nullcontext()


class _SharedArguments:
    """What all tasks have in common. joblib's Dask backend sends a large argument only once."""

    def __init__(self, function: Callable[[Any, Any], Any], data: Any) -> None:
        self.function, self.data = function, data

    def __sizeof__(self) -> int:
        return 10**6


def _run(shared: _SharedArguments, position: int, task: Any) -> tuple[int, Any]:
    with blas_threads():
        return position, shared.function(shared.data, task)


def run_tasks(
    function: Callable[[Any, Any], Any], data: Any, tasks: list[Any], workers: Workers, label: str
) -> list[Any]:
    """Return ``[function(data, task) for task in tasks]``."""
    import joblib  # here, since it is slow to import and a plain fit needs none of it

    def pool() -> joblib.Parallel:
        try:
            return joblib.Parallel(workers.n_jobs, return_as="generator")
        except ValueError:  # a backend such as "multiprocessing" returns all results at once
            return joblib.Parallel(workers.n_jobs)

    done: dict[int, Any] = {}
    with blas_threads():  # so that workers that are threads restore the same limit
        for attempt in range(1, _ATTEMPTS + 1):
            shared = _SharedArguments(function, data)
            todo = [
                joblib.delayed(_run)(shared, i, x) for i, x in enumerate(tasks) if i not in done
            ]
            try:
                results = pool()(todo)
                for position, result in shown(results, len(todo), workers.progress, label):
                    done[position] = result
                break
            except CancelledError:  # a Dask worker died holding the only copy of the data
                if attempt == _ATTEMPTS:
                    raise
    return [done[i] for i in range(len(tasks))]


def generator(rng: Seed) -> np.random.Generator:
    if isinstance(rng, np.random.RandomState):
        return np.random.default_rng(rng.randint(2**31, size=4))
    return np.random.default_rng(rng)
