"""Pictures of data, fits and resamples. They need the plot extra (matplotlib).

..
   For maintainers: start at ``style``, which has the axes, colours and legends that all share.

   - ``curves``, ``functions``, ``contributions``: raw curves, beta(t) and patterns, and scores.
   - ``selection``, ``tuning``: what was selected, and the path that it was chosen from.
   - ``predictions``, ``survival``: what was predicted.
   - ``checks``: residuals and influence.
   - ``effects``: what each term does to a curve response.
"""

from .checks import plot_checks
from .contributions import plot_contributions
from .curves import plot_curves, plot_smooths
from .effects import plot_effect, plot_means
from .functions import plot_coef_function, plot_partial_effect, plot_pattern
from .predictions import plot_predictions
from .selection import plot_selection, plot_windows
from .survival import plot_survival
from .tuning import plot_criterion, plot_path

__all__ = [
    "plot_checks",
    "plot_coef_function",
    "plot_contributions",
    "plot_criterion",
    "plot_curves",
    "plot_effect",
    "plot_means",
    "plot_partial_effect",
    "plot_path",
    "plot_pattern",
    "plot_predictions",
    "plot_selection",
    "plot_smooths",
    "plot_survival",
    "plot_windows",
]
