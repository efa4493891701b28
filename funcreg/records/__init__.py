"""Frozen plain data: all that results rest on and that a file holds. Start at ``model``.

- ``model``: the `ModelRecord`, which gathers the others.
- ``schema``: the labels, the kind of response, and what the formula learned.
- ``training``: the fitted rows, from which a `Sample` is made.
- ``fit``: the penalised fit that was chosen. A `Posterior` can stand in its place.
- ``curve_response``: all of these, for a model whose response is a curve.
"""
