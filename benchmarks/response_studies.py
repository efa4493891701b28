"""Simulated studies whose response is a curve. Each takes a generator and its effect's size."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from scipy.special import expit, ndtr

import funcreg as fr

TIMES = np.linspace(0, 1, 101)


class Study(NamedTuple):
    """The term ``x`` is tested. Its last level, or its slope, adds `bump` times the size."""

    formula: str
    data: fr.FunctionalData
    family: Any = None
    #: From the module ``spm1d.stats`` to its test of the same data.
    peer: Callable[[Any], Any] | None = None


def bump(t: np.ndarray) -> np.ndarray:
    return np.exp(-(((t - 0.4) / 0.15) ** 2))


def mean_curve(t: np.ndarray) -> np.ndarray:
    return 2 * np.sin(2 * np.pi * t)


def noise(rng: np.random.Generator, n: int, length: float = 0.1) -> np.ndarray:
    """Return normal curves of variance one: smoothed white noise, or with no length white."""
    if not length:
        return rng.normal(size=(n, len(TIMES)))
    kernel = np.exp(-(((TIMES[:, None] - np.linspace(-0.3, 1.3, 161)) / length) ** 2))
    return rng.normal(size=(n, 161)) @ (kernel / np.linalg.norm(kernel, axis=1)[:, None]).T


def pack(y: np.ndarray, **scalars: np.ndarray) -> fr.FunctionalData:
    return fr.FunctionalData.from_arrays({"y": (np.linspace(0, 1, y.shape[1]), y)}, scalars=scalars)


def two_sample(stats: Any, y: np.ndarray, x: np.ndarray, equal_var: bool = True) -> Any:
    return stats.ttest2(y[x == 1], y[x == 0], equal_var=equal_var).inference(0.05, two_tailed=True)


def groups(
    rng: np.random.Generator,
    size: float,
    counts: tuple[int, ...],
    length: float = 0.1,
    first: float = 1.0,
    real: np.ndarray | None = None,
) -> Study:
    """Independent curves. The first group's deviation is ``first``; ``real`` curves are drawn."""
    x = np.arange(len(counts)).repeat(counts)
    if real is None:
        y = mean_curve(TIMES) + noise(rng, len(x), length) * np.where(x, 1, first)[:, None]
    else:
        y = real[rng.choice(len(real), len(x), replace=False)] / real.std(axis=0).mean()
    y = y + size * np.outer(x == x.max(), bump(np.linspace(0, 1, y.shape[1])))

    def peer(stats: Any) -> Any:
        if len(counts) > 2:
            return stats.anova1(y, x, equal_var=True).inference(0.05)
        return two_sample(stats, y, x, equal_var=first == 1)

    return Study("y ~ C(x)", pack(y, x=x), peer=peer)


def within(rng: np.random.Generator, size: float, people: int, levels: int) -> Study:
    person, x = np.divmod(np.arange(people * levels), levels)
    y = mean_curve(TIMES) + 2 * noise(rng, people, 0.2)[person] + noise(rng, len(x))
    y += size * np.outer(x == x.max(), bump(TIMES))

    def peer(stats: Any) -> Any:
        if levels > 2:
            return stats.anova1rm(y, x, person, equal_var=True).inference(0.05)
        return stats.ttest_paired(y[x == 1], y[x == 0]).inference(0.05, two_tailed=True)

    return Study("y ~ C(x) + (1 | person)", pack(y, x=x, person=person), peer=peer)


def line(rng: np.random.Generator, size: float) -> Study:
    x = rng.normal(size=20)
    y = mean_curve(TIMES) + noise(rng, 20) + size * np.outer(x, bump(TIMES))
    return Study(
        "y ~ x", pack(y, x=x), peer=lambda s: s.regress(y, x).inference(0.05, two_tailed=True)
    )


def trials(rng: np.random.Generator, people: int) -> tuple[np.ndarray, np.ndarray]:
    """Return the person and the noise of 5 to 39 trials each."""
    person = np.arange(people).repeat(rng.integers(5, 40, people))
    return person, noise(rng, people, 0.2)[person] + noise(rng, len(person), 0.03)


def slopes(rng: np.random.Generator, size: float, people: int, random: str) -> Study:
    person, y = trials(rng, people)
    x, own = rng.normal(size=len(y)), noise(rng, people) * np.exp(-(((TIMES - 0.4) / 0.2) ** 2))
    y += mean_curve(TIMES) + x[:, None] * (own[person] + size * bump(TIMES))
    return Study(f"y ~ x + ({random} | person)", pack(y, x=x, person=person))


def between(rng: np.random.Generator, size: float, gaps: bool) -> Study:
    person, y = trials(rng, 12)
    y += mean_curve(TIMES) + size * np.outer(person % 2, bump(TIMES))
    starts = rng.uniform(-0.2, 1, (len(y), 1))
    y[gaps & (starts < TIMES) & (starts + 0.3 > TIMES)] = np.nan
    return Study("y ~ C(x) + (1 | person)", pack(y, x=person % 2, person=person))


def uneven_people(rng: np.random.Generator, size: float) -> Study:
    person = np.arange(24).repeat(5)
    x = person >= 6
    y = noise(rng, 24)[person] * np.where(x, 1, 3)[:, None] + 2 * noise(rng, 120, 0.03)
    return Study(
        "y ~ x + (1 | person)", pack(y + size * np.outer(x, bump(TIMES)), x=x, person=person)
    )


def factorial(rng: np.random.Generator, size: float) -> Study:
    x, other = np.divmod(np.arange(4).repeat([5, 12, 16, 7]), 2)
    y = noise(rng, 40) * (1 + other)[:, None] + np.outer(other, mean_curve(TIMES))
    y += size * np.outer(x, bump(TIMES))
    return Study("y ~ C(x) * C(other)", pack(y, x=x, other=other))


def concurrent(rng: np.random.Generator, size: float) -> Study:
    person, y = trials(rng, 8)
    x = noise(rng, len(y), 0.05) + noise(rng, 8)[person]
    y += x * (0.3 * noise(rng, 8)[person] + size * bump(TIMES))
    curves = {"y": (TIMES, y), "x": (TIMES, x)}
    data = fr.FunctionalData.from_arrays(curves, scalars={"person": person})
    return Study("y ~ x + (x | person)", data)


def discrete(
    rng: np.random.Generator, size: float, family: Any, people: int, each: int, rare: bool = False
) -> Study:
    """The noise changes each curve's mean, but not the population's, so the effect is known.

    If events are ``rare`` at some times, people differ so much that a few have most of them.
    """
    person = np.arange(people).repeat(each)
    x = np.arange(len(person)) % 2
    base, shared, spread = (
        (mean_curve(TIMES) - 2, 0.75, 1.2) if rare else (mean_curve(TIMES) / 4, 0.5, 0.5)
    )
    eta = base + size * np.outer(x, bump(TIMES))
    latent = np.sqrt(shared) * noise(rng, people)[person]
    latent += np.sqrt(1 - shared) * noise(rng, len(x), 0.05)
    if isinstance(family, fr.families.Poisson):
        y = rng.poisson(np.exp(1 + eta + spread * latent - spread**2 / 2))
    else:
        y = ndtr(latent) < expit(eta - 0.5)
    formula = "y ~ C(x)" + " + (1 | person)" * (each > 1)
    return Study(formula, pack(1.0 * y, x=x, person=person), family)


def sparse(rng: np.random.Generator, size: float, n: int, points: int, paired: bool) -> Study:
    """Each curve has its own uniform times, and white noise beside the smooth."""
    x, person = np.arange(n) % 2, np.arange(n) // (1 + paired)
    smooth = noise(rng, n, 0.2) + 2 * paired * noise(rng, n, 0.3)[person]
    times = np.sort(rng.random((n, points)), axis=1)
    y = np.array([np.interp(own, TIMES, one) for own, one in zip(times, smooth, strict=True)])
    y += mean_curve(times) + size * x[:, None] * bump(times) + rng.normal(size=y.shape) / 2
    curves = {"y": (list(times), list(y))}
    data = fr.FunctionalData.from_arrays(curves, scalars={"x": x, "person": person})
    return Study("y ~ C(x)" + " + (1 | person)" * paired, data)


def schedules(rng: np.random.Generator, size: float) -> Study:
    """One group has two more visits while the mean still bends. Each visit is a little late."""
    x = np.arange(40) % 2
    weeks = [np.array([0, 4, 8, 12] if one else [0, 1, 2, 4, 8, 12]) for one in x]
    times = [(one + rng.uniform(0, 0.3, len(one))) / 12.3 for one in weeks]
    y = [
        size * one * bump(t) - 20 * np.exp(-4 * t) + rng.normal() + 0.6 * rng.normal(size=len(t))
        for one, t in zip(x, times, strict=True)
    ]
    return Study("y ~ C(x)", fr.FunctionalData.from_arrays({"y": (times, y)}, scalars={"x": x}))


def skewed(
    rng: np.random.Generator, size: float, counts: tuple[int, int], bend: Callable = np.exp
) -> Study:
    x = np.arange(2).repeat(counts)
    y = bend(noise(rng, len(x))) + size * np.outer(x, bump(TIMES))
    return Study("y ~ C(x)", pack(y, x=x), peer=partial(two_sample, y=y, x=x))


_BINARY = partial(discrete, family=fr.families.Binomial())
_COUNTS = partial(discrete, family=fr.families.Poisson())
#: Each design, and the size of the effect that it is given for its power and coverage.
DESIGNS: dict[str, tuple[Callable[..., Study], float]] = {
    "two groups of 6": (partial(groups, counts=(6, 6)), 2.0),
    "two groups of 6, white noise": (partial(groups, counts=(6, 6), length=0), 2.0),
    "two groups of 15": (partial(groups, counts=(15, 15)), 1.2),
    "6 beside 18": (partial(groups, counts=(6, 18)), 1.5),
    "three groups of 10": (partial(groups, counts=(10, 10, 10)), 1.4),
    "10 pairs": (partial(within, people=10, levels=2), 1.6),
    "12 people in three conditions": (partial(within, people=12, levels=3), 1.3),
    "a number, 20 curves": (line, 0.8),
    "8 beside 24, thrice as variable": (partial(groups, counts=(8, 24), first=3), 4.0),
    "the same with people: 6 beside 18": (uneven_people, 5.0),
    "lognormal, two groups of 15": (partial(skewed, counts=(15, 15)), 2.0),
    "lognormal, 8 beside 30": (partial(skewed, counts=(8, 30)), 2.0),
    "mostly at a floor, 10 beside 30": (
        partial(skewed, counts=(10, 30), bend=partial(np.maximum, 0.5)),
        0.5,
    ),
    "unbalanced 2 x 2, unequal variances": (factorial, 1.8),
    "5 people, slopes vary, `(x \\| person)`": (partial(slopes, people=5, random="x"), 3.0),
    "5 people, slopes vary, `(1 \\| person)`": (partial(slopes, people=5, random="1"), 3.0),
    "12 people, slopes vary, `(x \\| person)`": (partial(slopes, people=12, random="x"), 1.0),
    "12 people, slopes vary, `(1 \\| person)`": (partial(slopes, people=12, random="1"), 1.0),
    "12 people in two groups": (partial(between, gaps=False), 2.2),
    "the same, with gaps": (partial(between, gaps=True), 2.2),
    "8 people, a curve on the right": (concurrent, 0.5),
    "0/1, 60 curves": (partial(_BINARY, people=60, each=1), 2.0),
    "0/1, 10 people x 20": (partial(_BINARY, people=10, each=20), 1.2),
    "rare 0/1, 12 people x 20": (partial(_BINARY, people=12, each=20, rare=True), 1.5),
    "rare counts, 30 pairs": (partial(_COUNTS, people=30, each=2, rare=True), 1.2),
    "counts, 20 curves": (partial(_COUNTS, people=20, each=1), 0.9),
    "counts, 10 people x 10": (partial(_COUNTS, people=10, each=10), 0.5),
    "5 points a curve, 200 curves": (partial(sparse, n=200, points=5, paired=False), 0.8),
    "5 points a curve, 60 curves": (partial(sparse, n=60, points=5, paired=False), 1.5),
    "4 or 6 visits, at other points in each group": (schedules, 1.5),
    "40 ragged points, 15 pairs": (partial(sparse, n=30, points=40, paired=True), 1.5),
}
