"""What the plots share: axes, colours, legends and literal labels."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np

from .._types import Array, Values
from .._util import import_extra

if TYPE_CHECKING:
    from matplotlib.axes import Axes

#: Where to draw: one Axes, one for each panel, or None for a new figure.
Panels: TypeAlias = "Axes | Sequence[Axes] | Array | None"

# Okabe and Ito's colour-blind safe set, without its yellow, which is faint on white.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
_DASHES = ("-", "--", ":", "-.")
#: The height of a legend's row, in inches.
_LEGEND_ROW = 0.2


def line_style(position: int, variant: int = 0) -> dict[str, Any]:
    """Return one of 28 line styles. Dashes change by variant, and once the colours run out."""
    turn, colour = divmod(position, len(COLOURS))
    return {"color": COLOURS[colour], "linestyle": _DASHES[(turn + variant) % len(_DASHES)]}


def literal(label: Any) -> str:
    """Return a label that matplotlib will not read as mathematics."""
    text = " vs ".join(map(str, label)) if isinstance(label, tuple) else str(label)
    return text.replace("$", r"\$")


def single_axes(ax: Axes | None, size: tuple[float, float] = (7, 4.2)) -> Axes:
    if ax is not None:
        return ax
    pyplot = import_extra("matplotlib.pyplot", "plot")
    return pyplot.subplots(figsize=size, layout="constrained")[1]


def is_single(ax: Panels) -> bool:
    """Say whether the caller gave one Axes, which is then to take all lines."""
    return ax is not None and np.array(ax, object).size == 1


def panel_axes(ax: Panels, count: int, *, share: bool = False) -> list[Axes]:
    """Return ``count`` axes: the caller's, or a new grid."""
    if ax is not None:
        given = list(np.array(ax, object).flat)
        if len(given) < count:
            raise ValueError(f"This plot has {count} panels, but ax holds {len(given)} axes.")
        return given[:count]
    if count == 1:
        return [single_axes(None)]
    columns = count if count <= 3 else int(np.ceil(np.sqrt(count)))
    rows = -(-count // columns)
    size = 3.2 * columns + 0.6, 2.5 * rows + 0.3
    figure = import_extra("matplotlib.pyplot", "plot").figure(figsize=size, layout="constrained")
    first = figure.add_subplot(rows, columns, 1)
    options = {"sharex": first, "sharey": first} if share else {}
    return [first, *(figure.add_subplot(rows, columns, i + 2, **options) for i in range(count - 1))]


def add_legend(
    owner: Any, handles: Sequence[Any], labels: Sequence[Any], title: Any = None
) -> None:
    """Put a legend to the right of an Axes or Figure."""
    place: dict[str, Any] = {"loc": "outside right upper"}
    if hasattr(owner, "plot"):
        place = {"loc": "upper left", "bbox_to_anchor": (1, 1)}
    per_column = max(int(owner.bbox.height / owner.figure.dpi / _LEGEND_ROW) - 1, 1)
    # matplotlib leaves out labels that start with an underscore, so they are set afterwards.
    place |= {"frameon": False, "fontsize": "small", "ncols": 1 + (len(handles) - 1) // per_column}
    title = None if title is None else literal(title)
    legend = owner.legend(handles, ["label"] * len(handles), title=title, **place)
    for text, label in zip(legend.get_texts(), labels, strict=True):
        text.set_text(literal(label))


def label_time(ax: Axes, times: Values, name: str = "time") -> None:
    kind = np.asarray(times).dtype.kind
    ax.set_xlabel(f"{name} (days)" if kind == "m" else name)
    if kind == "M":
        dates = import_extra("matplotlib.dates", "plot")
        ax.xaxis.set_major_formatter(dates.ConciseDateFormatter(ax.xaxis.get_major_locator()))


def drawable(times: Values) -> Any:
    """Return durations as days, since matplotlib has no axis for them."""
    times = np.asarray(times)
    return times / np.timedelta64(1, "D") if times.dtype.kind == "m" else times
