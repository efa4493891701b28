"""Kinds of response. Each codes itself, binds its likelihood, predicts and scores.

Start at ``base``.

- ``numbers``: a number from a GLM family.
- ``classes``, ``ordered``, ``categorical``: classes without and with an order, and what they share.
- ``survival``, ``concordance``: censored times, and Harrell's measure of a prediction of them.
"""
