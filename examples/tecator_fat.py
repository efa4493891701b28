"""
How much fat, give or take how much?
====================================

A laboratory wants the fat content of chopped meat from its near-infrared spectrum, with an
interval. The usual tool is partial least squares (PLS), so that runs beside funcreg.

The spectra were recorded on a Tecator Infratec Food and Feed Analyzer (Borggaard and Thodberg,
1992). Tecator AB put them in the public domain, and asks that a publication name the instrument and
the company. They come with sktime.
"""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from sklearn.cross_decomposition import PLSRegression
from sklearn.model_selection import GridSearchCV, KFold
from sktime.datasets import load_tecator

import funcreg as fr

spectra, fat = load_tecator(return_type="numpy2d")  # 172 for training, then 43 for testing

# Some samples are listed twice, even on both sides of the split, which would flatter any method.
firsts = np.sort(np.unique(spectra, axis=0, return_index=True)[1])
data = fr.FunctionalData.from_arrays(
    {"absorbance": (np.linspace(850, 1050, 100), spectra[firsts])}, scalars={"fat": fat[firsts]}
)
train, test = data.isel(firsts < 172), data.isel(firsts >= 172)
print(len(train), "samples train, and", len(test), "test")

fr.plotting.plot_curves(train, by="fat").set_xlabel("wavelength (nm)")
plt.show()

# %%
# Beside PLS
# ----------
# The posterior needs no pretreatment and no number of components. ``fd()`` is linear in the
# spectrum, as PLS is, and ``shape()`` adds what is not. PLS gets its components from ten folds,
# with and without the standard normal variate (SNV), which corrects for scatter. The linear model
# warns of two samples that it cannot fit. With ``shape()`` they are no outliers.

linear = fr.PenalizedGLM.from_formula("fat ~ fd(absorbance)", train).fit_bayes(rng=0)
formula = "fat ~ fd(absorbance) + shape(absorbance)"
post = fr.PenalizedGLM.from_formula(formula, train).fit_bayes(rng=0)


def pls(pretreat):
    folds = KFold(10, shuffle=True, random_state=0)
    search = GridSearchCV(PLSRegression(scale=False), {"n_components": range(1, 26)}, cv=folds)
    search.fit(pretreat(train["absorbance"].values), train["fat"].values)
    return search.predict(pretreat(test["absorbance"].values))


observed = test.scalars["fat"]
predicted = pd.DataFrame(
    {
        "PLS": pls(np.asarray),
        "PLS after SNV": pls(fr.snv),
        "fd": linear.predict(test),
        "fd + shape": post.predict(test),
    }
)
errors = predicted.sub(observed, axis=0).pow(2).mean() ** 0.5
print("Root mean squared error, in percentage points of fat", errors.round(2).to_string(), sep="\n")

# %%
# Give or take how much?
# ----------------------
# ``obs_ci`` is the interval for a new sample's measured fat. It comes from the errors in folds of
# the training samples.

frame = post.get_prediction(test).summary_frame(alpha=0.1)
print(frame[["mean", "obs_ci_lower", "obs_ci_upper", "unusual"]].head(3).round(1))
covered = observed.between(frame["obs_ci_lower"], frame["obs_ci_upper"])
print(f"The 90% intervals hold {covered.sum()} of {len(covered)} test samples.")

ax = plt.subplots(figsize=(7, 4.2), layout="constrained")[1]
bounds = [frame[end] - observed for end in ("obs_ci_lower", "obs_ci_upper")]
ax.vlines(observed, *bounds, alpha=0.4, label="90% interval of fd + shape")
ax.plot(observed, predicted["fd + shape"] - observed, "o", label="fd + shape")
ax.plot(observed, predicted["PLS after SNV"] - observed, "x", label="PLS after SNV")
ax.axhline(0, color="0.6", linewidth=0.7)
ax.set(xlabel="measured fat (%)", ylabel="predicted less measured")
ax.legend()
plt.show()

# %%
# A spectrum that the model should not be trusted on
# --------------------------------------------------
# A foreign peak is added to each test spectrum, far too small to see in the first picture. The
# column ``unusual`` marks spectra that are unlike those of training.

nm, rows = test["absorbance_time"].values, {}
for height in (0, 0.001, 0.003, 0.01):
    spoilt = test["absorbance"].values + height * np.exp(-0.5 * ((nm - 900) / 3) ** 2)
    new = fr.FunctionalData.from_arrays({"absorbance": (nm, spoilt)}, scalars={"fat": observed})
    unusual = post.get_prediction(new).summary_frame()["unusual"]
    rows[height] = {"error": post.metrics(new)["rmse"], "share unusual": unusual.mean()}
peaks = pd.DataFrame(rows).T.rename_axis("peak")
print(peaks.round(2))

# %%
# What to conclude
# ----------------
# For meat like this, on this instrument, a spectrum gives the fat to within two percentage points.
# The gain over PLS comes from ``shape()``. ``fd()`` alone is about as good as PLS.
#
# Do not expect such a gain on every set: the :doc:`benchmarks </benchmarks>` have a smaller one on
# average, and sets where PLS wins. This is also one of the sets that funcreg was developed on. A
# few dozen test samples cannot show that an interval covers exactly 90%, and here it looks
# cautious. It says nothing of another instrument. And a spectrum that is not marked may still be
# spoilt: a peak can raise the error before it is noticed.
