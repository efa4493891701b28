"""Progress bars for the slow stages of a fit."""

from __future__ import annotations

import sys
from collections.abc import Iterable, Iterator
from typing import Any

#: The seconds between reports of progress to a log. Fewer would clutter the logs of short runs.
_LOG_SECONDS = 120


def shown(
    items: Iterable[Any], total: int | None, progress: bool | None, label: str
) -> Iterator[Any]:
    """Add a progress bar: at once if asked, soon if a person watches, and late in a log."""
    if progress is False or sys.stderr is None:
        return iter(items)
    from tqdm import tqdm

    if progress or "ipykernel" in sys.modules or sys.stderr.isatty():
        timing = {"delay": 0 if progress else 2}
    else:
        timing = {"delay": _LOG_SECONDS, "mininterval": _LOG_SECONDS, "miniters": 1}
    return iter(tqdm(items, desc=label, total=total, leave=False, **timing))
