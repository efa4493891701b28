"""The time of ``read_table`` over that of ``pandas.read_csv``, on wide and on long files."""

from __future__ import annotations

import tempfile
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

import funcreg as fr

from .common import best_time, print_machine, print_table


def spectra(rows: int, columns: int) -> pd.DataFrame:
    values = np.random.default_rng(0).random((rows, columns)).round(6)
    return pd.DataFrame(values, columns=1100 + 2 * np.arange(columns))


def visits(rows: int) -> pd.DataFrame:
    values = np.random.default_rng(0).normal(size=rows).round(4)
    return pd.DataFrame({"id": np.arange(rows) // 50, "time": np.arange(rows) % 50, "x": values})


def with_gaps(table: pd.DataFrame) -> pd.DataFrame:
    return table.mask(np.random.default_rng(1).random(table.shape) < 0.05)


def stamped(rows: int) -> pd.DataFrame:
    return visits(rows).assign(time=pd.date_range("2024", periods=rows, freq="min"), name="pulse")


#: Each file's table, and the options that it is written with and that pandas is told.
FILES: dict[str, tuple[Callable[[], pd.DataFrame], dict[str, str]]] = {
    "72 spectra of 705 points": (partial(spectra, 72, 705), {}),
    "720 spectra of 705 points": (partial(spectra, 720, 705), {}),
    "7,200 spectra of 705 points": (partial(spectra, 7200, 705), {}),
    "72 spectra of 20,000 points": (partial(spectra, 72, 20_000), {}),
    "720 spectra, with gaps and decimal commas": (
        lambda: with_gaps(spectra(720, 705)),
        {"sep": ";", "decimal": ","},
    ),
    "100,000 rows of 3 numbers": (partial(visits, 100_000), {}),
    "1,000,000 rows of 3 numbers": (partial(visits, 1_000_000), {}),
    "100,000 rows with text and time stamps": (partial(stamped, 100_000), {}),
}


def rows(path: Path) -> Iterator[list[str]]:
    for label, (make, options) in FILES.items():
        table = make()
        table.to_csv(path, index=False, **options)
        dates = list(table.select_dtypes("datetime"))
        theirs, expected = best_time(partial(pd.read_csv, path, parse_dates=dates, **options), 7)
        ours, found = best_time(partial(fr.read_table, path), 7)
        pd.testing.assert_frame_equal(found, expected)
        size = path.stat().st_size / 1e6
        yield [label, f"{size:.1f}", f"{ours:.3f}", f"{ours / size:.3f}", f"{ours / theirs:.1f}"]


def main() -> None:
    print_machine()
    with tempfile.TemporaryDirectory() as folder:
        header = ["File", "MB", "Seconds", "Seconds a MB", "Over pandas"]
        print_table(header, rows(Path(folder) / "table.csv"))


if __name__ == "__main__":
    main()
