"""Time one call under a released version and under this one, each in a process of its own."""

from __future__ import annotations

import io
import os
import shutil
import subprocess
import sys
import tarfile
import tempfile
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

import funcreg as fr

from .common import best_time
from .peers import ONE_THREAD

ROOT = Path(__file__).parent.parent
COMMITS = {
    "0.1.0": "7a4e59dab895e1fe8ab5e139652f1e04e640cb54",
    "0.2.0": "311578a5d502e56d75783bb46ac51b1102f41205",
}


@contextmanager
def tree(version: str) -> Iterator[Path]:
    """Give a folder that holds a release's package and today's benchmarks."""
    archive = subprocess.check_output(["git", "archive", COMMITS[version], "funcreg"], cwd=ROOT)
    with tempfile.TemporaryDirectory() as old, tarfile.open(fileobj=io.BytesIO(archive)) as files:
        files.extractall(old)
        shutil.copytree(ROOT / "benchmarks", Path(old, "benchmarks"))
        yield Path(old)


def race(module: str, *runs: tuple[Path, Sequence[object]]) -> list[tuple[float, str]]:
    """Return the least seconds and the result of each run: a folder, and arguments for the module.

    The module calls `report`, on one thread. The runs take turns, so a slow spell hits them all.
    """

    def timed(folder: Path, arguments: Sequence[object]) -> tuple[float, str]:
        command = [sys.executable, "-m", module, *map(str, arguments)]
        output = subprocess.check_output(
            command, cwd=folder, text=True, env=os.environ | ONE_THREAD
        )
        seconds, result = output.split(maxsplit=1)
        return float(seconds), result

    rounds = [[timed(*run) for run in runs] for _ in range(2)]
    return list(map(min, zip(*rounds, strict=True)))


def report(prepare: Callable[[], Callable], repeats: int) -> None:
    """Print the least time of the call that ``prepare`` returns, and its result."""
    warnings.simplefilter("ignore")
    if not Path(fr.__file__).resolve().is_relative_to(Path.cwd().resolve()):
        sys.exit(f"The funcreg at {fr.__file__} is not the one to be timed.")
    print(*best_time(prepare(), repeats))
