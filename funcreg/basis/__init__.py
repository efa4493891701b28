"""From one variable's raw curves to its columns in the design. Start at ``fd`` or ``shape``.

- ``fd``: the columns of ``fd()``, which are integrals of smooths against a basis for beta(t).
- ``shape``, ``filters``: the columns of ``shape()``, and the random filters behind them.
- ``training_curves``, ``axis``, ``gaps``: what both terms learn first: the domain, and how to fill
  gaps.
- ``bases``, ``windows``, ``waves``: families of functions, and the priors for beta that go with
  them.
- ``number_splines``: the columns of ``s()``, for a number.
- ``size``: how many functions a curve gets by default.
- ``smoothing``, ``pooling``, ``batches``: smoothing each curve, alone or toward the mean curve.
- ``schedule``, ``unusual``: moving new curves to the training times, and flagging outlying ones.
- ``components``: principal components that do not depend on the order of the rows.
"""

from .bases import Basis, BSplineBasis, FourierBasis, GaussianBasis

__all__ = ["BSplineBasis", "Basis", "FourierBasis", "GaussianBasis"]
