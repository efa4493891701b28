import cvxpy as cp
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from samples import GROUPS, arrays, with_curve
from scipy.special import logsumexp
from statsmodels.duration.hazard_regression import PHReg
from statsmodels.duration.survfunc import SurvfuncRight

import funcreg as fr
from funcreg.exceptions import DataWarning
from funcreg.families.survival import SurvivalLikelihood, kaplan_meier
from funcreg.responses.survival import tie_rounding

RNG = np.random.default_rng(0)
LEVEL, X = arrays(family="gaussian")
TIME = np.ceil(20 * np.exp(-0.4 * LEVEL) * RNG.exponential(size=150))
STATUS, STRATA, ENTRY = (
    RNG.random(150) < 0.7,
    RNG.choice(["a", "b", "c"], 150),
    np.floor(TIME * RNG.random(150) / 2),
)
OPTIONS = {
    "plain": {},
    "strata": {"strata": STRATA},
    "entry": {"entry": ENTRY},
    "all": {"strata": STRATA, "entry": ENTRY, "offset": X[:, 8] / 4},
}
Cox = fr.PenalizedPHReg


@pytest.mark.parametrize("ties", ["efron", "breslow"])
@pytest.mark.parametrize("options", OPTIONS.values(), ids=OPTIONS)
def test_maximum_likelihood_is_statsmodels(ties, options):
    found = Cox(TIME, X, status=STATUS, ties=ties, **options).fit(0)
    expected = PHReg(TIME, X, STATUS, ties=ties, **options).fit()
    assert_allclose(found.params, expected.params, atol=1e-7)
    assert_allclose([found.llf, found.llnull], [expected.llf, expected.model.loglike(np.zeros(9))])
    assert found.bic == pytest.approx(-2 * expected.llf + 9 * np.log(STATUS.sum()))
    assert_allclose(found.hazard_ratios, np.exp(expected.params), rtol=1e-6)


def start_stop_rows():
    """Return subjects, and their follow-up cut at every whole time."""
    whole = pd.DataFrame({"stop": np.clip(TIME, 1, 8), "died": STATUS & (TIME <= 8), "x": LEVEL})
    rows = whole.loc[whole.index.repeat(whole["stop"])]
    start = rows.groupby(level=0).cumcount().to_numpy()
    died = rows["died"] & (start + 1 == rows["stop"])
    return whole, rows.assign(start=start, stop=start + 1, died=died).reset_index()


@pytest.mark.parametrize("ties", ["efron", "breslow"])
def test_start_stop_rows_give_what_the_whole_follow_up_gives(ties, tmp_path):
    whole, rows = start_stop_rows()
    expected = Cox.from_formula("stop ~ x", whole, status="died", ties=ties).fit(0)
    cut = Cox.from_formula("stop ~ x", rows, status="died", ties=ties, start="start").fit(0)
    cut.save(tmp_path / "cut.funcreg")
    found = fr.load(tmp_path / "cut.funcreg")
    assert_allclose(
        [*found.params, found.llf, found.bic], [*expected.params, expected.llf, expected.bic]
    )
    assert_allclose(found.predict_survival(whole), expected.predict_survival(whole))
    assert found.metrics(rows)["concordance"] == pytest.approx(expected.metrics()["concordance"])


def test_entry_warns_of_start_stop_rows_that_it_would_count_twice():
    rows = start_stop_rows()[1]
    late_first_rows = rows.assign(start=rows["start"].where(rows["start"] > 0, rows.index / 999))
    for data in rows, rows.sample(frac=1, random_state=0), late_first_rows:
        with pytest.warns(DataWarning, match="start= in place of entry="):
            Cox.from_formula("stop ~ x", data, status="died", entry="start")
    between_the_cuts = rows.assign(stop=rows["stop"] - 0.5 * rows["died"])
    Cox.from_formula("stop ~ x", between_the_cuts, status="died", entry="start")


def test_the_penalised_optimum_is_cvxpys():
    time, status, z, slopes = TIME[:60], STATUS[:60], X[:60] / X[:60].std(axis=0), cp.Variable(9)
    loss = (
        sum(
            cp.log_sum_exp(z[time >= time[i]] @ slopes) - z[i] @ slopes
            for i in np.flatnonzero(status)
        )
        / 60
    )
    penalty = sum(np.sqrt(np.sum(j == GROUPS)) * cp.norm(slopes[j == GROUPS]) for j in range(4))
    cp.Problem(cp.Minimize(loss + 0.08 * penalty)).solve(cp.CLARABEL)
    found = Cox(time, X[:60], GROUPS, status=status, ties="breslow").fit(0.08, tol=1e-9)
    assert_allclose(found.params * X[:60].std(axis=0), slopes.value, atol=1e-4)
    assert 0 < found.selected_variables.sum() < 4


def test_weights_are_repeated_rows_and_units_do_not_matter():
    counts = np.arange(150) % 3
    rows = np.arange(150).repeat(counts)
    weighted = Cox(TIME, X, GROUPS, status=STATUS, weights=counts).fit(0.02, tol=1e-9)
    repeated = Cox(
        pd.to_timedelta(TIME[rows], "D"), X[rows] + 1e6, GROUPS, status=STATUS[rows]
    ).fit(0.02, tol=1e-9)
    assert_allclose([weighted.llf, weighted.bic], [repeated.llf, repeated.bic], rtol=1e-7)
    assert_allclose(
        weighted.predict_survival(X[:4], [3, 9]),
        repeated.predict_survival(X[:4] + 1e6, [3, 9]),
        atol=1e-6,
    )
    assert_allclose(weighted.metrics(), repeated.metrics(), rtol=1e-6)


@pytest.mark.parametrize("size", [1, 30, 3000])
@pytest.mark.parametrize("staggered", [False, True])
def test_the_loss_and_gradient_do_not_overflow(size, staggered):
    entry, strata = ENTRY * staggered, (STRATA == "a") * staggered
    eta, loss, slopes = size * X[:, 0], 0.0, -1.0 * STATUS
    for i in np.flatnonzero(STATUS):
        at_risk = (TIME[i] <= TIME) & (TIME[i] >= entry) & (strata == strata[i])
        loss += logsumexp(eta[at_risk]) - eta[i]
        slopes[at_risk] += np.exp(eta[at_risk] - logsumexp(eta[at_risk]))
    found = SurvivalLikelihood(
        np.column_stack([TIME, STATUS, entry, strata]), np.ones(150), False
    ).loss(eta[None])
    assert 150 * found[0] == pytest.approx(loss, rel=1e-9)
    assert_allclose(150 * found[1][0], slopes, atol=1e-7)


def test_folds_keep_their_share_of_events_and_score_the_added_partial_likelihood():
    train, test = np.arange(100), np.arange(100, 150)
    result = Cox(TIME, X, GROUPS, status=STATUS).fit(
        [0.1, 0.02], criterion="cv", cv=[(train, test)]
    )
    inside = Cox(TIME[train], X[train], GROUPS, status=STATUS[train]).fit(0.02, tol=1e-9)
    added = PHReg(TIME, X, STATUS, ties="efron").loglike(inside.params.to_numpy()) - inside.llf
    assert result.path.table["cv"][1] == pytest.approx(-2 * added / 50, rel=1e-5)
    sample = result.record.training.sample(result.record.schema)
    folds = fr.selection.folds.Splitting(5).split(sample, np.random.default_rng(0))[0]
    assert np.ptp([STATUS[rows].sum() for _, rows in folds]) <= 1


def test_the_baseline_is_breslows_and_gives_the_survival_curves():
    result = Cox(TIME, X[:, :2], status=STATUS, strata=STRATA, ties="breslow").fit(0)
    risk, own = np.exp(X[:, :2] @ result.params), STRATA == "b"
    table = SurvfuncRight(TIME[own], STATUS[own])
    jumps = table.n_events / [risk[own & (t <= TIME)].sum() for t in table.surv_times]
    assert_allclose(result.baseline_hazard.loc["b", "cumulative_hazard"], jumps.cumsum())
    found = result.predict_survival(X[own, :2], [0, *table.surv_times], strata=STRATA[own])
    assert_allclose(found, np.exp(-np.outer(risk[own], [0, *jumps.cumsum()])))
    assert_allclose(result.predict(), risk)
    with pytest.raises(ValueError, match="Pass strata="):
        result.predict_survival(X[:, :2])
    with pytest.raises(ValueError, match="strata 'd' are unknown"):
        result.predict_survival(X[:1, :2], strata=["d"])


@pytest.mark.parametrize("options", [OPTIONS["plain"], {"strata": STRATA, "entry": ENTRY}])
def test_concordance_counts_the_comparable_pairs(options):
    x = np.round(X[:, :1])
    result = Cox(TIME, x, status=STATUS, **options).fit(0)
    risk, strata = result.predict().to_numpy(), options.get("strata", TIME * 0)
    later = (TIME[:, None] < TIME) | ((TIME[:, None] == TIME) & ~STATUS)
    pairs = (
        later
        & STATUS[:, None]
        & (strata[:, None] == strata)
        & (options.get("entry", 0) <= TIME[:, None])
    )
    expected = (np.sign(risk[:, None] - risk)[pairs].mean() + 1) / 2
    assert result.metrics()["concordance"] == pytest.approx(expected)
    assert result.metrics(x, endog=TIME, status=STATUS, **options)["concordance"] == pytest.approx(
        expected
    )


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"status": np.zeros(150)}, "no events"),
        ({"endog": TIME - 2}, "negative"),
        ({"entry": TIME + 1}, "entry is after the time 'y' for subjects 0, 1"),
        ({"start": TIME}, "start is not before the time 'y' for subjects 0, 1"),
        ({"start": ENTRY, "entry": ENTRY}, "not both"),
        ({"status": STATUS + 1}, "status == 2"),
        ({"status": np.where(STATUS, "dead", "alive")}, "has 'alive', 'dead'"),
        ({"status": np.where(STATUS, np.nan, 0)}, "missing: the status"),
        ({"endog": pd.Timestamp("2020") + pd.to_timedelta(TIME, "D")}, "holds dates"),
        ({"ties": "exact"}, "Unknown ties"),
    ],
)
def test_bad_input_is_named(change, message):
    with pytest.raises(ValueError, match=message):
        Cox(**{"endog": TIME, "exog": X, "status": STATUS} | change)


def test_curves_that_run_until_the_event_get_a_warning():
    visits = [np.arange(0, min(time, 8) + 1) for time in TIME]
    data = with_curve(visits, [level + 0 * t for level, t in zip(LEVEL, visits, strict=True)], TIME)
    with pytest.warns(DataWarning, match="'x' track the survival times.*landmark"):
        Cox.from_formula("y ~ fd(x)", data)
    assert len(Cox.from_formula("y ~ fd(x)", data, subset=TIME > 8).ids) == (TIME > 8).sum()


def test_marginal_effects_are_the_mean_slopes_of_the_hazard_ratio():
    result = fr.PenalizedPHReg(TIME, X, GROUPS, status=STATUS).fit(0.01)
    steps = 1e-5 * np.eye(9)
    slopes = [(result.predict(X + h) - result.predict(X - h)).mean() / 2e-5 for h in steps]
    assert_allclose(np.ravel(result.get_margeff().margeff), slopes, atol=1e-7)


def test_rows_without_an_event_have_no_steps_to_draw_or_tie():
    censored = np.column_stack([TIME, np.zeros((150, 3))])
    assert [len(one) for one in kaplan_meier(censored, np.ones(150))] == [0, 0]
    assert [len(one) for one in tie_rounding(np.zeros(0), np.zeros(0))] == [0, 0]
