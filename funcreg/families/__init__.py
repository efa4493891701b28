"""Distributions of a response, for `PenalizedGLM`.

..
   For maintainers: start at ``likelihood``, which is all that a solver knows of a response.

   - ``base``, ``scalar``, ``multinomial``: a `Family` gives the loss of one independent row.
   - ``huber``: what turns a response with outliers into one for least squares.
   - ``likelihood``: a `Likelihood` is bound to all rows, which it may couple.
   - ``ordered``, ``survival``, ``risk_sets``: the proportional-odds and Cox likelihoods.
   - ``random_intercepts``: any likelihood, with random intercepts integrated out of it.
"""

from .base import Family
from .huber import Huber
from .multinomial import Multinomial
from .scalar import Binomial, Gamma, Gaussian, Poisson

__all__ = ["Binomial", "Family", "Gamma", "Gaussian", "Huber", "Multinomial", "Poisson"]
