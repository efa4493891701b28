"""
Which sensors tell activities apart, and when?
==============================================

Four students wore a smart watch while they stood, walked, ran and played badminton. Its
accelerometer and gyroscope, with three axes each, were read ten times a second for ten seconds.

This is BasicMotions, from the UEA multivariate archive (Bagnall et al., 2018). It comes with
sktime, and has 40 recordings for training and 40 for testing.
"""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from sktime.datasets import load_basic_motions

import funcreg as fr

# sphinx_gallery_thumbnail_number = 2

SENSORS = ["acc_x", "acc_y", "acc_z", "gyro_x", "gyro_y", "gyro_z"]


def load(part):
    values, activity = load_basic_motions(part, return_type="numpy3D")
    seconds = np.arange(100) / 10
    return fr.FunctionalData.from_channels(values, seconds, SENSORS, scalars={"activity": activity})


train, test = load("TRAIN"), load("TEST")
fr.plotting.plot_curves(train, by="activity", per_class=1)
plt.show()

# %%
# All sensors together
# --------------------
# A recording starts at any point of a stride, so its patterns move in time. ``fd()`` cannot follow
# them, and ``shape()`` can. With ``shape()``, ``fit()`` tunes by leave-one-out. It is named here so
# that ``fd()`` alone is tuned alike. The two options of the model only save time.


def fit(terms):
    model = fr.PenalizedMNLogit.from_formula(
        "activity ~ " + " + ".join(terms),
        train,
        penalty=fr.GroupLasso(),
        parameterization="symmetric",
    )
    return model.fit(criterion="loo")


result = fit([f"fd({name}) + shape({name})" for name in SENSORS])
print(result.pred_table(test))
print(result.effect_sizes[result.selected_variables].round(1))

# %%
# Are the other sensors useless?
# ------------------------------
# The fit kept no gyroscope. But a penalty keeps what suffices, and drops what merely repeats it.
# Here is the accuracy of each sensor by itself, on the test recordings.

alone = pd.DataFrame(index=SENSORS)
for label, terms in {"fd": "fd({0})", "fd + shape": "fd({0}) + shape({0})"}.items():
    alone[label] = [fit([terms.format(name)]).metrics(test)["accuracy"] for name in SENSORS]
print(alone)

# %%
# When?
# -----
# One test recording of each activity, in red where it speaks for badminton and in blue where it
# speaks against.

examples = test.scalars.drop_duplicates("activity")["activity"]
axes = plt.subplots(4, figsize=(8, 7), sharex=True, sharey=True, layout="constrained")[1]
fr.plotting.plot_contributions(
    result, "shape(acc_x)", test, ids=examples.index, toward="badminton", ax=axes
)
for ax, activity in zip(axes, examples, strict=True):
    ax.set(title=activity, xlabel="seconds", ylabel="acc_x")
    ax.label_outer()
plt.show()

# %%
# What to conclude
# ----------------
# Any one of the six sensors tells these four activities apart, once its local patterns are used.
# No moment is special, since the evidence is spread over the ten seconds. For badminton it lies
# mostly between the strokes, not at their peaks.
#
# Do not conclude that the selected sensors are the ones that matter: when each suffices, the choice
# among them says little. Nor is this the accuracy for a new wearer. There were only four, and the
# archive does not say who made which recording, so they cannot be held out.
