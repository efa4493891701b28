"""Cross-validation of a whole analysis."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from samples import GROUPS, arrays, curve_data, ignoring, people
from sklearn.metrics import confusion_matrix, roc_auc_score
from sklearn.model_selection import KFold, RepeatedKFold, TimeSeriesSplit

import funcreg as fr

GLM, LOGIT = fr.PenalizedGLM.from_formula, fr.PenalizedMNLogit.from_formula
DATA, ROWS = curve_data(), people()


@pytest.mark.parametrize(
    ("build", "options"),
    [
        (lambda data: LOGIT("y ~ fd(x) + fd(center(w), 3, 'fpca') + cr(age, df=4)", data), {}),
        (lambda data: GLM("level ~ shape(x, 5) + fd(msc(w)) * site", data), {"lam": 0.02}),
        (lambda data: GLM("level ~ fd(x) + age", data, sampling_weights="dose", offset="dose"), {}),
        (
            lambda data: fr.PenalizedOrderedLogit.from_formula(
                "y ~ fd(x)", data, order=list("bac")
            ),
            {"criterion": "aic", "refit": True},
        ),
    ],
)
def test_each_fold_is_the_analysis_of_its_rows_alone(build, options):
    folds = list(KFold(3).split(DATA.ids))
    with ignoring("very unlike the training curves", fr.exceptions.DataWarning):
        found = build(DATA).cross_validate(cv=folds, **options)
        by_hand = [build(DATA.isel(a)).fit(**options).predict(DATA.isel(b)) for a, b in folds]
    assert_allclose(found.predictions, pd.concat(by_hand), atol=1e-6)
    assert found.predictions.index.equals(DATA.ids)


@pytest.mark.parametrize(
    "options", [{"criterion": "cv", "n_lams": 5}, {"method": "fit_bayes", "draws": 40}]
)
def test_workers_change_nothing_and_a_rows_own_response_plays_no_part(options):
    def run(rows, n_jobs):
        model = GLM("number ~ a + b + c", rows, clusters="who")
        return model.cross_validate(cv=3, rng=0, n_jobs=n_jobs, **options)

    one, two = run(ROWS, 1), run(ROWS, 2)
    assert one.predictions.equals(two.predictions) and one.metrics.equals(two.metrics)
    changed = run(ROWS.assign(number=ROWS["number"] + 5 * (ROWS["row"] == 0)), 1)
    same = changed.predictions == one.predictions
    assert same[ROWS["who"] == 0].all() and same.mean() < 0.5


@pytest.mark.parametrize("options", [{"n_lams": 8}, {"method": "fit_bayes", "draws": 20}])
@pytest.mark.parametrize(
    "design", [{}, {"clusters": "who", "sampling_weights": "w"}, {"weights": ROWS["row"] % 3}]
)
@pytest.mark.parametrize("response", ["number", "count", "died", "label", "grade", "time"])
def test_every_response_design_and_method(response, design, options):
    build, more = {
        "count": (GLM, {"family": fr.families.Poisson()}),
        "died": (GLM, {"family": fr.families.Binomial()}),
        "label": (LOGIT, {}),
        "grade": (fr.PenalizedOrderedLogit.from_formula, {}),
        "time": (fr.PenalizedPHReg.from_formula, {"status": "died", "strata": "rater"}),
    }.get(response, (GLM, {}))
    model = build(f"{response} ~ a + c", ROWS, **design, **more)
    found, fit = model.cross_validate(cv=3, rng=0, **options), model.fit(0)
    assert found.predictions.shape == fit.predict().shape
    # With two columns a fit hardly flatters itself.
    loss = "log_loss" if model.classes else "mean_deviance"
    assert_allclose(found.metrics.loc[loss, "estimate"], fit.metrics()[loss], rtol=0.25)
    assert found.metrics["se"].notna().all()
    assert 0.01 < found.metrics.loc[loss, "se"] / found.metrics.loc[loss, "estimate"] < 0.5


def test_noise_in_many_curves_scores_chance():
    data, _ = fr.datasets.simulate_curves(80, n_classes=2, partitions=[], n_noise=30, rng=0)
    model = LOGIT(
        "y ~ " + " + ".join(f"fd(x{j}, 4)" for j in range(30)), data, penalty=fr.GroupLasso()
    )
    estimate, error = model.cross_validate(lam=0.01, rng=0).metrics.loc["auc"]
    assert model.fit(0.01).metrics()["auc"] > 0.99
    assert abs(estimate - 0.5) < 2 * error < 0.15


def test_the_metrics_are_those_of_the_predictions():
    model = GLM("died ~ a + c", ROWS, family=fr.families.Binomial(), sampling_weights="w")
    folds = list(KFold(3).split(ROWS))
    found, areas, pairs = model.cross_validate(lam=0, cv=folds), [], []
    for _, test in folds:
        y, w = ROWS["died"][test] == 1, ROWS["w"][test]
        areas.append(roc_auc_score(y, found.predictions[test], sample_weight=w))
        pairs.append(w[y].sum() * w[~y].sum())
    expected = np.average(areas, weights=pairs)
    table = confusion_matrix(ROWS["died"], found.predictions > 0.5, sample_weight=ROWS["w"])
    assert_allclose(found.pred_table(), table / ROWS["w"].mean())
    assert_allclose(found.metrics.loc["auc", "estimate"], expected)
    assert f"{expected:.4g}" in found.summary().as_text()
    tied = GLM("died ~ C(rater)", ROWS, family=fr.families.Binomial()).fit(0)
    assert_allclose(tied.metrics()["auc"], roc_auc_score(ROWS["died"], tied.predict()))


@pytest.mark.parametrize(("n_folds", "chance"), [(5, 0.5), (14, 0.46)])
def test_the_folds_intercepts_do_not_rank_the_subjects(n_folds, chance):
    """With 14 folds each holds one person, so pairs span folds, which has a known small bias."""
    person, areas = np.arange(140) // 10, {0: [], 2: []}
    for seed in range(8):
        noise = np.random.default_rng(seed).normal(size=140)
        for signal, found in areas.items():
            rows = {"x": noise + signal * (person % 2), "case": person % 2, "person": person}
            model = GLM("case ~ x", rows, family=fr.families.Binomial(), clusters="person")
            with ignoring("Each fold holds out one class"):
                metrics = model.cross_validate(cv=n_folds, lam=0, rng=seed).metrics
            found.append(metrics.loc["auc", "estimate"])
    assert_allclose([np.mean(one) for one in areas.values()], [chance, 0.921], atol=0.05)


def test_the_errors_from_very_few_clusters_are_doubted():
    with pytest.warns(fr.exceptions.DataWarning, match="only 5 clusters held out"):
        GLM("number ~ a", ROWS).cross_validate(lam=0, cv_groups="rater", rng=0)


def test_only_classes_have_a_table_of_counts():
    with pytest.raises(TypeError, match="needs classes"):
        GLM("number ~ a", ROWS).cross_validate(lam=0, rng=0).pred_table()


@pytest.mark.parametrize("how", ["clusters", "cv_groups"])
def test_a_standard_error_counts_clusters(how):
    y, x = arrays(200, family="gaussian")
    groups = np.arange(200).repeat(4)
    model = fr.PenalizedGLM(y[groups], x[groups], clusters=groups if how == "clusters" else None)
    found = model.cross_validate(lam=0, rng=0, cv_groups=groups if how == "cv_groups" else None)
    errors = (found.predictions - y[groups]).to_numpy().reshape(200, 4)
    assert np.ptp(errors, axis=1).max() < 1e-9  # so each cluster was in one fold
    assert_allclose(found.metrics.loc["bias", "se"], errors[:, 0].std() / 200**0.5, rtol=0.15)


def test_a_known_level_has_its_effect_and_a_new_one_has_none():
    model = GLM("number ~ a + (1 | who)", ROWS)
    with pytest.warns(fr.exceptions.TuningWarning, match="both sides"):
        known = model.cross_validate(
            "fit_bayes",
            cv=list(KFold(3, shuffle=True, random_state=0).split(ROWS)),
            draws=40,
            rng=0,
        )
    new = model.cross_validate("fit_bayes", cv=3, draws=40, rng=0)
    with_effect = [
        np.corrcoef(one.predictions - ROWS["a"], ROWS["effect"])[0, 1] for one in (known, new)
    ]
    assert with_effect[0] > 0.6 and with_effect[1] < 0.2


def test_folds_of_survival_share_a_baseline():
    plain, moved = (
        fr.PenalizedPHReg.from_formula(
            f"time ~ I(a + {by}) + c", ROWS, status="died"
        ).cross_validate(rng=0)
        for by in (0, 2000)
    )
    assert_allclose(plain.predictions, moved.predictions, rtol=1e-5)
    assert plain.metrics.loc["concordance", "estimate"] > 0.65


def test_a_splitter_may_repeat_rows_or_leave_them_out():
    model, splitter = (
        GLM("number ~ a", ROWS),
        RepeatedKFold(n_splits=2, n_repeats=2, random_state=0),
    )
    folds = list(splitter.split(ROWS))
    halves = [model.cross_validate(cv=one, lam=0) for one in (folds[:2], folds[2:])]
    both = model.cross_validate(cv=splitter, lam=0)
    assert_allclose(2 * both.predictions, sum(one.predictions for one in halves))
    assert_allclose(
        2 * both.metrics.loc["mae", "estimate"],
        sum(one.metrics.loc["mae", "estimate"] for one in halves),
    )
    with pytest.warns(fr.exceptions.DataWarning, match="65 rows have no held-out prediction"):
        assert model.cross_validate(cv=TimeSeriesSplit(2)).predictions.isna().sum() == 65


def test_warnings_are_gathered_and_leaving_one_out_is_doubted():
    y = np.arange(12) % 2
    model = fr.PenalizedMNLogit(y, y + np.arange(12) / 50)
    with pytest.warns(fr.exceptions.PerfectSeparationWarning, match="In 3 of 3 folds") as caught:
        assert "separated" in model.cross_validate(cv=3, lam=0).summary().as_text()
    assert len(caught) == 1
    with pytest.warns(fr.exceptions.TuningWarning, match="below chance"):
        model.cross_validate(cv=12, lam=10.0)


def test_a_progress_bar(capsys):
    GLM("number ~ a", ROWS).cross_validate(progress=True)
    assert "folds" in capsys.readouterr().err


def test_bad_requests():
    y, x = arrays()
    model = fr.PenalizedMNLogit(y, x, GROUPS)
    for options, error, message in [
        ({"method": "bayes"}, ValueError, "Did you mean 'fit_bayes'"),
        ({"draws": 10}, TypeError, "Unknown option 'draws'"),
        ({"criterion": "best"}, ValueError, "Unknown criterion"),
        ({"cv": 1}, ValueError, "at least 2"),
        ({"cv": [(np.flatnonzero(y > 0), np.flatnonzero(y == 0))]}, ValueError, "class is absent"),
        ({"cv": 3, "cv_groups": y}, ValueError, "No row can be held out"),
    ]:
        with pytest.raises(error, match=message):
            model.cross_validate(**options)
