"""criterion="loo" against real refits, and the rule that checks an information criterion by it."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from samples import GROUPS, RidgedLasso, arrays, ignoring, mixtures
from sklearn.linear_model import RidgeCV
from sklearn.model_selection import KFold, LeaveOneGroupOut

import funcreg as fr
from funcreg.exceptions import DataWarning, TuningWarning
from funcreg.fitting.fitter import Fitter

LAMS = [0.1, 0.03, 0.01]
POISSON = fr.families.Poisson()


def scores(model, lams=LAMS, **options):
    with ignoring("best lambda is the smallest"):
        return model.fit(lams, criterion="loo", tol=1e-9, **options).path.table["loo"].to_numpy()


def refitted(model, lams=LAMS, groups=None):
    """Return the deviance in real refits, each without one row or group."""
    groups = np.arange(len(model.ids)) if groups is None else groups
    with ignoring("best lambda is the smallest"):
        result = model.fit(lams, criterion="cv", cv=LeaveOneGroupOut(), cv_groups=groups)
    return result.path.table["cv"].to_numpy()


def in_sample(model, lams=LAMS):
    return np.array([one.deviance / one.nobs for one in model.fit_path(lams)])


def logit(classes=3, **options):
    return fr.PenalizedMNLogit(*arrays(90, classes), GROUPS, **options)


def glm(family="gaussian", groups=GROUPS, **options):
    kind = {"gaussian": fr.families.Gaussian(), "poisson": POISSON}[family]
    return fr.PenalizedGLM(*arrays(90, family=family), groups, family=kind, **options)


def ordered():
    y, x = arrays(90, family="gaussian")
    return fr.PenalizedOrderedLogit(np.digitize(y, np.quantile(y, [0.3, 0.7])), x, GROUPS)


UNEVEN = np.random.default_rng(0).uniform(0.3, 2, 90)
MODELS = {
    "a number": glm,
    "counts with an offset": lambda: glm("poisson", offset=np.log(UNEVEN)),
    "sampling weights": lambda: glm(sampling_weights=UNEVEN),
    "an unpenalised term": lambda: glm(unpenalized=[0]),
    "no intercept": lambda: glm(fit_intercept=False),
    "the lasso within terms": lambda: glm(penalty=fr.Lasso()),
    "the elastic net": lambda: glm(groups=None, penalty=fr.GroupElasticNet(0.5)),
    "a user's penalty": lambda: glm(penalty=RidgedLasso()),
    "two classes": lambda: logit(2, penalty=fr.GroupLasso()),
    "two symmetric": lambda: logit(2, penalty=fr.GroupLasso(), parameterization="symmetric"),
    "three classes": lambda: logit(penalty=fr.SparseGroupLasso(0.5)),
    "three symmetric": lambda: logit(penalty=fr.GroupLasso(), parameterization="symmetric"),
    "pairs of classes": lambda: logit(penalty=fr.PairwiseLasso()),
    "ordered classes": ordered,
}


@pytest.mark.parametrize("build", MODELS.values(), ids=MODELS)
def test_one_step_finds_the_optimism_that_real_refits_do(build):
    model = build()
    found, expected, training = scores(model), refitted(model), in_sample(model)
    assert_allclose(found, expected, rtol=0.05)
    assert_allclose(found[-1] - training[-1], expected[-1] - training[-1], rtol=0.25)


@pytest.mark.parametrize("build", [glm, MODELS["three classes"]], ids=["a number", "classes"])
def test_whole_groups_are_left_out(build):
    groups = np.random.default_rng(0).integers(0, 30, 90)
    assert_allclose(scores(build(), cv_groups=groups), refitted(build(), groups=groups), rtol=0.04)


@pytest.mark.parametrize("columns", [8, 200])
def test_ridge_regression_has_scikit_learns_exact_errors(columns):
    rng = np.random.default_rng(0)
    x = rng.normal(size=(40, columns))
    y = x[:, 0] + rng.normal(size=40)
    model = fr.PenalizedGLM(y, x, penalty=fr.GroupElasticNet(0), standardize=None)
    expected = RidgeCV(40 * np.array(LAMS), store_cv_results=True).fit(x, y).cv_results_
    assert_allclose(scores(model), expected.mean(axis=0), rtol=1e-5)


def test_least_squares_has_the_press_statistic():
    model = glm()
    hat = model.exog @ np.linalg.pinv(model.exog)
    press = np.mean(((model.endog - hat @ model.endog) / (1 - np.diag(hat))) ** 2)
    assert scores(model, [0.1, 0])[1] == pytest.approx(press)


def test_the_models_clusters_are_left_out_whole():
    rng, who = np.random.default_rng(0), np.arange(30).repeat(4)
    y, x = who % 2, rng.normal(size=(30, 40))[who] + 0.01 * rng.normal(size=(120, 40))
    leaky, honest = (
        scores(fr.PenalizedMNLogit(y, x, np.zeros(40), penalty=fr.GroupLasso(), clusters=one))
        for one in (None, who)
    )
    assert leaky[-1] < 0.3 and honest[-1] > 2 * np.log(2)


@pytest.mark.parametrize("family", ["gaussian", "binomial"])
def test_whole_weights_are_repeated_rows_in_any_order(family):
    (y, x), rng = arrays(60, family=family), np.random.default_rng(0)
    counts, kind = rng.integers(0, 4, 60), getattr(fr.families, family.title())()
    rows = rng.permutation(np.arange(60).repeat(counts))
    weighted = fr.PenalizedGLM(y, x, GROUPS, family=kind, weights=counts)
    repeated = fr.PenalizedGLM(y[rows], x[rows], GROUPS, family=kind)
    assert_allclose(scores(weighted), scores(repeated), rtol=1e-6)


def wide(seed, size, effect=1.0):
    rng = np.random.default_rng(seed)
    x = rng.normal(size=(1060, 240))
    y = effect * x[:, :3].sum(axis=1) + rng.normal(size=1060)
    return fr.PenalizedGLM(y[:60], x[:60], np.arange(240) // size), x[60:], y[60:]


@pytest.mark.parametrize("size", [1, 6])
def test_noise_among_many_terms_does_not_seem_to_predict(size):
    ratios = []
    for seed in range(5):
        model, x, y = wide(seed, size, effect=0)
        path = model.fit_path(n_lams=8, lam_min_ratio=0.1)
        table = path.select("loo").path.table
        ratios.append(table["loo"].iloc[-1] / path[-1].metrics(x, endog=y)["mean_deviance"])
    assert 0.7 < np.median(ratios) < 1.5


def test_a_users_lasso_is_scored_as_ours():
    class Own(fr.Penalty):
        def value(self, coef, groups, lam):
            return lam * np.abs(coef).sum()

        def prox(self, coef, groups, lam, step):
            return np.sign(coef) * np.maximum(np.abs(coef) - lam * step, 0)

    assert_allclose(scores(glm(penalty=Own())), scores(glm(penalty=fr.Lasso())), rtol=1e-6)


@pytest.mark.parametrize("unpenalized", [[], ["x10"]])
def test_a_column_that_rests_on_one_row_spoils_no_fit(unpenalized):
    y, x = arrays(90, family="gaussian")
    y[0] += 5
    model = fr.PenalizedGLM(y, np.column_stack([x, np.arange(90) == 0]), unpenalized=unpenalized)
    found, expected = scores(model), refitted(model)
    assert (found < 1.05 * expected).all() and (found > in_sample(model)).all()


@pytest.mark.parametrize("outlier", [10, 50])
def test_a_row_of_high_leverage_counts_in_full(outlier):
    rng = np.random.default_rng(0)
    x = rng.normal(size=(60, 5))
    y, x[0, 0] = x[:, 0] + rng.normal(size=60), outlier
    model = fr.PenalizedGLM(y, x, standardize=None)
    assert_allclose(scores(model, LAMS[1:]), refitted(model, LAMS[1:]), rtol=0.05)


def test_few_clusters_are_warned_of():
    with pytest.warns(DataWarning, match="only 3 clusters"):
        glm(clusters=np.arange(90) % 3).fit(criterion="loo")


def test_a_spectrums_faint_components_are_scored_as_refits_do():
    _, x, y = mixtures(20, 0, points=60)
    model, lams = fr.PenalizedGLM(y, x, np.zeros(60), standardize=None), [1e-4, 1e-6, 1e-8, 1e-10]
    assert_allclose(scores(model, lams), refitted(model, lams), rtol=0.3)


def cox():
    y, x = arrays(90, family="gaussian")
    return fr.PenalizedPHReg(np.exp(y), x, GROUPS)


UNTRUSTED = {
    "refit": (glm, {"refit": True}),
    "concave": (lambda: glm(penalty=fr.GroupMCP(alpha=0)), {}),
    "Adaptive": (lambda: glm(penalty=fr.Adaptive(fr.GroupLasso())), {}),
    "irls-qr": (glm, {"method": "irls-qr"}),
    "risk sets": (cox, {}),
}


@pytest.mark.parametrize("reason", UNTRUSTED)
def test_folds_stand_in_where_one_step_cannot_be_trusted(reason):
    build, options = UNTRUSTED[reason]
    loo = build().fit(criterion="loo", cv=3, n_lams=12, **options)
    cv = build().fit(criterion="cv", cv=3, n_lams=12, rng=0, **options)
    assert loo.lam == cv.lam and loo.path.table["loo"].equals(cv.path.table["cv"].rename("loo"))
    said = " ".join(loo.summary().as_text().split())
    assert "Folds took the place of leave-one-out" in said and reason in said


def test_the_result_says_how_it_was_tuned(tmp_path):
    result = logit().fit(criterion="loo")
    table = result.path.table
    assert result.mle_retvals["loo"] == table["loo"].min()
    assert result.lam == table["lam"][table["loo"].idxmin()]
    assert table["lam"][5] == pytest.approx(table["lam"][0] / 10)
    result.save(tmp_path / "model", include_data=True)
    loaded = fr.load(tmp_path / "model")
    pd.testing.assert_frame_equal(loaded.path.table, table)
    assert "LOO over" in (text := loaded.summary().as_text()) and "LOO deviance" in text
    with pytest.raises(ValueError, match="keeps its path's table, not the fits"):
        loaded.path.select("loo")
    assert loaded.bootstrap(2, rng=0).n_fits == 2
    assert fr.plotting.plot_criterion(loaded).get_ylabel() == "held-out deviance"


def test_options_that_do_not_suit_it():
    with pytest.warns(TuningWarning, match="cv is ignored"):
        glm().fit(criterion="loo", cv=KFold(3))
    with pytest.raises(ValueError, match="at least two subjects or groups"):
        glm().fit(criterion="loo", cv_groups=np.zeros(90))


@pytest.mark.parametrize("criterion", ["bic", "aic"])
@pytest.mark.parametrize("seed", range(3))
def test_a_criterion_that_interpolates_is_overruled(seed, criterion):
    model, x, y = wide(seed, 1)
    with pytest.warns(TuningWarning, match=f"^{criterion.upper()} was overruled"):
        result = model.fit(criterion=criterion, lam_min_ratio=1e-3)
    favoured = result.path[int(result.path.table[criterion].idxmin())]
    errors = [one.metrics(x, endog=y)["rmse"] for one in (result, favoured)]
    assert errors[0] < errors[1] and result.df < favoured.df
    assert f"LOO, overruling {criterion.upper()}" in result.summary().as_text()
    assert result.path.table["loo"].min() == result.mle_retvals["loo"]
    assert fr.plotting.plot_criterion(result).get_ylabel() == "held-out deviance"


@pytest.mark.parametrize("refit", [False, True], ids=["concave", "refit"])
def test_an_unshrunk_fit_that_interpolates_is_overruled_by_folds(refit):
    rng = np.random.default_rng(0)
    x, penalty = rng.normal(size=(30, 200)), fr.GroupLasso() if refit else fr.GroupMCP(alpha=0)
    model = fr.PenalizedGLM(3 * x[:, 0] + rng.normal(size=30), x, penalty=penalty)
    with pytest.warns(TuningWarning, match="BIC was overruled"):
        result = model.fit(refit=refit)
    assert result.selected_variables["x1"] and result.selected_variables.sum() < 8
    assert "CV, overruling BIC" in result.summary().as_text()


@pytest.mark.parametrize("options", [{}, {"refit": True}])
@pytest.mark.parametrize("family", ["multinomial", "gaussian"])
def test_the_check_fits_and_factorises_nothing_on_tall_data(family, options, monkeypatch):
    calls = []
    monkeypatch.setattr(Fitter, "local_ridge", lambda *one: calls.append(one))
    monkeypatch.setattr("funcreg.selection.choice.score_in_folds", lambda *one: calls.append(one))
    kind = fr.PenalizedMNLogit if family == "multinomial" else fr.PenalizedGLM
    result = kind(*arrays(1000, family=family), GROUPS).fit(**options)
    assert calls == [] and result.bic == pytest.approx(result.path.table["bic"].min())


def three_classes(seed, n=60):
    rng = np.random.default_rng(seed)
    x = rng.normal(size=(n, 8))
    return np.digitize(2 * x[:, 0] + rng.normal(size=n), [-1, 1]), x


LARGE_UNITS = {
    "cluster": {"clusters": np.r_[np.zeros(45), 1:16]},
    "sampling weight": {"sampling_weights": np.r_[30, np.ones(59)]},
}


@pytest.mark.parametrize("design", LARGE_UNITS.values(), ids=LARGE_UNITS)
def test_folds_stand_in_where_one_unit_holds_much_of_the_data(design):
    model = fr.PenalizedMNLogit(*three_classes(0), penalty=fr.GroupLasso(), **design)
    loo, cv = (model.fit(LAMS, criterion=one, cv=4, rng=0) for one in ("loo", "cv"))
    assert_allclose(loo.path.table["loo"], cv.path.table["cv"])
    assert "holds over a fifth" in " ".join(loo.summary().as_text().split())


def test_a_splitter_stands_in_for_large_cv_groups():
    groups = np.arange(90) % 3
    assert_allclose(
        scores(glm(), cv=LeaveOneGroupOut(), cv_groups=groups),
        refitted(glm(), groups=groups),
        rtol=1e-4,
    )


@pytest.mark.parametrize("seed", range(2))
def test_a_few_rows_beside_a_huge_cluster_do_not_overrule_a_criterion(seed):
    result = fr.PenalizedMNLogit(*three_classes(seed), **LARGE_UNITS["cluster"]).fit()
    assert result.bic == pytest.approx(result.path.table["bic"].min())


def test_classes_that_are_one_cluster_each_predict_nothing():
    y, x = three_classes(0)
    with pytest.warns(DataWarning, match="only 3 clusters"):
        result = fr.PenalizedMNLogit(y, x, clusters=y).fit(criterion="loo")
    assert "why_folds" not in result.mle_retvals and not result.selected_variables.any()


def test_a_row_does_not_vouch_for_its_copies_in_a_wide_model():
    rng = np.random.default_rng(0)
    y, x = rng.normal(size=40), rng.normal(size=(40, 100))
    once = scores(fr.PenalizedGLM(y, x))
    assert_allclose(scores(fr.PenalizedGLM(y, x, weights=np.full(40, 3))), once, rtol=1e-5)
    assert_allclose(scores(fr.PenalizedGLM(np.tile(y, 3), np.tile(x, (3, 1)))), once, rtol=1e-5)


def test_rows_of_fractional_weight_are_left_out_whole():
    with pytest.warns(DataWarning, match="Fractions cannot count rows"):
        weighted = glm(weights=np.full(90, 2.5))
    assert_allclose(scores(weighted), scores(glm()), rtol=1e-6)


def test_an_overruled_criterion_takes_what_loo_would():
    for seed in (1, 2, 5):
        model, _, _ = wide(seed, 1, effect=0)
        with pytest.warns(TuningWarning, match="BIC was overruled"):
            result = model.fit(lam_min_ratio=1e-3)
        assert result.lam == pytest.approx(model.fit(criterion="loo").lam, rel=0.15)
        table, other = result.path.table, result.mle_retvals["overruled"]
        assert other == table.loc[table["bic"].idxmin(), list(other)].to_dict()
        assert f"which keeps {other['n_terms']} of" in " ".join(result.summary().as_text().split())


def test_given_lambdas_get_no_advice_about_a_ratio():
    with pytest.warns(TuningWarning, match=r"a smaller one may be better\)"):
        glm().fit([1, 0.3], criterion="loo")
