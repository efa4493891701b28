"""What users read: predictions, tables and summaries. Start at ``base``.

Results rest on a `ModelRecord`, and never look inside the model.

- ``base``, ``survival``: what a fit and a posterior can both say. ``members`` says which applies.
- ``penalized``, ``wald``, ``path``: a penalised fit, its standard errors at lam=0, and its path.
- ``bayes``, ``score``, ``bootstrap``, ``validation``: the results of the other methods.
- ``prediction``, ``scoring``: predictions with intervals, and beside what was observed.
- ``effects``, ``contributions``, ``margins``: what each term does.
- ``labels``, ``bands``, ``summaries``, ``tables``: from arrays to labelled tables and to text.
"""
