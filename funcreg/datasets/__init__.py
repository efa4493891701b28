"""The paper's yeast data, and simulated curves with a known answer.

..
   For maintainers: they are in ``yeast`` and ``simulate``. Start at either.
"""

from .simulate import Truth, simulate_curves
from .yeast import load_yeast

__all__ = ["Truth", "load_yeast", "simulate_curves"]
