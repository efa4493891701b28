"""Draw the pictures of the README and the manual."""

from pathlib import Path

import matplotlib.pyplot as plt

import funcreg as fr

FOLDER = Path(__file__).parent.parent / "docs" / "images"
FORMULA = "phase ~ vec(cln3) + vec(clb2) + fd(alpha) + fd(cdc15) + fd(cdc28) + fd(elu)"


def main() -> None:
    data = fr.datasets.load_yeast()
    model = fr.PenalizedMNLogit.from_formula(FORMULA, data)
    result, post = model.fit(), model.fit_bayes(rng=0)

    figure, axes = plt.subplots(1, 2, figsize=(12, 3.8), layout="constrained")
    fr.plotting.plot_pattern(post, "alpha", ax=axes[0])
    fr.plotting.plot_selection(post, ax=axes[1])
    figure.savefig(FOLDER / "yeast.png", dpi=85)

    figure, axes = plt.subplots(3, 2, figsize=(12, 10), layout="constrained")
    fr.plotting.plot_curves(data, "alpha", by="phase", per_class=3, ax=axes[0, 0])
    fr.plotting.plot_smooths(result, "alpha", data, ax=axes[0, 1])
    fr.plotting.plot_coef_function(post, "alpha", ax=axes[1, 0])
    fr.plotting.plot_path(result, ax=axes[1, 1])
    fr.plotting.plot_criterion(result, ax=axes[2, 0])
    fr.plotting.plot_selection(post, ax=axes[2, 1])
    figure.savefig(FOLDER / "gallery.png", dpi=75)


if __name__ == "__main__":
    main()
