import cvxpy as cp
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from samples import GROUPS, arrays
from scipy.special import expit
from statsmodels.miscmodels.ordinal_model import OrderedModel

import funcreg as fr
from funcreg.exceptions import PerfectSeparationWarning

LEVEL, X = arrays(family="gaussian")
Y = np.digitize(LEVEL, [0.5, 2, 3.2])
Ordered = fr.PenalizedOrderedLogit


@pytest.mark.parametrize("classes", [2, 4])
def test_maximum_likelihood_is_statsmodels(classes):
    y, offset = np.minimum(Y, classes - 1), X[:, 8] / 3
    found = Ordered(y, np.column_stack([np.ones(150), X]), offset=offset).fit(0)
    expected = OrderedModel(y, X, offset, "logit").fit(method="newton", disp=False)
    assert_allclose(found.params, expected.params[:9], atol=1e-5)
    assert_allclose(
        found.thresholds,
        expected.model.transform_threshold_params(expected.params)[1:-1],
        atol=1e-5,
    )
    assert_allclose([found.llf, found.bic, found.df_model], [expected.llf, expected.bic, 9])
    assert_allclose(
        found.predict(X[:5], offset=offset[:5]),
        expected.predict(X[:5], offset=offset[:5]),
        atol=1e-5,
    )
    assert Ordered(y, X).fit(0).llnull == pytest.approx(
        np.bincount(y) @ np.log(np.bincount(y) / 150)
    )


def test_the_penalised_optimum_is_cvxpys():
    counts, lam = 1 + np.arange(150) % 3, 0.12
    shares = counts / counts.sum()
    centred = X - shares @ X
    slopes, cuts = cp.Variable(9), cp.Variable(3)
    eta, top, bottom = centred @ slopes, Y == 3, Y == 0
    loss = shares[~top] @ cp.logistic(eta[~top] - cuts[Y[~top]]) + shares[~bottom] @ cp.logistic(
        cuts[Y[~bottom] - 1] - eta[~bottom]
    )
    loss -= np.bincount(Y, shares)[1:3] @ cp.log(1 - cp.exp(-cp.diff(cuts)))
    scaled = cp.multiply(np.sqrt(shares @ centred**2), slopes)
    penalty = sum(np.sqrt(np.sum(j == GROUPS)) * cp.norm(scaled[j == GROUPS]) for j in range(4))
    cp.Problem(cp.Minimize(loss + lam * penalty)).solve(cp.CLARABEL)
    found = Ordered(Y, X, GROUPS, weights=counts).fit(lam, tol=1e-9)
    assert_allclose(found.params, slopes.value, atol=1e-4)
    assert_allclose(found.thresholds, cuts.value + shares @ X @ slopes.value, atol=1e-3)
    assert 0 < found.selected_variables.sum() < 4


def test_folds_are_scored_with_the_training_thresholds():
    train, test = np.arange(100), np.arange(100, 150)
    with pytest.warns(fr.exceptions.TuningWarning, match="best lambda is the smallest"):
        table = (
            Ordered(Y, X, GROUPS).fit([0.1, 0.02], criterion="cv", cv=[(train, test)]).path.table
        )
    expected = (
        Ordered(Y[train], X[train], GROUPS).fit(0.02).metrics(X[test], endog=Y[test])["log_loss"]
    )
    assert table["cv"][1] == pytest.approx(2 * expected, rel=1e-5)


def test_metrics_respect_the_order():
    result = Ordered(Y, X, GROUPS).fit(0.02)
    below = expit(result.thresholds.to_numpy() - result.predict(which="linear").to_numpy()[:, None])
    metrics = result.metrics()
    assert metrics["mae"] == pytest.approx(np.abs((below < 0.5).sum(axis=1) - Y).mean())
    assert metrics["ranked_probability_score"] == pytest.approx(
        np.mean((below - (Y[:, None] <= range(3))) ** 2)
    )
    assert_allclose(result.get_margeff().margeff.sum(axis=1), 0, atol=1e-9)


def test_the_order_comes_from_a_categorical_numbers_or_the_option():
    names = ["none", "mild", "bad", "worst"]
    frame, expected = (
        pd.DataFrame({"y": np.array(names)[Y], "x": X[:, 0]}),
        Ordered(10.5 * Y, X[:, 0]).fit(0),
    )
    typed = frame.assign(y=pd.Categorical(frame.y, names, ordered=True))
    for model in (
        Ordered.from_formula("y ~ 0 + x", typed),
        Ordered.from_formula("y ~ x", frame, order=names),
        Ordered.from_formula(f"C(y, levels={names}) ~ x", frame),
    ):
        assert model.classes == names
        assert_allclose(
            model.fit(0).thresholds[["none/mild", "mild/bad", "bad/worst"]], expected.thresholds
        )
    for data, order, message in [
        (frame, None, "no order"),
        (frame.astype({"y": "category"}), None, "no order"),
        (frame, names[1:], "lacks the classes 'none'"),
        (frame, names * 2, "each class once"),
    ]:
        with pytest.raises(ValueError, match=message):
            Ordered.from_formula("y ~ x", data, order=order)


def test_a_class_of_one_stays_in_every_fold_and_resample():
    model = Ordered(np.where(np.arange(150) == 0, 1.5, Y), X, GROUPS)
    with pytest.warns(fr.exceptions.TuningWarning, match="never held out"):
        result = model.fit(criterion="cv", rng=0)
    assert (np.diff(result.thresholds) > 0).all()
    assert result.bootstrap(5, retune=False, rng=0).n_fits == 5


def test_separation_is_finite_and_named():
    x = np.arange(30.0)
    with pytest.warns(PerfectSeparationWarning):
        result = Ordered(x // 10, x).fit(0)
    assert result.metrics()["accuracy"] == 1 and not result.converged
    assert Ordered(x // 10, x).fit_bayes(draws=100, rng=0).metrics()["accuracy"] > 0.9
