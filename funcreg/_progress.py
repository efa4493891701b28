"""Progress bars for the slow stages of a fit."""

from __future__ import annotations

import sys
from collections.abc import Iterable, Iterator
from typing import Any

#: The seconds between progress reports when the output is a log, not a terminal.
_LOG_SECONDS = 120


def shown(
    items: Iterable[Any], total: int | None, progress: bool | None, label: str
) -> Iterator[Any]:
    """Add a progress bar.

    It appears at once if ``progress`` is true. By default it appears after two seconds in a
    terminal or notebook, and after ``_LOG_SECONDS`` in a log.
    """
    if progress is False or sys.stderr is None:
        return iter(items)
    from tqdm import tqdm

    if progress or "ipykernel" in sys.modules or sys.stderr.isatty():
        timing = {"delay": 0 if progress else 2}
    else:
        timing = {"delay": _LOG_SECONDS, "mininterval": _LOG_SECONDS, "miniters": 1}
    return iter(tqdm(items, desc=label, total=total, leave=False, **timing))
