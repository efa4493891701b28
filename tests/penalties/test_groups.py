import numpy as np
import pytest
from numpy.testing import assert_allclose

import funcreg as fr


@pytest.mark.parametrize("sizes", [[2], [1, 3, 2], [1] * 200, [1, 4] * 100])
def test_norms_and_scaling_act_term_by_term_for_any_number_of_classes(sizes):
    rng, groups = np.random.default_rng(0), fr.Groups(sizes)
    for classes in (3, 1, 3):
        coef, factors = rng.standard_normal((sum(sizes), classes)), rng.random(len(sizes))
        blocks = np.split(coef, np.cumsum(sizes)[:-1])
        assert_allclose(groups.term_norms(coef), [np.linalg.norm(block) for block in blocks])
        scaled = [block * factor for block, factor in zip(blocks, factors, strict=True)]
        assert_allclose(groups.scale(coef, factors), np.vstack(scaled))
