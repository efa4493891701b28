"""Seeded data for the tests."""

import contextlib
import warnings

import numpy as np
import pandas as pd
import patsy

import funcreg as fr

GROUPS = np.array([0, 0, 0, 1, 1, 2, 3, 3, 3])
TIMES = np.linspace(0, 10, 15)


class Exponential(fr.families.Family):
    """A family of a user's own."""

    def loss(self, y, eta):
        return (y * np.exp(-eta) + eta - np.log(y) - 1)[0]

    def gradient(self, y, eta):
        return 1 - y * np.exp(-eta)

    def curvature(self, y, eta):
        return y * np.exp(-eta)

    def mean(self, eta):
        return np.exp(eta)


def yeast_formula(options="nbasis=4, smoothing=0"):
    curves = " + ".join(f"fd({name}, {options})" for name in ("alpha", "cdc15", "cdc28", "elu"))
    return f"phase ~ vec(cln3) + vec(clb2) + {curves}"


def arrays(n=150, classes=3, seed=0, family="multinomial"):
    """Return y and correlated columns in unlike units. Of GROUPS, only 0 and 1 matter."""
    rng = np.random.default_rng(seed)
    z = rng.standard_normal((n, len(GROUPS))) + 0.6 * rng.standard_normal((n, 1))
    eta = z[:, :5] @ (0.6 * rng.standard_normal((5, classes)))
    y = {
        "multinomial": (eta + rng.gumbel(size=eta.shape)).argmax(axis=1),
        "gaussian": 2 + eta[:, 0] + rng.standard_normal(n),
        "binomial": (eta[:, 0] + rng.logistic(size=n) > 0).astype(int),
        "poisson": rng.poisson(np.exp(0.5 + 0.4 * eta[:, 0])),
    }[family]
    return y, z * rng.uniform(0.5, 3, len(GROUPS)) + rng.uniform(-2, 2, len(GROUPS))


def people(count=50, rows=4, seed=0):
    """Return several rows a person, with each kind of response. Only ``a`` and ``effect`` matter.

    ``b`` belongs to the person, raters are crossed with people, and ``w`` is a survey weight.
    """
    rng = np.random.default_rng(seed)
    who = np.arange(count).repeat(rng.integers(2, 2 * rows - 1, count))
    (a, c, d), (b, effect) = rng.normal(size=(3, len(who))), rng.normal(size=(2, count))[:, who]
    eta, n = a + effect, len(who)
    columns = {"row": range(n), "who": who, "rater": np.arange(n) % 5, "effect": effect}
    return pd.DataFrame(
        columns
        | {
            "a": a,
            "b": b,
            "c": c,
            "d": d,
            "w": rng.lognormal(8, 0.7, n),
            "number": eta + rng.normal(size=n),
            "count": rng.poisson(np.exp(2 + 0.7 * eta)),
            "label": np.array(["a", "b", "c"])[
                (np.outer(eta, [0, 1, 2]) + rng.gumbel(size=(n, 3))).argmax(axis=1)
            ],
            "grade": np.digitize(1.5 * eta + rng.logistic(size=n), [-1, 1]),
            "time": np.exp(-eta) * rng.exponential(size=n),
            "died": rng.random(n) < 0.8,
        }
    )


def curve_parts(n=120, seed=0):
    """Return the values of curves x (informative) and w (noise) on TIMES, and scalars."""
    rng = np.random.default_rng(seed)
    shapes = np.array([np.ones(len(TIMES)), np.sin(TIMES / 2), np.cos(TIMES / 1.5), TIMES / 5 - 1])
    scores = rng.standard_normal((2, n, 4))
    x, w = scores @ shapes + 0.2 * rng.standard_normal((2, n, len(TIMES)))
    age = rng.uniform(20, 60, n)
    eta = np.column_stack([0 * age, 1.5 * scores[0, :, 1], scores[0, :, 0] + (age - 40) / 15])
    scalars = {
        "y": np.array(["a", "b", "c"])[(eta + rng.gumbel(size=eta.shape)).argmax(axis=1)],
        "level": eta[:, 1] + 0.3 * rng.standard_normal(n),
        "age": age,
        "dose": rng.lognormal(size=n),
        "sex": rng.choice(["f", "m"], n),
        "site": rng.choice(["north", "south", "west"], n),
    }
    return x, w, pd.DataFrame(scalars)


def curve_data(n=120, seed=0, **curves):
    x, w, scalars = curve_parts(n, seed)
    vector = np.random.default_rng(seed + 1).standard_normal((n, 2))
    curves = {"x": (TIMES, x), "w": (TIMES, w)} | curves
    return fr.FunctionalData.from_arrays(curves, {"v": vector}, scalars)


def fit_formula(formula, data, lam=0.02, **options):
    options.setdefault("penalty", fr.SparseGroupLasso(0.5))
    return fr.PenalizedMNLogit.from_formula(formula, data, **options).fit(lam, tol=1e-9)


@contextlib.contextmanager
def ignoring(match, category=fr.exceptions.TuningWarning):
    """Allow a warning that only some cases give. If it always comes, use ``pytest.warns``."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", f".*(?:{match})", category)
        yield


def spectra(n, seed):
    """Return times, curves with narrow peaks, and three classes that set the second's height."""
    rng, t, y = np.random.default_rng(seed), np.linspace(0, 1, 200), np.arange(n) % 3
    peaks = np.exp(-0.5 * ((t - np.array([[0.1], [0.3], [0.55], [0.75], [0.95]])) / 0.014) ** 2)
    heights = (
        np.array([2, 1, 4, 2, 3]) + 0.06 * rng.normal(size=(n, 5)) + np.outer(y, [0, 0.4, 0, 0, 0])
    )
    return t, heights @ peaks + 0.2 * rng.normal(size=(n, 1)) + 0.01 * rng.normal(size=(n, 200)), y


def bursts(n, seed, points=120):
    """Return times, noise that has a burst of ripples anywhere in class 1, and the classes."""
    rng, t, y = np.random.default_rng(seed), np.arange(float(points)), np.arange(n) % 2
    lag = t - rng.uniform(15, points - 15, (n, 1))
    ripples = np.exp(-0.5 * (lag / 5) ** 2) * np.sin(1.2 * lag + rng.uniform(0, 6.3, (n, 1)))
    return t, 2 * y[:, None] * ripples + 0.3 * rng.normal(size=(n, points)), y


def with_curve(times, values, y, **scalars):
    return fr.FunctionalData.from_arrays({"x": (times, values)}, scalars={"y": y, **scalars})


def mixtures(n, seed, trace=0.01, noise=1e-4, points=160):
    """Return times, spectra with a trace of an analyte under large bands, and its amount."""
    rng, t = np.random.default_rng(seed), np.linspace(1100, 2500, points)
    bands = np.exp(-0.5 * ((t - np.array([[1300], [1550], [1850], [2100], [2350]])) / 110) ** 2)
    amount, peak = rng.uniform(size=n), np.exp(-0.5 * ((t - 1700) / 18) ** 2)
    baseline = rng.normal(0, 0.3, (n, 1)) + rng.normal(0, 0.2, (n, 1)) * (t - 1800) / 700
    x = rng.uniform(size=(n, 5)) @ bands + baseline + trace * np.outer(amount, peak)
    return t, x + noise * rng.normal(size=x.shape), amount + 0.003 * rng.normal(size=n)


@patsy.stateful_transform
class above_least:
    """A user's own stateful transform."""

    def memorize_chunk(self, x):
        self.least = np.min(x)

    def memorize_finish(self):
        pass

    def transform(self, x):
        return x - self.least


class RidgedLasso(fr.Penalty):
    """Drop single coefficients, and shrink the rest: lam * w * (|b| + b^2 / 2)."""

    def value(self, coef, groups, lam):
        weights = groups.expand(groups.weights)[:, None]
        return lam * np.sum(weights * (np.abs(coef) + coef**2 / 2))

    def prox(self, coef, groups, lam, step):
        cut = step * lam * groups.expand(groups.weights)[:, None]
        return np.sign(coef) * np.maximum(np.abs(coef) - cut, 0) / (1 + cut)


PERCENT = np.linspace(0, 100, 21)


def walks(seed=0, people=12, each=6, gaps=0.0):
    """Return curves at PERCENT, and their scalars. A soft shoe adds a bump, and speed a wave."""
    rng, walker = np.random.default_rng(seed), np.arange(people).repeat(each)
    table = pd.DataFrame({"walker": walker, "speed": rng.normal(1.3, 0.3, len(walker))})
    table["shoe"] = np.resize(["bare", "hard", "soft"], len(walker))
    table["group"] = np.where(walker < 0.4 * people, "pain", "control")
    waves = np.cos(np.outer(np.arange(4), PERCENT) * np.pi / 100)
    y = (rng.normal(size=(people, 4))[walker] + rng.normal(size=(len(walker), 4)) / 2) @ waves
    y += np.outer(table["shoe"] == "soft", 3 * np.exp(-(((PERCENT - 40) / 15) ** 2)))
    y += np.outer(table["speed"], waves[1]) + rng.normal(size=y.shape) / 10
    return np.where(rng.random(y.shape) < gaps, np.nan, y), table


def as_curves(y, table, times=PERCENT, **others):
    curves = {name: (times, one) for name, one in {"y": y, **others}.items()}
    return fr.FunctionalData.from_arrays(curves, scalars=table.reset_index(drop=True))


def fit_curves(formula, y, table, smooth=None, times=PERCENT, **options):
    model = fr.CurveResponseGLM.from_formula(formula, as_curves(y, table, times), **options)
    return model.fit(smooth)
