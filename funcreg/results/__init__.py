"""What users read: predictions, tables and summaries. Start at ``base``.

Results rest on a `ModelRecord`, and never look inside the model.

- ``base``, ``survival``: what a fit and a posterior can both say. ``members`` says which applies.
- ``derived``: what is worked out from the training rows on demand, and frozen for a file.
- ``penalized``, ``path``: a penalised fit, and its path.
- ``unpenalised``, ``wald``: the members that only ``fit(0)`` has, and their tables and tests.
- ``bayes``, ``score``, ``bootstrap``, ``validation``: the results of the other methods.
- ``prediction``, ``scoring``: predictions with intervals, and beside what was observed.
- ``effects``, ``contributions``: what each term does.
- ``margins``, ``mean_changes``, ``curve_margins``: marginal effects, of variables and of curves.
- ``curve_response``, ``curve_effects``, ``curve_prediction``: the results of a curve response.
- ``checks``: `check` and `get_influence`, which every kind of result has.
- ``labels``, ``bands``, ``summaries``, ``tables``: from arrays to labelled tables and to text.
"""
