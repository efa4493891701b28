"""Choose among fits, and repeat that on folds and resamples. Start at ``choice``.

- ``search``, ``branch``: one path of fits for each candidate penalty, and the loop along a path.
- ``design_pilot``: the path from which a model's design effect is estimated.
- ``rules``: where a path lies, ends and is extended, and when a criterion is overruled.
- ``choice``, ``criteria``, ``notes``: the best fit, what it is judged by, and what to warn of.
- ``left_out``: the deviance of rows that are left out in turn, without a refit.
- ``folds``, ``relearning``, ``held_out``: cross-validation's folds, their designs, their deviance.
- ``intervals``, ``penalised_errors``: intervals for a new number, from held-out errors.
- ``pseudo_observations``: the robust fit that a `Huber` response needs first.
- ``resampling``, ``parallel``: the bootstrap, and running any such tasks through joblib.
"""
