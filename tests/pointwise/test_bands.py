"""What holds over the whole curve: p-values, windows, and the bands of predictions."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from samples import PERCENT, fit_curves, ignoring, walks
from scipy import stats

import funcreg as fr
from funcreg.exceptions import DataWarning
from funcreg.pointwise.crossings import Field

FORMULA = "y ~ shoe * group + speed + (speed | walker)"
NEW = {"shoe": ["soft", "bare"], "group": ["pain", "control"], "speed": [1.0, 1.5]}


def chance(pvalue, degrees, correlation, count):
    field = Field(np.full((1, count), degrees), np.full((1, count - 1), correlation))
    return field.adjusted(np.array([pvalue]), np.array([0]))[0]


def test_the_bound_at_its_two_ends_and_for_a_smooth_t_field():
    assert chance(1e-3, 9.0, 1.0, 50) == pytest.approx(1e-3)
    assert chance(1e-4, 9.0, 0.0, 50) == pytest.approx(1 - (1 - 1e-4) ** 50, rel=0.01)
    # Worsley's (1994) Euler characteristic, for a path of this length on the sphere.
    length, t = 10.0, stats.t.isf(5e-4, 9)
    expected = 1e-3 + length / np.pi * (1 + t**2 / 9) ** -4
    assert chance(1e-3, 9.0, np.cos(length / 2000), 2001) == pytest.approx(expected, rel=0.005)


@pytest.mark.parametrize("gaps", [0, 0.15])
def test_a_term_has_a_window_exactly_when_its_pvalue_is_under_alpha(gaps):
    result = fit_curves(FORMULA, *walks(gaps=gaps))
    tests = result.anova()["pvalue"]
    assert (tests < 0.9).sum() >= 2
    for term, pvalue in tests[tests < 0.9].items():
        assert result.windows(term, alpha=pvalue * 0.999).empty
        assert result.windows(term, alpha=pvalue * 1.001)["pvalue"].min() == pytest.approx(pvalue)
        assert result.effect(term)["pvalue"].min() == pytest.approx(pvalue)


@pytest.mark.parametrize("by", [None, "group"])
def test_windows_are_where_the_band_excludes_zero(by):
    result = fit_curves(FORMULA, *walks(people=20))
    band, windows = result.effect("shoe", by=by), result.windows("shoe", by=by)
    excludes = (band["lower"] > 0) | (band["upper"] < 0)
    assert excludes.equals(band["pvalue"] < 0.05) and len(windows) >= 2
    marked = excludes & False
    for one in windows.itertuples():
        marked.loc[one.contrast, one.start : one.end] = True
        assert band["lower"].sel(contrast=one.contrast, time=one.peak) == one.lower
    assert marked.equals(excludes)


def test_a_term_has_one_label_however_it_is_asked_for():
    assert set(fit_curves("y ~ C(shoe)", *walks()).windows("C(shoe)")["term"]) == {"shoe"}


def test_a_window_ends_at_a_hole_in_the_domain():
    result = fit_curves(FORMULA, *walks(people=20), domain=[(30, 35), (45, 50)])
    windows = result.windows("shoe").query("contrast == 'soft - bare'")
    assert windows[["start", "end"]].values.tolist() == [[30, 35], [45, 50]]


def test_a_small_and_variable_group_is_no_false_window():
    """With variances taken as equal, a third of such studies have one."""
    table, found = pd.DataFrame({"g": ["a"] * 6 + ["b"] * 24}), 0
    for seed in range(100):
        y = np.random.default_rng(seed).normal(size=(30, 21)).cumsum(axis=1)
        y[:6] *= 3
        found += len(fit_curves("y ~ g", y, table).windows()) > 0
    assert 1 <= found <= 10


@pytest.mark.parametrize("family", [fr.families.Binomial(), fr.families.Poisson()])
@pytest.mark.parametrize("related", ["(1 | walker)", "cluster(walker)"])
def test_events_in_one_or_two_people_are_no_sure_effect(family, related):
    """Both people have twice the events with x, so the sandwich sees no variance."""
    table = pd.DataFrame({"walker": np.arange(12).repeat(20), "x": np.tile([0, 1], 120)})
    y = 1.0 * (np.random.default_rng(0).random((240, 21)) < 0.5)
    y[:, :2] = 0
    y[[0, 1, 3], :2] = y[[20, 22, 21, 23, 25, 27], 1] = 1
    with pytest.warns(DataWarning, match="At time 0, .* too few independent"):
        result = fit_curves(f"y ~ x + {related}", y, table, family=family)
    assert result.effect("x")["estimate"][0, 0] == pytest.approx(np.log(2), abs=0.05)
    assert result.windows().empty


def test_the_band_of_the_mean_is_that_of_the_level_alone():
    y, table = walks(people=30, each=1)
    band = fit_curves("y ~ group", y, table).get_prediction({"group": ["pain"]}).to_dataset()
    alone = fit_curves("y ~ 1", y[:12], table[:12]).effect("Intercept")
    for ours, theirs in {"mean": "estimate", "mean_ci_lower": "lower"}.items():
        assert_allclose(band[ours], alone[theirs], atol=1e-9)


def test_the_band_for_a_new_curve_holds_new_peoples_whole_curves():
    held = []
    for seed in range(15):
        y, table = walks(seed, people=240, each=3)
        y *= np.where(table["group"] == "pain", 3, 1)[:, None]
        old = (table["walker"] % 6 == 0).to_numpy()
        result = fit_curves("y ~ (shoe + speed) * group + (1 | walker)", y[old], table[old])
        band = result.get_prediction(table[~old]).to_dataset(alpha=0.2)
        inside = (band["obs_ci_lower"] <= y[~old]) & (y[~old] <= band["obs_ci_upper"])
        held.append(inside.all("time").to_series().groupby(table["group"]).mean())
    assert_allclose(np.mean(held, axis=0), 0.82, atol=0.07)


def test_too_few_people_for_the_level_are_named():
    prediction = fit_curves(FORMULA, *walks()).get_prediction(NEW)
    with pytest.warns(DataWarning, match=r"12 clusters are too few .* needs 19.* alpha=0\.077"):
        wide = prediction.to_dataset()
    band = prediction.to_dataset(alpha=0.077)
    order = ["obs_ci_lower", "mean_ci_lower", "mean", "mean_ci_upper", "obs_ci_upper"]
    assert (np.diff(band[order].to_array(), axis=0) >= 0).all()
    assert (wide["obs_ci_upper"] > band["obs_ci_upper"]).all()


def test_bands_of_counts_and_shares_stay_in_range():
    y, table = walks(people=30)
    for family, values, most in (
        (fr.families.Poisson(), np.round(np.exp(y / 2)), np.inf),
        (fr.families.Binomial(), 1.0 * (y > 1), 1),
    ):
        result = fit_curves("y ~ group + (1 | walker)", values, table, family=family)
        band = result.get_prediction(NEW).to_dataset().to_array()
        assert band.notnull().all() and band.min() >= 0 and band.max() <= most


def test_tidy_tables_repeat_the_results():
    result = fit_curves(FORMULA, *walks())
    params = result.tidy().query("parameter == 'speed'")
    assert_allclose(params["time"], PERCENT)
    assert_allclose(params["estimate"], result.params.sel(column="speed"))
    pointwise = result.effect("speed", simultaneous=False)
    assert_allclose(params["upper"], pointwise["upper"][0])
    effects = result.tidy("effects").query("term == 'shoe'")
    assert_allclose(effects["lower"], result.effect("shoe")["lower"].values.ravel())
    assert result.tidy("windows").equals(result.windows())
    assert result.tidy("anova")["term"].tolist() == ["shoe", "group", "shoe:group", "speed"]
    assert result.tidy("fit").iloc[0].tolist() == [72, 12, 21, 0]


def test_groups_with_other_visits_differ_only_if_they_do():
    """The mean bends where only one group is seen, and some times rest on a single point."""
    table, pvalues = pd.DataFrame({"g": np.repeat([0, 1], 20)}), []
    for seed, effect in [(1, 5), *((seed, 0) for seed in range(70, 82))]:
        rng, weeks = np.random.default_rng(seed), [[0, 1, 2, 4, 8, 12], [0, 4, 8, 12]]
        times = [weeks[g] + rng.uniform(0, 0.3, len(weeks[g])) for g in table["g"]]
        y = [
            effect * g - 10 * np.exp(-t / 3) + rng.normal() / 2 + 0.3 * rng.normal(size=len(t))
            for g, t in zip(table["g"], times, strict=True)
        ]
        with ignoring("a level has no data", DataWarning):
            pvalues.append(fit_curves("y ~ g", y, table, times=times).anova().loc["g", "pvalue"])
    assert pvalues[0] < 1e-10 and np.sum(np.array(pvalues[1:]) > 0.05) >= 11


def test_the_summary_names_contrasts_with_next_to_no_power():
    y, table = walks(people=33, each=1)
    result = fit_curves("y ~ C(site)", y, table.assign(site=np.repeat(list("abc"), [16, 15, 2])))
    assert "inform 'c - a', 'c - b', so" in " ".join(result.summary().as_text().split())
