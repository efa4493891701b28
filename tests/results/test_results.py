import csv
import io

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from samples import GROUPS, TIMES, Exponential, arrays, curve_data, curve_parts, fit_formula
from scipy.integrate import simpson
from sklearn import metrics
from statsmodels.iolib.summary import Summary

import funcreg as fr

FORMULA = "y ~ fd(x, nbasis=4, smoothing=0) + fd(w, nbasis=4) + age"


@pytest.fixture(scope="module")
def result():
    return fit_formula(FORMULA, curve_data(), 0.06, reference="b")


def test_shapes_and_labels(result):
    assert list(result.params.index[:3]) == ["Intercept", "x[0]", "x[1]"]
    assert list(result.params.columns) == ["a", "c"]
    assert result.selected_variables.to_dict() == {"x": True, "w": False, "age": True}
    assert list(result.selected_boundaries.index) == [("a", "b"), ("b", "c")]
    assert list(result.selected_boundaries["age"]) == list(result.params.loc["age"] != 0)
    assert result.coef_function("x").dims == ("time", "class")
    linear = result.predict(which="linear")
    assert (linear["b"] == 0).all()
    assert_allclose(linear[["a", "c"]], result.model.exog @ result.params)
    assert result.llf == pytest.approx(-120 * result.metrics()["log_loss"])


def test_metrics_on_new_data(result):
    new = curve_data(seed=5)
    y, labels, found = new["y"].values, result.classify(new), result.metrics(new)
    assert found["accuracy"] == pytest.approx(metrics.accuracy_score(y, labels))
    assert found["balanced_accuracy"] == pytest.approx(metrics.balanced_accuracy_score(y, labels))
    assert found["macro_f1"] == pytest.approx(metrics.f1_score(y, labels, average="macro"))
    assert found["log_loss"] == pytest.approx(metrics.log_loss(y, result.predict(new)))
    assert_allclose(result.pred_table(new), metrics.confusion_matrix(y, labels))


def test_a_curves_marginal_effect_is_the_response_to_a_nudge(result):
    t = np.linspace(0, 10, 401)
    nudged = curve_data(x=(TIMES, curve_parts()[0] + 1e-6 * TIMES**2))
    change = (result.predict(nudged) - result.predict()).mean() / 1e-6
    effect = result.get_margeff().function("x", t).values
    assert_allclose(simpson(effect * t[:, None] ** 2, x=t, axis=0), change, rtol=1e-3)


def test_tidy_tables(result):
    params = result.tidy().set_index(["parameter", "class"])
    assert params.loc[("age", "c"), "estimate"] == result.params.loc["age", "c"]
    assert params.loc[("x[2]", "a"), "term"] == "x"
    boundaries = result.tidy("boundaries").pivot(index=["class", "versus"], columns="term")
    assert boundaries["selected"][["x", "w", "age"]].equals(result.selected_boundaries)
    assert result.tidy("variables")["selected"].sum() == 2
    assert result.tidy("functions").shape == (2 * 101 * 2, 4)
    assert result.tidy("fit")["bic"].item() == result.bic


def test_the_summary_shows_the_fit_the_tuning_and_the_selection():
    result = fr.PenalizedMNLogit.from_formula(FORMULA, curve_data()).fit()
    summary = result.summary()
    assert isinstance(summary, Summary)
    for text in (str(summary), summary.as_html(), summary.as_latex(), summary.as_csv()):
        for part in (f"{result.bic:.2f}", f"{result.lam:.4g}", "BIC over", "a vs c", "age"):
            assert part in text
    marks = next(line for line in str(summary).splitlines() if line.startswith("a vs c")).split()
    assert [mark == "x" for mark in marks[3:]] == list(result.selected_boundaries.loc[("a", "c")])
    assert result._repr_html_() == summary.as_html()


def test_hostile_labels_stay_text():
    y, x = arrays()
    labels = np.array(["<script>", "=1+1", 'a_b & 5% $x$, "q"'])[y]
    frame = pd.DataFrame(x[:, :2], columns=["=cmd", "<b>"])
    result = fr.PenalizedMNLogit(labels, frame, penalty=fr.PairwiseLasso()).fit(0.001)
    for summary in (result.summary(params=True), result.bootstrap(2, rng=0).summary()):
        assert "<script>" not in summary.as_html()
        assert "&lt;script&gt;" in summary.as_html()
        assert r"a\_b \& 5\% \$x\$" in summary.as_latex()
        cells = [cell for row in csv.reader(io.StringIO(summary.as_csv())) for cell in row]
        assert not any(cell.startswith("=") for cell in cells)
        assert '<script> vs a_b & 5% $x$, "q"' in cells


def test_a_model_with_no_terms():
    result = fr.PenalizedMNLogit.from_formula("y ~ 1", curve_data()).fit()
    assert result.llf == pytest.approx(result.llnull)
    assert_allclose(result.predict(curve_data()).iloc[0], np.bincount(result.model.endog) / 120)
    assert "Converged" in str(result.summary())


def test_a_family_of_ones_own():
    import statsmodels.api as sm

    y, x = arrays(family="gaussian")
    model = fr.PenalizedGLM(np.exp(y / 2), x, GROUPS, family=Exponential())
    theirs = sm.GLM(model.endog, model.exog, sm.families.Gamma(sm.families.links.Log()))
    assert_allclose(model.fit(0).params, theirs.fit(tol=1e-12).params, atol=1e-5)
    assert model.fit().bootstrap(2, rng=0).variable_counts[0] == 2
