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
    #: Two or three, if the response is a class or is ordered.
    classes: int = 2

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
        elif self.response == "survival":  # log-normal times, so the hazards are not proportional
            y, scalars["died"] = np.exp(y), rng.random(self.n) < 0.8
        elif self.response != "number":
            y = np.digitize(y, [0] if self.classes == 2 else np.quantile(y, [1 / 3, 2 / 3]))
        scalars["y"] = y
        curves = {name: (TIMES, values) for name, values in zip(CURVES, x, strict=True)}
        kind, options = MODELS[self.response]
        formula = "y ~ " + " + ".join(map("fd({})".format, CURVES)) + more
        data = fr.FunctionalData.from_arrays(curves, scalars=scalars)
        return kind.from_formula(formula, data, **options)


_KINDS = {"number": "", "class": ", two classes", "count": ", counts"}
UNEVEN = {
    "clean, 25 rows": Uneven(n=25),
    "clean, curves correlate by 0.8": Uneven(correlation=0.8),
    "clean, curves correlate by 0.95": Uneven(correlation=0.95),
    **{"clean" + name: Uneven(kind) for kind, name in _KINDS.items()},
    **{
        "noise grows with x2" + name: Uneven(kind, variances="trend")
        for kind, name in _KINDS.items()
    },
    **{"a variable fifth" + name: Uneven(kind, variances="fifth") for kind, name in _KINDS.items()},
    "a variable fifth, three classes": Uneven("class", variances="fifth", classes=3),
    "a variable fifth, ordered": Uneven("ordered", variances="fifth", classes=3),
    "a variable fifth, survival": Uneven("survival", variances="fifth"),
    **{
        "slopes vary, 15 levels" + name: Uneven(kind, 600, levels=15)
        for kind, name in _KINDS.items()
    },
    "slopes vary, 6 levels": Uneven(n=600, levels=6),
}


def _grouped(rng: np.random.Generator, person: np.ndarray, group: np.ndarray) -> dict:
    """x belongs to the group and z to the row. People and groups each have an offset."""
    x, offsets = rng.standard_normal((2, group.max() + 1))[:, group]
    z, noise = rng.standard_normal((2, len(person)))
    y = offsets + rng.standard_normal(person.max() + 1)[person] + noise
    return {"y": y, "x": x, "z": z, "person": person, "group": group}


def crossed(rng: np.random.Generator) -> tuple[str, dict, dict]:
    rows = np.arange(600)
    return " + (1 | person) + (1 | group)", _grouped(rng, rows // 15, rows % 15), {}


def nested(rng: np.random.Generator) -> tuple[str, dict, dict]:
    rows = np.arange(675)
    return " + (1 | group/person)", _grouped(rng, rows // 5, rows // 75), {}


def two_treated(rng: np.random.Generator) -> tuple[str, dict, dict]:
    clinic = np.arange(300) // 10
    return "", _grouped(rng, np.arange(300), clinic) | {"x": clinic < 2}, {"clusters": "group"}


def huge_weight(rng: np.random.Generator) -> tuple[str, dict, dict]:
    rows, weights = np.arange(200), np.append(9999, rng.uniform(1, 5, 199))
    return "", _grouped(rng, rows, rows) | {"w": weights}, {"sampling_weights": "w"}


def mice(rng: np.random.Generator) -> tuple[str, dict, dict]:
    rows, x = np.arange(1200), rng.standard_normal(1200)
    data = _grouped(rng, rows, rows // 100)
    data["y"] += 0.5 * rng.standard_normal(12)[data["group"]] * x
    return " + (1 | group)", data | {"x": x}, {}


#: Designs of two numbers with no effect: the formula's random terms, the rows and the options.
FEW_UNITS = {
    "40 people x 15 raters": crossed,
    "9 sites of 15 people": nested,
    "2 treated clinics of 30": two_treated,
    "one huge sampling weight": huge_weight,
    "12 mice whose slopes vary": mice,
}


def few_units_model(name: str, response: str, seed: int) -> Any:
    rng = np.random.default_rng(seed)
    more, rows, design = FEW_UNITS[name](rng)
    y, (kind, options) = rows["y"], MODELS[response]
    rows["y"] = {"number": y, "class": y > 0, "count": rng.poisson(np.exp(1 + y / 3))}[response]
    return kind.from_formula("y ~ x + z" + more, rows | {"x": 1.0 * rows["x"]}, **options, **design)
