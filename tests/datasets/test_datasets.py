import numpy as np
import pytest
from numpy.testing import assert_allclose

import funcreg as fr


def test_yeast(yeast):
    everything = fr.datasets.load_yeast(filtered=False)
    names = ["cln3", "clb2", "alpha", "cdc15", "cdc28", "elu"]
    values = np.hstack([everything[name].values for name in names])
    assert values.shape == (800, 77)
    assert np.isfinite(values).all(axis=1).sum() == 72
    assert len(yeast) == 657
    assert set(yeast["phase"].values) == {"G1", "G2/M", "M/G1", "S", "S/G2"}
    assert list(yeast["alpha"]["alpha_time"]) == list(range(0, 120, 7))


def test_simulated_classes_follow_the_stated_model():
    data, truth = fr.datasets.simulate_curves(20_000, n_noise=1, noise=0, imbalance=3, rng=0)
    formula = "y ~ " + " + ".join(f"fd(x{j}, nbasis=4)" for j in range(5))
    result = fr.PenalizedMNLogit.from_formula(formula, data).fit(0)
    assert np.abs(result.predict().to_numpy() - truth.probabilities).mean(axis=None) < 0.015
    assert result.params.loc["Intercept", 3] == pytest.approx(-np.log(3), abs=0.1)
    for term, apart in truth.boundaries.loc[0].items():
        norms = np.sqrt((result.coef_function(term) ** 2).integrate("time"))
        assert_allclose(norms, 0.8 * np.sqrt(2) * apart, atol=0.12)


def test_each_variable_may_have_its_own_signal():
    equal, unequal = (
        fr.datasets.simulate_curves(50, signal=one, rng=0)[1] for one in (1, [1, 8, 0, 1])
    )
    factors = np.array([1, 8, 0, 1, 0, 0, 0, 0, 0, 0])
    assert np.allclose(unequal.coef_functions, factors[:, None, None] * equal.coef_functions)
    assert unequal.variables.tolist() == (factors > 0).tolist()
    with pytest.raises(ValueError, match="one for each partition"):
        fr.datasets.simulate_curves(signal=[1, 2])


def test_simulation_is_seeded():
    first, again, other = (fr.datasets.simulate_curves(20, rng=s)[0].dataset for s in (1, 1, 2))
    assert first.identical(again)
    assert not first.identical(other)


@pytest.mark.parametrize("rough", [False, True])
def test_the_true_functions_give_the_true_odds(rough):
    data, truth = fr.datasets.simulate_curves(
        3000, n_times=101, noise=0, signal=1, rough=rough, rng=0
    )
    beta = truth.coef_functions
    parts = [
        (data[x].rename({f"{x}_time": "time"}) * beta.sel(term=x)).integrate("time").values
        for x in beta["term"].values
    ]
    logs = np.log(truth.probabilities.to_numpy())
    assert np.allclose(np.diff(sum(parts)), np.diff(logs), atol=0.05)
    assert np.allclose(parts[0].std(axis=0), 1, atol=0.05)
