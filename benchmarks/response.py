"""A curve as the response: error rates and power beside spm1d, coverage, speed and memory.

Usage: python -m benchmarks.response [folder of public sets]
"""

from __future__ import annotations

import sys
import warnings
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import spm1d
import statsmodels.formula.api as smf
from spm1d.stats._datachecks import SPM1DError

import funcreg as fr

from .common import best_time, peak_bytes, print_machine, print_table, repeated
from .response_studies import DESIGNS, TIMES, Study, bump, groups, mean_curve, noise, pack

REPEATS = 1000
#: For the smoothed designs and the bands of new curves, which take longer.
FEWER_REPEATS = 300
PHOTOMETRY = "Y ~ lick_rate_050 + trial + session + (lick_rate_050 | id)"
#: lme4's estimate and standard error by REML, at some positions in each set's times.
LME4 = {
    ("dti", "Y ~ case + sex + (1 | ID)", "case"): {
        9: (-0.0352, 0.0115), 49: (-0.0449, 0.0096), 71: (-0.0854, 0.0120)
    },
    ("photometry_lick", PHOTOMETRY, "lick_rate_050"): {
        2: (0.0181, 0.0153), 9: (0.0030, 0.0138), 14: (0.4999, 0.1859), 24: (-0.3103, 0.1170)
    },
}  # fmt: skip


def fit(formula: str, data: fr.FunctionalData, family: Any = None) -> fr.CurveResponseResults:
    return fr.CurveResponseGLM.from_formula(formula, data, family=family).fit()


def trial(design: Callable[..., Study], size: float, seed: int) -> list[float]:
    """Say if we, and then spm1d, find a window with no effect and with one, and if we cover it."""
    ours, theirs = [], []
    for k, effect in enumerate((0, size)):
        study = design(np.random.default_rng([seed, k]), effect)
        result = fit(study.formula, study.data, study.family)
        ours.append(len(result.windows("x")) > 0)
        try:
            theirs.append(study.peer(spm1d.stats).h0reject if study.peer else np.nan)
        except SPM1DError:  # it refuses a time at which some group does not vary
            theirs.append(np.nan)
    band = result.effect("x")
    has_last = [
        label == "slope" or label[0] == band["contrast"].values[-1][0]
        for label in band["contrast"].values
    ]
    truth = size * np.outer(has_last, bump(band["time"].values))
    return [
        ours[0],
        theirs[0],
        ours[1],
        theirs[1],
        not ((truth < band["lower"]) | (truth > band["upper"])).any(),
    ]


def shares(label: str, run: Callable[[int], Any], repeats: int) -> list[str]:
    means = pd.DataFrame(repeated(run, repeats)).mean()
    return [label, *("" if np.isnan(one) else f"{one:.3f}" for one in means)]


def new_curves(people: int, each: int, kind: str, seed: int) -> list[float]:
    """Return the share of 200 new people's curves that the band holds: all, and in each group."""
    rng, count = np.random.default_rng(seed), people * each
    person = np.append(np.arange(people).repeat(each), people + np.arange(200))
    x, y = person % 2, noise(rng, people + 200)[person] + noise(rng, len(person), 0.05)
    y *= (0.2 + np.sin(np.pi * TIMES)) * (1 + 2 * (kind == "uneven") * x)[:, None]
    y = (np.exp(y / 2) if kind == "skewed" else y) + mean_curve(TIMES) + np.outer(x, bump(TIMES))
    y = 1.0 * rng.poisson(np.exp(1.5 + y / 3)) if kind == "counts" else y
    y[(kind == "sparse") & (rng.random(y.shape).argsort(axis=1) >= 5)] = np.nan
    data = pack(y[:count], x=x[:count], person=person[:count])
    family = fr.families.Poisson() if kind == "counts" else None
    result = fit("y ~ C(x)" + " + (1 | person)" * (each > 1), data, family)
    band = result.get_prediction({"x": [0, 1]}).to_dataset()
    lower, upper = (band[f"obs_ci_{side}"].values[x[count:]] for side in ("lower", "upper"))
    held = (np.isnan(y[count:]) | ((lower <= y[count:]) & (y[count:] <= upper))).all(axis=1)
    return [held.mean(), *(held[x[count:] == one].mean() for one in (0, 1))]


def growth() -> Iterator[list[str]]:
    """Time two groups and a number, for independent whole curves and for people with gaps."""
    for label, formula, gaps in (
        ("independent, no gaps", "y ~ C(x) + z", 0.0),
        ("10 a person, 10% gaps", "y ~ C(x) + z + (z | person)", 0.1),
    ):
        seconds = []
        for n, points in (500, 1000), (5000, 100), (5000, 1000):
            rng, person = np.random.default_rng(0), np.arange(n) // 10
            y = rng.normal(size=(n, points)) + rng.normal(size=(n, 1))[person]
            y[rng.random(y.shape) < gaps] = np.nan
            data = pack(y, x=person % 2, z=rng.normal(size=n), person=person)
            seconds.append(
                best_time(lambda data=data, formula=formula: fit(formula, data).summary(), 2)[0]
            )
        peak = peak_bytes(lambda data=data, formula=formula: fit(formula, data).summary())
        ratios = (f"{seconds[2] / one:.1f}" for one in seconds[:2])
        yield [label, f"{seconds[2]:.1f}", *ratios, f"{peak / y.nbytes:.1f}"]


def public_set(folder: Path, name: str) -> fr.FunctionalData:
    arrays = dict(np.load(folder / f"{name}.npz"))
    curves = {"Y": (arrays.pop("t"), arrays["Y"])}
    scalars = {name: one for name, one in arrays.items() if one.ndim == 1}
    return fr.FunctionalData.from_arrays(curves, scalars=scalars)


def real_studies(folder: Path) -> None:
    for name, formula in (
        ("arch_paired", "Y ~ condition + (1 | pair)"),
        ("erp_alcohol", "Y ~ group + (1 | subject)"),
    ):
        result = fit(formula, public_set(folder, name))
        print(f"\n{name}", result.anova(), result.windows()[["start", "end"]].values, sep="\n")
    for (name, formula, column), figures in LME4.items():
        ours = fit(formula, public_set(folder, name)).params.sel(column=column).values
        gaps = [f"{abs(ours[k] - theirs) / error:.2f}" for k, (theirs, error) in figures.items()]
        print(f"\n{name}: from lme4's estimates, in its standard errors:", *gaps)

    data = public_set(folder, "photometry_lick")
    tables = [data.scalars.assign(Y=one) for one in data["Y"].values.T]
    mixed = partial(smf.mixedlm, PHOTOMETRY.partition(" + (")[0], groups="id")
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        theirs = best_time(
            lambda: [mixed(one, re_formula="~lick_rate_050").fit() for one in tables], 1
        )[0]
    ours = best_time(lambda: fit(PHOTOMETRY, data).summary())[0]
    print(f"photometry_lick: {ours:.2f} s, MixedLM {theirs:.1f} s, {theirs / ours:.0f} times")


def main(folder: Path | None) -> None:
    print_machine()
    designs = dict(DESIGNS)
    for name in ("knee_pain_sex", "muscle_forces", "dti") if folder else ():
        curves = pd.DataFrame(np.load(folder / f"{name}.npz")["Y"]).dropna().to_numpy()
        for counts in (12, 12), (6, 18):
            design = partial(groups, counts=counts, real=curves)
            designs[f"real curves, {counts[0]} and {counts[1]}: {name}"] = design, 1.4
    print_table(
        ["Design", "False windows", "spm1d's", "Power", "spm1d's", "Coverage"],
        (
            shares(label, partial(trial, *one), FEWER_REPEATS if "points" in label else REPEATS)
            for label, one in designs.items()
        ),
    )
    cases = [(20, 1, "normal"), (60, 1, "normal"), (60, 1, "skewed"), (60, 1, "uneven")]
    cases += [(60, 1, "counts"), (200, 1, "sparse"), (10, 20, "normal"), (20, 10, "normal")]
    print_table(
        ["People x curves", "New curves held", "In the first group", "In the second"],
        (
            shares("{} x {}, {}".format(*one), partial(new_curves, *one), FEWER_REPEATS)
            for one in cases
        ),
    )
    header = ["5,000 x 1,000", "Seconds", "Over a tenth of the curves", "Of the points", "Memory"]
    print_table(header, growth())
    if folder:
        real_studies(folder)


if __name__ == "__main__":
    main(Path(sys.argv[1]) / "responses" if sys.argv[1:] else None)
