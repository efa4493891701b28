"""Kinds of factor, one a file. Start at ``base``.

Each of ``numbers``, ``categories``, ``smooth``, ``fd`` and ``shape`` has the function that a
formula calls, the `Call` that it returns, and the `Kind` that holds what was learned in training. A
``concurrent`` curve needs no function: it stands bare on the right of a curve response.
"""
