"""Check what users pass, and turn it into records. Start at ``formula`` or ``arrays``.

- ``formula``, ``arrays``: the two ways to build a model. Each gives a `Schema` and a `Training`.
- ``curve_response``: the same for a model whose response is a curve, and its rows to predict.
- ``cases``: what they share: dropping incomplete rows, and the options of all models.
- ``subjects``: any option with one value a subject, whether named, computed or passed.
- ``study``: weights, clusters and random intercepts.
- ``tuning``: the options of ``fit`` and ``bootstrap``.
- ``smooths``: the size of each ``s()``, which needs the response.
- ``new_data``: rows to predict.
"""
