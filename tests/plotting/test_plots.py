import io

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from samples import TIMES, curve_data, curve_parts, fit_formula, mixtures, people
from statsmodels.duration.survfunc import SurvfuncRight

import funcreg as fr
from funcreg import plotting

FORMULA = "y ~ fd(x, nbasis=5, smoothing=0) + fd(w, nbasis=4) + age"


@pytest.fixture(autouse=True)
def close_figures():
    yield
    plt.close("all")


@pytest.fixture(scope="module")
def result():
    return fr.PenalizedMNLogit.from_formula(FORMULA, curve_data()).fit()


@pytest.fixture(scope="module")
def boot(result):
    return result.bootstrap(5, retune=False, rng=0)


def legend(ax):
    return [text.get_text() for text in ax.get_legend().get_texts()]


def test_curves_by_class():
    data, ax = curve_data(), plt.subplots()[1]
    assert plotting.plot_curves(data, "x", by="y", per_class=2, ax=ax) is ax
    assert legend(ax) == ["a", "b", "c"]
    assert_allclose(ax.lines[2].get_ydata(), data["x"].values[data["y"].values == "b"][0])
    assert [one.get_title() for one in plotting.plot_curves(data).axes] == ["x", "w", "v"]


def test_smooths_over_their_points(result):
    data, basis = curve_data(), fr.BSplineBasis(5, domain=(0, 10))
    ax = plotting.plot_smooths(result, "x", data, ids=[7])
    assert_allclose(ax.collections[0].get_offsets().T, [TIMES, data["x"][7]])
    coef = np.linalg.lstsq(basis.evaluate(TIMES), data["x"].values[7], rcond=None)[0]
    t, drawn = ax.lines[0].get_data()
    assert_allclose(drawn, basis.evaluate(t) @ coef, atol=1e-8)


def test_coefficient_functions_with_bands(result, boot):
    ax = plotting.plot_coef_function(boot, "x")
    assert legend(ax) == ["b vs a", "c vs a"]
    assert_allclose(ax.lines[1].get_ydata(), result.coef_function("x").sel({"class": "c"}))
    top = ax.collections[0].get_paths()[0].vertices[:, 1].max()
    assert top == boot.coef_band("x")["upper"][:, 0].max()
    figure, axes = plt.subplots(2)
    assert plotting.plot_coef_function(result, "x", ax=axes) is figure


def test_path_and_criterion(result, tmp_path):
    result.save(tmp_path / "model")
    table = result.path.table
    for source in (result, fr.load(tmp_path / "model")):
        ax = plotting.plot_path(source)
        assert set(legend(ax)) == {"x", "w", "age", "chosen λ"}
        assert ax.lines[0].get_ydata()[-1] == 0 < ax.lines[0].get_ydata()[0]
        ax = plotting.plot_criterion(source)
        assert_allclose(ax.lines[-1].get_xydata(), [[result.lam, result.bic]])
        assert_allclose(ax.lines[0].get_ydata()[::-1], table["bic"][table["alpha"] == 0])
    with pytest.raises(ValueError, match="not cross-validated"):
        plotting.plot_criterion(result.path, "cv")


def test_heat_maps(result, boot):
    for source, table in ((result, result.selected_boundaries), (boot, boot.boundary_frequencies)):
        ax = plotting.plot_selection(source)
        assert_allclose(ax.collections[0].get_array().reshape(table.shape), table)
        assert [label.get_text() for label in ax.get_yticklabels()] == ["a vs b", "a vs c"]


def test_a_numeric_response():
    result = fr.PenalizedGLM.from_formula("level ~ fd(x) + age", curve_data()).fit(
        criterion="cv", rng=0
    )
    assert_allclose(
        plotting.plot_coef_function(result, "x").lines[0].get_ydata(), result.coef_function("x")
    )
    assert plotting.plot_selection(result).collections[0].get_array().size == 2
    assert plotting.plot_criterion(result).get_ylabel() == "held-out deviance"


@pytest.mark.parametrize("start", [pd.Timestamp("2024-01-01"), pd.Timedelta(0)])
def test_odd_labels_and_dates_are_drawn_literally(start):
    x, _, scalars = curve_parts()
    labels = scalars["y"].map({"a": r"$\bad{$", "b": "_hidden", "c": "5%"})
    times = start + pd.to_timedelta(TIMES, unit="D")
    data = fr.FunctionalData.from_arrays({"$^$": (times, x)}, scalars={"y": labels})
    result = fit_formula('y ~ fd(Q("$^$"))', data, None)
    axes = [
        plotting.plot_curves(data, by="y"),
        plotting.plot_smooths(result, "$^$", data),
        plotting.plot_coef_function(result, "$^$"),
        plotting.plot_path(result),
        plotting.plot_selection(result),
    ]
    for ax in axes:
        ax.figure.savefig(io.BytesIO())  # invalid mathematics would raise here
    assert "_hidden" in legend(axes[0])


@pytest.mark.parametrize("variables", [["x0"], ["x0", "x1"]])
def test_a_legend_of_many_classes_fits_in_the_figure(variables):
    curves = dict.fromkeys(variables, (TIMES, curve_parts()[0]))
    data = fr.FunctionalData.from_arrays(curves, scalars={"y": np.arange(120) % 20})
    drawn = plotting.plot_curves(data, by="y")
    figure = drawn.figure
    figure.canvas.draw()
    box = (figure.legends[0] if figure.legends else drawn.get_legend()).get_window_extent()
    assert box.y0 >= 0 and box.x1 <= figure.bbox.x1


def test_curves_by_a_number_get_a_colour_bar():
    data = curve_data()
    ax = plotting.plot_curves(data, "x", by="age")
    assert ax.get_legend() is None and ax.figure.axes[1].get_ylabel() == "age"
    for line, row, end in (
        (0, data["age"].values.argmin(), 0.0),
        (-1, data["age"].values.argmax(), 1.0),
    ):
        assert_allclose(ax.lines[line].get_ydata(), data["x"][row])
        assert_allclose(ax.lines[line].get_color(), plt.get_cmap("viridis")(end))


def test_beta_is_drawn_at_enough_times_for_its_basis():
    rng, t = np.random.default_rng(0), np.arange(600.0)
    values = rng.normal(size=(400, 600))
    data = fr.FunctionalData.from_arrays({"x": (t, values)}, scalars={"y": values[:, 303]})
    result = fr.PenalizedGLM.from_formula("y ~ fd(x, 200, smoothing=0)", data).fit(0)
    peak = result.coef_function("x", np.linspace(290, 310, 500)).max().item()
    drawn = plotting.plot_coef_function(result, "x").lines[0].get_ydata()
    assert drawn.max() == pytest.approx(peak, rel=0.02)


def test_patterns_with_and_without_bands(result, boot):
    ax = plotting.plot_pattern(result, "x")
    times, drawn = ax.lines[1].get_data()
    assert legend(ax) == ["b vs a", "c vs a"] and not ax.collections
    assert_allclose(drawn, result.pattern("x", times)["estimate"][:, 1])
    ax = plotting.plot_pattern(boot, "x", classes=("c", "b"))
    assert len(ax.collections) == 1 and ax.get_ylabel() == "pattern of x, c vs b"
    shaped = fr.PenalizedGLM.from_formula("level ~ shape(x, 4)", curve_data()).fit(0.01)
    assert_allclose(plotting.plot_pattern(shaped, "shape(x, 4)").lines[0].get_xdata(), TIMES)


def test_an_unpenalised_beta_has_bands():
    unpenalised = fr.PenalizedMNLogit.from_formula(FORMULA, curve_data()).fit(0)
    assert len(plotting.plot_coef_function(unpenalised, "x").collections) == 2


def test_observed_against_predicted_numbers():
    model, new = fr.PenalizedGLM.from_formula("level ~ fd(x)", curve_data()), curve_data(seed=1)
    points = plotting.plot_predictions(fit := model.fit(), new).collections[0].get_offsets()
    assert_allclose(points.T, [fit.predict(new), new["level"]])
    held_out = model.cross_validate(rng=0)
    points = plotting.plot_predictions(held_out).collections[0].get_offsets()
    assert_allclose(np.sort(points[:, 0]), np.sort(held_out.predictions))
    with pytest.raises(ValueError, match="takes no data"):
        plotting.plot_predictions(held_out, new)
    with pytest.raises(TypeError, match="Did you mean 'endog'"):
        plotting.plot_predictions(fit, new, endo=new["level"])


def test_a_calibration_curve(result):
    ax, chances = plotting.plot_predictions(result), result.predict()["b"]
    assert legend(ax) == ["a", "b", "c"]
    groups = pd.DataFrame({"p": chances, "b": curve_parts()[2]["y"] == "b"})
    assert_allclose(
        ax.lines[1].get_xydata(), groups.groupby(pd.qcut(chances, 6, labels=False)).mean()
    )


def test_survival_by_thirds_of_risk():
    rows = people(30)[:90]
    result = fr.PenalizedPHReg.from_formula("time ~ a", rows, status="died").fit(0)
    ax, highest = plotting.plot_predictions(result), rows.nlargest(30, "a")
    assert legend(ax) == ["low", "middle", "high"]
    expected = SurvfuncRight(highest["time"], highest["died"]).surv_prob
    assert_allclose(ax.lines[2].get_ydata()[1:-1], expected, atol=1e-12)


def test_a_plot_goes_on_the_axes_that_it_is_given(result):
    ax = plt.subplots()[1]
    assert plotting.plot_path(result, ax=ax) is ax and ax.lines


@pytest.mark.parametrize(
    ("curve", "label"), [("x", "x"), ('Q("x")', "x"), ("np.tanh(x)", "np.tanh(x)")]
)
def test_an_axis_in_the_units_of_a_transformed_curve_says_so(curve, label):
    data = curve_data()
    result = fr.PenalizedMNLogit.from_formula(f"y ~ fd({curve}, nbasis=4)", data).fit(0.01)
    assert plotting.plot_smooths(result, "x", data).get_ylabel() == label
    assert plotting.plot_pattern(result, "x").get_ylabel() == f"pattern of {label}"


@pytest.mark.parametrize(
    ("curve", "label"), [("od.600", "od.600"), ("np.tanh(od.600)", "np.tanh(Q('od.600'))")]
)
def test_a_curve_may_have_a_dotted_name_that_is_not_python(curve, label):
    t, x, y = mixtures(30, 0)
    data = fr.FunctionalData.from_arrays({"od.600": (t, x)}, scalars={"y": y})
    result = fr.PenalizedGLM.from_formula(f"y ~ fd({curve}, nbasis=4)", data).fit(0.01)
    assert plotting.plot_smooths(result, "od.600", data).get_ylabel() == label
    assert plotting.plot_pattern(result, "od.600").get_ylabel() == f"pattern of {label}"


@pytest.mark.parametrize("size", [None, (4, 3)])
def test_the_labels_of_a_selection_do_not_run_together(size):
    rows = people().assign(label=lambda rows: "a rather long class " + rows.label)
    rows = rows.assign(**{f"gene_{k}": np.roll(rows.c, 9 * k) for k in range(8)})
    terms = " + ".join(f"gene_{k}" for k in range(8))
    post = fr.PenalizedMNLogit.from_formula(f"label ~ {terms}", rows).fit_bayes(rng=0, draws=20)
    ax = plotting.plot_selection(post, ax=size and plt.subplots(figsize=size)[1])
    ax.figure.draw_without_rendering()
    for texts in ax.get_xticklabels(), ax.get_yticklabels(), ax.texts:
        boxes = [one.get_window_extent() for one in texts]
        assert all(box.count_overlaps(boxes) == 1 for box in boxes)


def test_a_class_has_one_colour_in_all_plots():
    data = curve_data()
    result = fr.PenalizedMNLogit.from_formula("y ~ fd(x)", data, reference="b").fit(0.01)

    def colours(ax):
        legend = ax.get_legend()
        pairs = zip(legend.get_texts(), legend.legend_handles, strict=True)
        return {(text.get_text()[0], line.get_color()) for text, line in pairs}

    of_curves = colours(plotting.plot_curves(data, "x", by="y"))
    assert colours(plotting.plot_predictions(result)) == of_curves
    for plot in plotting.plot_coef_function, plotting.plot_pattern:
        assert colours(plot(result, "x")) < of_curves
