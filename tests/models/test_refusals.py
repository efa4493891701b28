"""Each bad formula, option or new row gets an error that names its cause."""

from functools import cache

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from samples import GROUPS, TIMES, arrays, curve_data, curve_parts, with_curve

import funcreg as fr
from funcreg import plotting
from funcreg.families import Binomial
from funcreg.sklearn import BasisTransformer
from funcreg.testing import check_penalty

DATA, (X, _, SCALARS) = curve_data(60), curve_parts(60)
Y, EXOG = arrays(60)
FRAME = pd.DataFrame(EXOG, columns=list("abcdefghi"))
DATES = pd.date_range("2020-01-01", periods=len(TIMES))
BASIS = fr.BSplineBasis(5, domain=(0, 10))
MNLogit, GLM = fr.PenalizedMNLogit, fr.PenalizedGLM


def formula(text, data=DATA, model=MNLogit, **options):
    return model.from_formula(text, data, **options)


def curves(values=X, times=TIMES):
    return with_curve(times, values, SCALARS["y"])


def on_two_grids(text):
    return formula(text, curve_data(60, w=(TIMES + 0.1, X)))


def array_model(**options):
    return MNLogit(Y, EXOG, GROUPS, **options)


def added(a, b):
    return np.asarray(a) + np.asarray(b)


@cache
def fit(text="y ~ fd(x)"):
    return formula(text).fit(0.05)


@cache
def array_fit():
    return MNLogit(Y, FRAME, GROUPS).fit(0.05)


def survival_fit():
    return formula("dose ~ age", model=fr.PenalizedPHReg).fit(0.05)


def rows_with(**columns):
    return SCALARS.assign(**columns)


FORMULAS = {
    "All observations are at one time": lambda: formula("y ~ fd(x)", curves(X[:, :1], [3])),
    "domain must be numbers": lambda: formula("y ~ fd(x, domain=('2020-01-01', '2020-02-01'))"),
    "missing value: fd.x, domain": lambda: formula("y ~ fd(x, domain=(20, 30))"),
    "windows must be numbers": lambda: formula("y ~ fd(x, windows=['2020-01-01'])"),
    "windows must be rising": lambda: formula("y ~ fd(x, windows=[6, 3])"),
    "nbasis=6 contradicts": lambda: formula("y ~ fd(x, 6, BASIS)"),
    "domain to fd.. or to": lambda: formula("y ~ fd(x, basis=BASIS, domain=(0, 10))"),
    '"fpca" takes no windows': lambda: formula("y ~ fd(x, basis='fpca', windows=3)"),
    "combined only if they have the same times": lambda: on_two_grids("y ~ fd(x + w)"),
    "Curves can be combined only": lambda: on_two_grids("y ~ fd(added(x, w))"),
    "Cannot code the categories": lambda: formula("y ~ C(site, Treatment('east'))"),
    "Unknown variable 'np.pi'": lambda: formula("y ~ np.pi"),
    "not valid Python": lambda: formula("y ~ age dose"),
    "This has 3 rows for 60 subjects": lambda: formula("y ~ I(age[:3])"),
    "C.. needs a scalar": lambda: formula("y ~ C(x)"),
    "vec.. needs at least one": lambda: formula("y ~ I(age * len(vec()))"),
    "Surv.. takes": lambda: formula("Surv(dose, type='left') ~ age", model=fr.PenalizedPHReg),
    "'v' must have one label a row": lambda: formula("y ~ age + (1 | v)"),
    "mean curve that is not flat": lambda: formula("y ~ fd(msc(x))", curves(X[:, [0] * 15])),
    "response must be one scalar": lambda: formula("v ~ age"),
    "outside its levels 'a', 'b'": lambda: formula("C(y, levels=['a', 'b']) ~ age"),
    "no rows to fit": lambda: formula("y ~ age", subset=np.zeros(60, bool)),
    "Every subject has a missing value": lambda: formula("y ~ age", rows_with(age=np.nan)),
    "In offset='sex / 2'": lambda: formula("level ~ age", model=GLM, offset="sex / 2"),
    "Unknown variable 'my dose'": lambda: formula("level ~ age", model=GLM, offset="my dose"),
}
OPTIONS = {
    "no label for the column 'x2'": lambda: MNLogit(Y, EXOG[:, :2], ["a", None]),
    "exog must be rows x columns": lambda: MNLogit(Y, EXOG.reshape(60, 3, 3)),
    "repeats the column names 'a'": lambda: MNLogit(Y, FRAME[["a", "a"]]),
    "one value a subject, not shape": lambda: MNLogit(EXOG, EXOG),
    "one number for each of the 4 terms": lambda: array_model(penalty_weights=[1, 2]),
    "weights sum to 1, but they count rows": lambda: array_model(weights=np.full(60, 1 / 60)),
    "one number a subject, not shape": lambda: array_model(weights=np.ones((60, 2))),
    "has no reference class": lambda: array_model(parameterization="symmetric", reference=0),
    "needs PenalizedMNLogit": lambda: GLM(Y, EXOG, penalty=fr.PairwiseLasso()),
    "Binomial needs two classes": lambda: formula("y ~ age", model=GLM, family=Binomial()),
    "a flat list of 1 to": lambda: array_model().fit([]),
    "cv_groups has missing": lambda: array_model().cross_validate(cv_groups=[1, 2, None] * 20),
    "60 fitted rows by position": lambda: array_model().cross_validate(cv=[([0, 1], [60])]),
    "rows that do not overlap": lambda: array_model().cross_validate(cv=[([0, 1], [1])]),
    "references is empty": lambda: array_fit().bootstrap(2, references=[]),
    "parameter of PairwiseLasso 'beta'": lambda: fr.PairwiseLasso().set_params(beta=1),
    "has a grid of alpha": lambda: fr.SparseGroupLasso().value(EXOG[:2], fr.Groups([2]), 1),
    "Each partition needs 4 labels": lambda: fr.datasets.simulate_curves(partitions=[[0, 1]]),
    "a curve's 15 columns": lambda: BasisTransformer(times=[0, 1]).fit(X),
    "Curve 1 has no obs": lambda: BasisTransformer(n_curves=2).fit(np.hstack([X, X * np.nan])),
    "n_curves=2 does not divide the 15": lambda: BasisTransformer(n_curves=2).fit(X),
}
NEW_ROWS = {
    "times are dates, but were numbers": lambda: fit().predict(curves(times=DATES)),
    "'x' needs a curve, as in training": lambda: fit().predict(rows_with(x=1.0)),
    "Unknown variable 'x'": lambda: fit().predict(SCALARS),
    "dates both in training and now": lambda: fit("y ~ age").predict({"age": DATES}),
    "bs.. was learned on": lambda: fit("y ~ bs(age, df=4)").predict({"age": [90.0]}),
    "lack the columns 'i'": lambda: array_fit().predict(FRAME.drop(columns="i")),
    "have 8 columns, but the model has 9": lambda: array_fit().predict(EXOG[:, 1:]),
    "response as endog=": lambda: array_fit().metrics(FRAME),
    "The model has no status": lambda: array_fit().metrics(status=Y > 0),
    "has the classes 7": lambda: array_fit().metrics(FRAME, endog=np.full(60, 7)),
    "No subject has both": lambda: array_fit().metrics(FRAME, endog=np.full(60, np.nan)),
    "classes must be a pair": lambda: fit().model.fit(0).coef_band("x", classes="a"),
    "times has missing values": lambda: survival_fit().predict_survival(times=[1, np.nan]),
}
PLOTS = {
    "no curves or vectors": lambda: plotting.plot_curves(
        fr.FunctionalData.from_arrays(scalars=SCALARS)
    ),
    "by='v' must be a number": lambda: plotting.plot_curves(DATA, by="v"),
    "'age' is a scalar": lambda: plotting.plot_curves(DATA, ["age"]),
    "3 panels, but ax holds 2": lambda: plotting.plot_curves(DATA, ax=plt.subplots(2)[1]),
    "No subject has the curve": lambda: plotting.plot_smooths(fit(), "x", curves(X * np.nan)),
    "has the curve of 'x'": lambda: plotting.plot_contributions(fit(), "x", curves(X * np.nan)),
    "not name a curve with windows": lambda: plotting.plot_windows(fit(), "x"),
    "Unknown alpha 0.3": lambda: plotting.plot_path(array_model().fit(n_lams=5), alpha=0.3),
    "no path to draw": lambda: plotting.plot_path(array_model(penalty=fr.Lasso()).fit(0.1)),
}
VALUE_ERRORS = FORMULAS | OPTIONS | NEW_ROWS | PLOTS
TYPE_ERRORS = {
    "This needs classes, but the family": lambda: GLM(Y, EXOG).fit(0.1).bootstrap(references="all"),
    "formula must be a string": lambda: formula(["y", "x"]),
    "family must be an instance": lambda: GLM(Y, EXOG, family="poisson"),
    "instance of funcreg.Penalty": lambda: check_penalty(fr.Lasso),
    "a result or a cross-validation, not": lambda: plotting.plot_predictions(array_model()),
}


@pytest.fixture(autouse=True)
def closed_figures():
    yield
    plt.close("all")


@pytest.mark.parametrize("message", VALUE_ERRORS)
def test_a_bad_value(message):
    with pytest.raises(ValueError, match=message):
        VALUE_ERRORS[message]()


@pytest.mark.parametrize("message", TYPE_ERRORS)
def test_a_wrong_type(message):
    with pytest.raises(TypeError, match=message):
        TYPE_ERRORS[message]()


def test_msc_takes_no_options():
    with pytest.raises((TypeError, ValueError), match=r"msc\(\) takes one curve"):
        formula("y ~ fd(msc(x, 2))")


def test_saving_into_a_folder_that_does_not_exist(tmp_path):
    with pytest.raises(FileNotFoundError, match=r"folder .*absent does not exist"):
        array_fit().save(tmp_path / "absent" / "model.funcreg")
