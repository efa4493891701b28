import pytest
from samples import curve_data, fit_formula

import funcreg as fr


@pytest.fixture(scope="module")
def result():
    return fit_formula("y ~ fd(x, nbasis=4) + age", curve_data(), 0.06)


@pytest.mark.parametrize(
    ("name", "hint"),
    [
        ("bse", r"invalid after selection. Use bootstrap\(\)"),
        ("pvalues", "invalid after selection"),
        ("conf_int", "invalid after selection"),
        ("alpha", "penalty.alpha"),
        ("coef_band", "invalid after selection"),
        ("predict_proba", r"classify\(\)"),
    ],
)
def test_another_librarys_name_is_absent_and_says_what_to_use(result, name, hint):
    assert not hasattr(result, name)
    assert name not in dir(result)
    with pytest.raises(AttributeError, match=hint):
        getattr(result, name)


def test_fit_regularized_points_to_fit(result):
    with pytest.raises(AttributeError, match=r"Use fit\(\)"):
        result.model.fit_regularized(alpha=0.1)


@pytest.mark.parametrize("method", ["fit", "fit_path"])
def test_alpha_is_explained_in_both_of_its_senses(result, method):
    with pytest.raises(TypeError, match=rf"^{method}\(\).*strength.*SparseGroupLasso\(alpha\)"):
        getattr(result.model, method)(alpha=0.5)


def test_other_attribute_errors_keep_their_message(result):
    with pytest.raises(AttributeError, match="no attribute 'parms'"):
        _ = result.parms

    class Extended(fr.PenalizedMNLogit):
        @property
        def extra(self):
            raise AttributeError("the real cause")

    with pytest.raises(AttributeError, match="the real cause"):
        _ = Extended(result.model.endog, result.model.exog).extra
