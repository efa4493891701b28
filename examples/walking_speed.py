"""
How does speed change a step's force, and when?
===============================================

The vertical force under the foot was recorded for 60 steps of each of ten people, at speeds from
slow to fast. That makes 600 curves, but only ten people.

The data are those of Pataky et al. (2008), and come with spm1d (GPL, version 3).
"""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from spm1d.data.uv1d.regress import SpeedGRF

import funcreg as fr

forces, speeds = zip(*(SpeedGRF(subj=walker).get_data() for walker in range(10)), strict=True)
data = fr.FunctionalData.from_arrays(
    {"force": (np.arange(101), np.vstack(forces))},
    scalars={"speed": np.concatenate(speeds), "walker": np.arange(10).repeat(60)},
)
fr.plotting.plot_curves(data, by="speed").set_xlabel("percent of stance")
plt.show()

# %%
# When, and by how much?
# ----------------------
# The force is the response. Each walker has a curve of their own, and a slope of their own.

result = fr.CurveResponseGLM.from_formula("force ~ speed + (speed | walker)", data).fit()
print(result.summary())

# %%
# The band holds over the whole of stance, and is shaded where it excludes zero. A model that is not
# told of the walkers takes the steps for 600 people, and is far too sure. It even warns that the
# effect of speed bends, which ten walkers are too few to show.

naive = fr.CurveResponseGLM.from_formula("force ~ speed", data).fit()
axes = plt.subplots(1, 2, figsize=(11, 3.6), sharey=True, layout="constrained")[1]
for one, title, ax in zip((result, naive), ("ten walkers", "600 steps"), axes, strict=True):
    fr.plotting.plot_effect(one, "speed", ax=ax).set(title=title, xlabel="percent of stance")
plt.show()

# %%
# Is a new walker's step normal?
# ------------------------------
# Nine walkers can vouch for a band that holds 90% of new people's whole curves. Each walker is held
# out in turn, and each of their steps is judged at its own speed.

walkers, inside = data.scalars["walker"].to_numpy(), []
for walker in range(10):
    others, new = data.isel(walkers != walker), data.isel(walkers == walker)
    fit = fr.CurveResponseGLM.from_formula("force ~ speed + (speed | walker)", others).fit()
    band = fit.get_prediction(new).to_dataset(alpha=0.1)
    lower, upper = band["obs_ci_lower"].values, band["obs_ci_upper"].values
    inside.append(((lower <= forces[walker]) & (forces[walker] <= upper)).all(axis=1).mean())
print("Share of each walker's steps that are inside:", np.round(inside, 2))

ax = plt.subplots(layout="constrained")[1]
ax.fill_between(band["time"], lower[0], upper[0], alpha=0.2, label="90% of new walkers' steps")
ax.plot(band["time"], forces[-1][0], "k", label="a step of the last walker")
ax.set(xlabel="percent of stance", ylabel="force")
ax.legend()
plt.show()

# %%
# The other way round
# -------------------
# To tell the speed from the force, the curve is a predictor. The walkers matter here too: folds of
# independent rows put one walker's steps on both sides, and flatter the model.

build = fr.PenalizedGLM.from_formula
models = {
    "steps as independent": build("speed ~ fd(force)", data),
    "clusters": build("speed ~ fd(force)", data, clusters="walker"),
}
held_out = {name: model.cross_validate("fit_bayes", rng=0) for name, model in models.items()}
errors = pd.DataFrame({name: one.metrics.loc["rmse"] for name, one in held_out.items()}).T
print("Root mean squared error of the speed", errors.round(3), sep="\n")

# %%
# The pattern, on the left, is how a step that scores fast differs from the mean step, and is much
# like the effect above. β(t) is the weight that the prediction gives each moment. Neighbouring
# moments stand in for each other, so it is far less well determined.

post = models["clusters"].fit_bayes(rng=0)
left, right = plt.subplots(1, 2, figsize=(11, 3.6), layout="constrained")[1]
fr.plotting.plot_pattern(post, "force", ax=left).set_xlabel("percent of stance")
fr.plotting.plot_coef_function(post, "force", ax=right).set_xlabel("percent of stance")
plt.show()

# %%
# What to conclude
# ----------------
# A faster step lands harder, and unloads more in mid-stance. That holds for people like these ten,
# and not only for their steps. The force gives a new walker's speed with an error about half as
# large again as the independent model claims.
#
# Outside the windows an effect is not shown, which is not to say that there is none. Time is
# percent of stance, and a fast step's stance is shorter. The band for a new step holds on average
# over walkers, and an unusual walker leaves it often. Do not read the wiggles of β(t).
