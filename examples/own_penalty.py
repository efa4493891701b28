"""
How do I write my own penalty?
==============================

A penalty is two methods of plain NumPy. This one is the *reverse Huber* penalty on each term's
norm. It drops small terms as the group lasso does, and shrinks large ones as ridge regression does,
so that no term takes over.

It is tried on the yeast data of Spellman et al. (1998), which ship with funcreg.
"""

import matplotlib.pyplot as plt
import numpy as np

import funcreg as fr


class ReverseHuber(fr.Penalty):
    """A term of norm r costs lam * w * r up to r = 1, and lam * w * (r^2 + 1) / 2 beyond."""

    def value(self, coef, groups, lam):
        norms = groups.term_norms(coef)
        return lam * groups.weights @ np.where(norms <= 1, norms, (norms**2 + 1) / 2)

    def prox(self, coef, groups, lam, step):
        """Return the b that minimises |b - coef|^2 / 2 + step * value(b)."""
        norms, cut = groups.term_norms(coef), step * lam * groups.weights
        shrunk = np.where(norms <= 1 + cut, np.maximum(norms - cut, 0), norms / (1 + cut))
        return groups.scale(coef, shrunk / np.where(norms > 0, norms, 1))


# %%
# Check it
# --------
# A wrong prox gives wrong fits that look right. ``check_penalty`` searches for a point that beats
# yours. It passes the penalty above, and catches a common slip: leaving out the step.

fr.testing.check_penalty(ReverseHuber())


class WithoutStep(ReverseHuber):
    def prox(self, coef, groups, lam, step):
        return super().prox(coef, groups, lam, 1.0)


try:
    fr.testing.check_penalty(WithoutStep())
except AssertionError as error:
    print(error)

# %%
# Use it
# ------
# Paths, degrees of freedom, every criterion and the bootstrap now work.

data = fr.datasets.load_yeast()
formula = "phase ~ vec(cln3) + vec(clb2) + fd(alpha) + fd(cdc15) + fd(cdc28) + fd(elu)"
models = {
    type(penalty).__name__: fr.PenalizedMNLogit.from_formula(formula, data, penalty=penalty)
    for penalty in (ReverseHuber(), fr.GroupLasso())
}
result = models["ReverseHuber"].fit()
boot = result.bootstrap(20, retune=False, rng=0)
print("Share of resamples that select each variable:", boot.variable_frequencies.to_dict())

left, right = plt.subplots(1, 2, figsize=(11, 3.8), layout="constrained")[1]
fr.plotting.plot_path(result, ax=left)
fr.plotting.plot_criterion(result, ax=right)
plt.show()

# %%
# Is it any better?
# -----------------
# Both penalties are tuned by leave-one-out in each of the same five folds.

held_out = {
    name: model.cross_validate(criterion="loo", rng=0).metrics for name, model in models.items()
}
for name, metrics in held_out.items():
    print(name, metrics.loc[["accuracy", "log_loss"]].round(3), sep="\n")

# %%
# What to conclude
# ----------------
# The penalty works like a built-in one, and its paths bend where a norm passes 1. It predicts these
# data no better than the group lasso, and keeps every variable.
#
# Do not take a frequency of 1 for proof of an effect: the
# :doc:`posterior <yeast_phases>` needs only three of the six. Nor does ``check_penalty`` prove a
# prox right. It only tries many points. :doc:`/extending` has the whole interface.
