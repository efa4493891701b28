"""How sure a result is: the posterior and the tests, on arrays.

Start at ``posterior`` or at ``score``. Each lists its steps. Both use:

- ``coordinates``: each term's principal components, in which the prior is simple.
- ``expansion``, ``laplace``: the likelihood's quadratic, and the mode and evidence of one model.
- ``random_deviations``: the standard deviations of random intercepts.
- ``robust``: the sandwich variance of a likelihood under a study's design.

The posterior also uses:

- ``prior``, ``partitions``: what a term's effect may be, and its prior probability.
- ``discounting``: the model under a design effect, with replicates, and with uneven terms.
- ``pilot``, ``sampler``, ``evidence``: where to expand, the chains, and their options' scores.
- ``moves``, ``regrouping``: the chains' local moves among many classes, and their scores.
- ``draws``, ``random_effects``: draws of the coefficients, and of random intercepts.

The score tests also use ``shared_fit``, and ``tail`` for their p-values. Apart from these stand
``wald``, the standard errors of an unpenalised fit, and ``survival``, the test of proportional
hazards.
"""
