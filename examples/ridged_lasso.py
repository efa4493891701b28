import numpy as np

import funcreg as fr


class RidgedLasso(fr.Penalty):
    """Drop single coefficients, and shrink the rest: lam * w * (|b| + b^2 / 2)."""

    def value(self, coef, groups, lam):
        weights = groups.expand(groups.weights)[:, None]
        return lam * np.sum(weights * (np.abs(coef) + coef**2 / 2))

    def prox(self, coef, groups, lam, step):
        cut = step * lam * groups.expand(groups.weights)[:, None]
        return np.sign(coef) * np.maximum(np.abs(coef) - cut, 0) / (1 + cut)
