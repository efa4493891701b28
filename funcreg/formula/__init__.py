"""From a formula to a design whose columns form terms. Start at ``design``.

A *factor* is one piece of code between the formula's operators, and a *term* is a product of
factors. Only this package imports patsy.

- ``design``: all that a formula learned from some rows, replayed on any others.
- ``syntax``, ``operators``: the reading of a formula's text, and R's ``&``, ``|`` and ``^``.
- ``factors``, ``expression``, ``names``: one factor, running its code, and what its names mean.
- ``kinds``: what a factor can be: numbers, categories, ``s()``, ``fd()`` or ``shape()``.
- ``coding``, ``interactions``: a term's columns, and the centring of products.
- ``contrasts``: a term's contrasts, which do not depend on its coding.
- ``changes``: how the columns change with a variable, for marginal effects.
- ``transforms``, ``scatter``, ``array_functions``: ``center``, splines, ``msc``, SciPy's filters.
- ``schedules``: gives a factor its curves at the times that were observed in training.
- ``random_intercepts``, ``r_habits``: ``(1 | person)``, and ``Surv()`` and other spellings of R.
- ``dependence``, ``safety``: finds code that mixes rows, and code that a file must not run.
"""

from .kinds.fd import fd
from .kinds.numbers import vec
from .kinds.shape import shape
from .kinds.smooth import s
from .scatter import msc, snv

__all__ = ["fd", "msc", "s", "shape", "snv", "vec"]
