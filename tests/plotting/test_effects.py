import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from samples import PERCENT, fit_curves, walks

import funcreg as fr
from funcreg.plotting import plot_effect, plot_means

FORMULA = "y ~ shoe * group + (1 | walker)"


@pytest.fixture(autouse=True)
def close_figures():
    yield
    plt.close("all")


def shaded(ax):
    boxes = [one.get_window_extent().transformed(ax.transData.inverted()) for one in ax.patches]
    return np.reshape([box.intervalx for box in boxes], (-1, 2))


def test_each_contrast_has_its_estimate_and_its_windows():
    result = fit_curves(FORMULA, *walks(people=20))
    band, windows = result.effect("shoe"), result.windows("shoe")
    axes = plot_effect(result, "shoe").axes
    assert len(axes) == 3 and len(windows) >= 2
    for ax in axes:
        assert_allclose(ax.lines[0].get_ydata(), band["estimate"].sel(contrast=ax.get_title()))
        own = windows.loc[windows["contrast"] == ax.get_title(), ["start", "end"]]
        assert_allclose(shaded(ax), own + np.array([-2.5, 2.5]))


def test_no_line_or_shade_crosses_a_hole_in_the_domain():
    result = fit_curves(FORMULA, *walks(people=20), domain=[(30, 35), (45, 50)])
    ax = plot_effect(result, "shoe").axes[1]
    assert_allclose(shaded(ax), [[30, 35], [45, 50]], atol=0.1)
    assert np.isnan(plot_means(result).lines[0].get_ydata()).any()


def test_means_are_in_the_units_of_the_response_and_times_may_be_dates():
    y, table = walks(people=20)
    y, dates = np.round(np.exp(y / 3)), pd.Timestamp("2024-01-01") + pd.to_timedelta(PERCENT, "D")
    result = fit_curves("y ~ shoe", y, table, times=dates, family=fr.families.Poisson())
    lines = plot_means(result, "shoe").lines
    assert_allclose([x.get_ydata() for x in lines], pd.DataFrame(y).groupby(table["shoe"]).mean())
    assert "log ratio" in plot_effect(result, "shoe", ax=plt.subplots()[1]).get_ylabel()


def test_another_models_fit_is_refused():
    result = fr.PenalizedGLM.from_formula("speed ~ shoe", walks()[1]).fit(0)
    with pytest.raises(TypeError, match="CurveResponseGLM"):
        plot_effect(result, "shoe")


def test_a_vast_band_does_not_flatten_the_others():
    y, table = walks(people=32, each=1)
    result = fit_curves("y ~ site", y, table.assign(site=np.repeat(list("abc"), [15, 15, 2])))
    assert result.effect("Intercept", by="site")["upper"].max() > 100
    for ax in plot_means(result, "site"), *plot_effect(result, "site").axes:
        assert 2 < ax.get_ylim()[1] < 20
