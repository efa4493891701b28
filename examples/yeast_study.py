"""Matsui's study of the yeast cell cycle, beside the published tables."""

import argparse

import numpy as np
import pandas as pd

import funcreg as fr

FORMULA = (
    "phase ~ vec(cln3) + vec(clb2) + fd(alpha, nbasis=4) + fd(cdc15, nbasis=4)"
    " + fd(cdc28, nbasis=4) + fd(elu, nbasis=4)"
)
# The paper's Table 1: of 100 fits, those that selected each boundary. Its Table 2 is all 100s.
PUBLISHED = pd.DataFrame.from_dict(
    {
        ("G1", "G2/M"): [100, 100, 91, 100, 100, 64],
        ("G1", "M/G1"): [100, 60, 98, 70, 95, 95],
        ("G1", "S"): [88, 64, 94, 99, 97, 100],
        ("G1", "S/G2"): [92, 60, 99, 99, 100, 98],
        ("G2/M", "M/G1"): [46, 52, 55, 100, 90, 45],
        ("G2/M", "S"): [90, 55, 34, 99, 93, 52],
        ("G2/M", "S/G2"): [75, 51, 52, 100, 70, 45],
        ("M/G1", "S"): [63, 9, 55, 79, 71, 69],
        ("M/G1", "S/G2"): [48, 0, 100, 100, 94, 79],
        ("S", "S/G2"): [29, 2, 51, 55, 48, 51],
    },
    orient="index",
    columns=["cln3", "clb2", "alpha", "cdc15", "cdc28", "elu"],
)


def beside(ours: pd.DataFrame, published: pd.DataFrame) -> str:
    """Lay out percentages as "ours (published)"."""
    cells = (
        ours.map("{:.0f}".format) + published.map(lambda count: f"({count})".rjust(6)).to_numpy()
    )
    return cells.rename_axis(index=[None] * ours.index.nlevels, columns=None).to_string()


def compare(boot: fr.BootstrapResults) -> None:
    ours = 100 * boot.boundary_frequencies
    print("\nTable 1. Percent of fits that selected each boundary: funcreg (paper)")
    print(beside(ours.set_axis([" vs ".join(pair) for pair in ours.index]), PUBLISHED))
    found, published = ours.to_numpy().ravel(), PUBLISHED.to_numpy().ravel()
    print(
        f"Mean {found.mean():.0f} ({published.mean():.0f}); "
        f"correlation {np.corrcoef(found, published)[0, 1]:.2f}."
    )
    variables = 100 * boot.variable_frequencies.to_frame("selected").T
    print("\nTable 2. Percent of fits that selected each variable: funcreg (paper)")
    print(beside(variables, pd.DataFrame([[100] * 6])))


def main(resamples: int) -> None:
    data = fr.datasets.load_yeast()
    options = {"reference": "S/G2", "standardize": "orthonormal"}
    fit = fr.PenalizedMNLogit.from_formula(FORMULA, data, **options).fit()
    print(fit.summary())
    print(f"\nThe paper's study: {resamples} resamples x 5 references, each tuned by BIC")
    compare(fit.bootstrap(resamples, references="all", rng=0, n_jobs=2))
    print(
        "\nThe paper gives neither its basis family nor its lambda and alpha, "
        "so Table 1 is not expected to match."
    )

    print("\nBeyond the paper: all boundaries in one fit, with no reference class\n")
    penalty = fr.Adaptive(fr.PairwiseLasso())
    fit = fr.PenalizedMNLogit.from_formula(FORMULA, data, penalty=penalty, **options).fit(
        refit=True
    )
    print(fit.summary())
    compare(fit.bootstrap(resamples, rng=0, n_jobs=2))

    print("\nThe posterior, with the default basis\n")
    bare = FORMULA.replace(", nbasis=4", "")
    print(fr.PenalizedMNLogit.from_formula(bare, data).fit_bayes(rng=0).summary())


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--resamples", type=int, default=50)
    main(parser.parse_args().resamples)
