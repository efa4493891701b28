import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.integrate import quad_vec

import funcreg as fr

BASES = [
    fr.BSplineBasis(4, domain=(2, 7)),
    fr.BSplineBasis(9, domain=(2, 7)),
    fr.BSplineBasis(8, domain=(2, 7), degree=5),
    fr.FourierBasis(7, domain=(2, 7)),
    fr.FourierBasis(24, domain=(2, 7)),
    fr.GaussianBasis(8, domain=(2, 7)),
]


@pytest.mark.parametrize("deriv", [0, 2])
@pytest.mark.parametrize("basis", BASES, ids=repr)
def test_gram_against_adaptive_quadrature(basis, deriv):
    def products(t):
        return np.outer(*[basis.evaluate(t, deriv=deriv)] * 2)

    expected = quad_vec(products, 2, 7, epsrel=1e-11, points=np.linspace(2, 7, 7))[0]
    assert_allclose(basis.gram(deriv=deriv), expected, atol=1e-9 * expected.max())


@pytest.mark.parametrize("deriv", [1, 2])
@pytest.mark.parametrize("basis", BASES, ids=repr)
def test_derivatives_against_differences(basis, deriv):
    t = np.linspace(2.1, 6.9, 12)
    up, down = (basis.evaluate(t + h, deriv=deriv - 1) for h in (1e-6, -1e-6))
    assert_allclose(basis.evaluate(t, deriv=deriv), (up - down) / 2e-6, atol=1e-5)


def test_closed_forms():
    t = np.linspace(0, 1, 7)[:, None]
    bernstein = [1, 3, 3, 1] * t ** np.arange(4) * (1 - t) ** np.arange(4)[::-1]
    assert_allclose(fr.BSplineBasis(4).evaluate(t[:, 0]), bernstein, atol=1e-14)
    assert_allclose(fr.FourierBasis(5).gram(), np.eye(5), atol=1e-13)


def test_remembered_products_belong_to_one_basis_and_cannot_be_spoiled():
    class Stretched(fr.BSplineBasis):
        factor = 1

        def on_unit_interval(self, u, deriv):
            return self.factor * super().on_unit_interval(u, deriv)

    own, plain = Stretched(6), fr.BSplineBasis(6)
    plain.unit_products(0, 0)[:] = 0
    assert plain.gram().sum() == pytest.approx(1) == own.gram().sum()
    own.factor = 2
    assert own.gram().sum() == pytest.approx(4)
    np.testing.assert_allclose(fr.BSplineBasis(6, degree=0).gram(), np.eye(6) / 6, atol=1e-14)
