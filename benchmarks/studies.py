"""Simulated studies with related rows, survey weights or overdispersion, for every response.

Each has four rough curves, x0 to x3, a number ``a`` that belongs to the row, and a number ``b``
that belongs to the person. Only x0 and ``a`` have an effect.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.special import expit, logit, ndtr

import funcreg as fr

from .strong_term import BUMP, TIMES, rough_curves

CURVES = ["x0", "x1", "x2", "x3"]
FORMULA = "y ~ " + " + ".join([*map("fd({})".format, CURVES), "a", "b"])
NOISE = ["x1", "x2", "x3", "b"]
MODELS: dict[str, tuple[Any, dict[str, Any]]] = {
    "number": (fr.PenalizedGLM, {}),
    "count": (fr.PenalizedGLM, {"family": fr.families.Poisson()}),
    "proportion": (fr.PenalizedGLM, {"family": fr.families.Binomial(), "weights": "trials"}),
    "class": (fr.PenalizedMNLogit, {}),
    "ordered": (fr.PenalizedOrderedLogit, {}),
    "survival": (fr.PenalizedPHReg, {"status": "died"}),
}


@dataclass(frozen=True)
class Study:
    """A recipe for data sets. Effects are standard deviations on the linear predictor."""

    response: str
    people: int
    #: The mean number of rows a person. It is uniform from 1 to twice this, less 1.
    rows: int
    curve: float
    number: float
    #: A random intercept's deviation, and a Gaussian response's own noise.
    person: float = 0.0
    noise: float = 1.0
    #: The normal correlation of one person's errors. It leaves each row's own model as it is.
    correlation: float = 0.0
    #: The correlation of a row's curve with its person's.
    shared: float = 0.85
    #: Whether a person has one response, which follows the person's curve.
    replicates: bool = False
    #: A count's variance is mean + extra * mean ** 2. A proportion's chance is beta, with a
    #: total of 1 / extra.
    extra: float = 0.0
    #: The deviation of the logs of the people's sampling weights.
    weights: float = 0.0

    @property
    def design(self) -> dict[str, str]:
        """The options that a user would state."""
        return ({"clusters": "who"} if self.rows > 1 else {}) | (
            {"sampling_weights": "w"} if self.weights else {}
        )

    @property
    def slope(self) -> float:
        """The effect of a row's x0. A replicate measures the person's curve with error."""
        if not self.replicates:
            return self.curve
        unseen = self.curve**2 * (1 - self.shared**2)
        # Zeger, Liang and Albert's (1988) factor for what a logit does not see.
        return self.curve * self.shared / np.sqrt(1 + 0.346 * unseen * (self.response == "class"))

    def independent(self) -> Study:
        """Return the same effects on as many rows, which need no design."""
        return replace(self, people=self.people * self.rows, rows=1, extra=0.0, weights=0.0)

    def draw(self, seed: int) -> fr.FunctionalData:
        rng = np.random.default_rng(seed)
        who = np.arange(self.people).repeat(rng.integers(1, 2 * self.rows, self.people))
        own, n = rough_curves(4, self.people, rng), len(who)
        x = self.shared * own[:, who] + np.sqrt(1 - self.shared**2) * rough_curves(4, n, rng)
        (a, errors), (b, effects) = (
            rng.standard_normal((2, n)),
            rng.standard_normal((2, self.people)),
        )
        if self.replicates:
            drawn = self._respond(self.curve * own[0] @ BUMP, effects, rng)
            scalars = {name: values[who] for name, values in drawn.items()}
        else:
            eta = self.curve * x[0] @ BUMP + self.number * a + self.person * effects[who]
            errors = (
                np.sqrt(self.correlation) * effects[who] + np.sqrt(1 - self.correlation) * errors
            )
            scalars = self._respond(eta, errors, rng)
        scalars |= {"a": a, "b": b[who], "who": who}
        scalars["w"] = rng.lognormal(9, self.weights, self.people)[who]
        curves = {name: (TIMES, values) for name, values in zip(CURVES, x, strict=True)}
        return fr.FunctionalData.from_arrays(curves, scalars=scalars)

    def model(self, data: fr.FunctionalData, more: str = "", **design: str) -> Any:
        kind, options = MODELS[self.response]
        return kind.from_formula(FORMULA + more, data, **options, **design)

    def _respond(
        self, eta: np.ndarray, errors: np.ndarray, rng: np.random.Generator
    ) -> dict[str, np.ndarray]:
        """``errors`` are standard normal."""
        n, extra = len(eta), self.extra or 1e-9
        match self.response:
            case "number":
                return {"y": eta + self.noise * errors}
            case "count":
                return {"y": rng.poisson(np.exp(2 + eta) * rng.gamma(1 / extra, extra, n))}
            case "proportion":
                trials, chances = rng.integers(10, 40, n), rng.beta(*expit([eta, -eta]) / extra)
                return {"y": rng.binomial(trials, chances) / trials, "trials": trials}
            case "class":
                return {"y": eta + logit(ndtr(errors)) > 0}
            case "ordered":
                return {"y": np.digitize(eta + logit(ndtr(errors)), [-1.5, 0, 1.5])}
        times, ends = -np.log(ndtr(errors)) * np.exp(-eta), rng.uniform(0, 4, n)
        return {"y": np.minimum(times, ends), "died": times <= ends}
