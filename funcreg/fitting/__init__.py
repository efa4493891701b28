"""From a sample to an estimate, at a given penalty and lambda. Start at ``fitter``.

- ``sample``, ``study``, ``options``: what a fit is given.
- ``standardize``: from the sample to the solver's problem, and back.
- ``fitter``, ``estimate``: solves that problem, and returns fits in the user's units.
- ``refit``: maximum likelihood under a fit's zeros and ties.
- ``df``, ``traces``: the effective degrees of freedom, and the fast ways to their traces.
- ``leave_out``, ``local_ridge``: the Newton step that leaves out a row, and the fit it acts on.
- ``sandwich``: the robust variance, on arrays.
- ``design_effect``, ``overdispersion``: the information that related or noisy rows lack.
- ``matching``: whether the design is paired, which can hide a term.
"""
