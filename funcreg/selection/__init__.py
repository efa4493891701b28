"""Choose among fits, and repeat that on folds and resamples. Start at ``choice``.

- ``search``: the fits along one path for each candidate penalty.
- ``rules``: where a path lies, ends and is extended, and when a criterion is overruled.
- ``choice``, ``criteria``, ``notes``: the best fit, what it is judged by, and what to warn of.
- ``left_out``: the deviance of rows that are left out in turn, without a refit.
- ``folds``, ``held_out``: cross-validation's folds, and the deviance in them.
- ``intervals``: intervals for a new number, from held-out errors.
- ``pseudo_observations``: the robust fit that a `Huber` response needs first.
- ``resampling``, ``parallel``: the bootstrap, and running any such tasks through joblib.
"""
