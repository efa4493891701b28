"""Studies whose rows differ in variance or in slope, or whose estimates rest on few units."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

import funcreg as fr

from .strong_term import BUMP, TIMES, rough_curves
from .studies import CURVES, MODELS


@dataclass(frozen=True)
class Uneven:
    """Four rough curves. x0 and x1 have an effect, and x2 has none but is what is uneven."""

    response: str = "number"
    n: int = 200
    #: The correlation of any two curves.
    correlation: float = 0.0
    #: "trend": the noise grows with x2. "fifth": in a fifth of the rows, both vary thrice as much.
    variances: str = ""
    #: The levels of a random intercept, among which x2's slope varies by 0.6 around zero.
    levels: int = 0

    def model(self, seed: int) -> Any:
        rng, more = np.random.default_rng(seed), ""
        x = np.sqrt(1 - self.correlation) * rough_curves(4, self.n, rng)
        x += np.sqrt(self.correlation) * rough_curves(1, self.n, rng)
        noise, scalars = rng.standard_normal(self.n), {}
        if self.variances == "trend":
            noise *= np.exp(x[2] @ BUMP - 1)
        elif self.variances == "fifth":
            scalars["ill"], more = np.arange(self.n) < self.n / 5, " + ill"
            x[2, scalars["ill"]] *= 3
            noise *= np.where(scalars["ill"], 3, 1) / 1.6
        y = (0.6 * x[0] + 0.4 * x[1]) @ BUMP + noise
        if self.levels:
            scalars["who"], more = np.arange(self.n) % self.levels, " + (1 | who)"
            intercepts, slopes = rng.standard_normal((2, self.levels))[:, scalars["who"]]
            y += intercepts + 0.6 * slopes * (x[2] @ BUMP)
        if self.response == "count":  # its mean is exp(1 + y / 2) before the noise, at any variance
            spread = np.abs(noise) / 2
            y = rng.poisson(np.exp(1 + (y - noise) / 2) * rng.gamma(spread**-2, spread**2))
        scalars["y"] = y > 0 if self.response == "class" else y
        curves = {name: (TIMES, values) for name, values in zip(CURVES, x, strict=True)}
        kind, options = MODELS[self.response]
        formula = "y ~ " + " + ".join(map("fd({})".format, CURVES)) + more
        data = fr.FunctionalData.from_arrays(curves, scalars=scalars)
        return kind.from_formula(formula, data, **options)


_KINDS = {"number": "", "class": ", two classes", "count": ", counts"}
UNEVEN = {
    "clean, 25 rows": Uneven(n=25),
    "clean, curves correlate by 0.8": Uneven(correlation=0.8),
    **{"clean" + name: Uneven(kind) for kind, name in _KINDS.items()},
    **{
        "noise grows with x2" + name: Uneven(kind, variances="trend")
        for kind, name in _KINDS.items()
    },
    **{"a variable fifth" + name: Uneven(kind, variances="fifth") for kind, name in _KINDS.items()},
    **{
        "slopes vary, 15 levels" + name: Uneven(kind, 600, levels=15)
        for kind, name in _KINDS.items()
    },
    "slopes vary, 6 levels": Uneven(n=600, levels=6),
}
