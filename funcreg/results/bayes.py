"""The posterior over each variable's partition of the classes, as users read it."""

from __future__ import annotations

import textwrap

import numpy as np
import pandas as pd
import xarray as xr

from .._types import Array, Label, Values
from .._util import check_number
from ..diagnostics.findings import Context
from ..diagnostics.fitted import Fitted
from ..inference.partitions import chances_apart
from ..inference.posterior import Posterior
from ..inference.random_effects import RandomEffects
from ..inputs.new_data import NewRows
from .bands import ClassPair, Functions, coef_functions, made_simultaneous, percentile_band
from .checks import examine
from .labels import central_bounds, label_effects, label_intervals, label_pairs
from .summaries import (
    add_coefficients,
    add_curve_sizes,
    add_head,
    add_partitions,
    add_random_sds,
    describe_design,
    shown_rows,
    spell_sets,
)
from .survival import SurvivalMembers
from .tables import MOST_TERMS, Summary

#: Chains disagree if a probability differs between two of them by more than this.
MOST_DISAGREEMENT = 0.35


class BayesResults(SurvivalMembers[Posterior]):
    """How probable each variable and boundary is, with credible bands and predictions.

    ``params`` and ``coef_function`` are posterior means, and predictions average over the
    posterior. The selected variables, boundaries and partitions are the one structure with the
    fewest expected wrong decisions on the pairs of classes.

    Attributes
    ----------
    model : model or None
        None after loading a model that was saved without its data.

    Examples
    --------
    >>> import funcreg as fr
    >>> data = fr.datasets.load_yeast()
    >>> model = fr.PenalizedMNLogit.from_formula("phase ~ fd(alpha) + vec(cln3)", data)
    >>> post = model.fit_bayes(draws=200, rng=0)
    >>> post.boundary_probabilities.shape  # pairs of classes x terms
    (10, 2)
    """

    @property
    def nobs(self) -> float:
        """The sum of the weights."""
        return self._found.nobs

    @property
    def variable_probabilities(self) -> pd.Series:
        """The probability that each term matters at all, shape (terms,)."""
        found = zip(self._found.partitions, self._found.probabilities, strict=True)
        values = [min(weights @ parts.any(axis=1), 1.0) for parts, weights in found]
        return pd.Series(values, self._schema.term_index, float, "probability")

    @property
    def curve_probabilities(self) -> pd.Series:
        """The probability that each curve matters through any of its terms, shape (curves,).

        Its terms are ``fd``, ``shape``, windows and interactions, which may replace each other.
        """
        of_terms, values = self.variable_probabilities.to_numpy(), {}
        is_in = np.asarray(self._found.coefs[:, 1:].any(axis=2))
        for name, terms in self._schema.curves.items():
            share = is_in[:, np.isin(self._schema.of_column, terms)].any(axis=1).mean()
            # The terms' own probabilities are more exact than a share of the draws, and bound it.
            values[name] = np.clip(share, of_terms[terms].max(), of_terms[terms].sum())
        return pd.Series(values, dtype=float, name="probability").rename_axis("curve")

    @property
    def boundary_probabilities(self) -> pd.DataFrame:
        """The probability that each term tells each pair of classes apart, shape (pairs, terms)."""
        pairs = self._pairs()
        found = zip(self._found.partitions, self._found.probabilities, strict=True)
        values = np.array([chances_apart(parts, weights)[: len(pairs)] for parts, weights in found])
        return label_pairs(self._schema, np.minimum(values.T, 1), pairs)

    def partition_probabilities(self, term: Label) -> pd.Series:
        """Return the probabilities of a term's groupings of the classes, in falling order.

        A grouping is written like ``{a, b} {c}``. Those that the chains never met are left out.

        Parameters
        ----------
        term : str
            The term's name, or its text in the formula.

        Examples
        --------
        >>> import funcreg as fr
        >>> data = fr.datasets.load_yeast()
        >>> model = fr.PenalizedMNLogit.from_formula("phase ~ fd(alpha) + vec(cln3)", data)
        >>> post = model.fit_bayes(draws=200, rng=0)
        >>> round(float(post.partition_probabilities("cln3").sum()), 6)
        1.0
        """
        j = self._schema.term_position(term)
        spelt = [spell_sets(self._sets(parts)) for parts in self._found.partitions[j]]
        index = pd.Index(spelt, name="partition")
        return pd.Series(self._found.probabilities[j], index, name="probability", copy=True)

    def select(self, fdr: float = 0.1) -> pd.DataFrame | pd.Series:
        """Return the largest selection whose expected share of false ones is at most ``fdr``.

        It is laid out as ``selected_boundaries``, or as ``selected_variables`` if the response has
        no classes with coefficients of their own. It need not be transitive.

        Parameters
        ----------
        fdr : float
            The false discovery rate to allow, from 0 to 1.

        Examples
        --------
        >>> import funcreg as fr
        >>> data = fr.datasets.load_yeast()
        >>> model = fr.PenalizedMNLogit.from_formula("phase ~ fd(alpha) + vec(cln3)", data)
        >>> post = model.fit_bayes(draws=200, rng=0)
        >>> bool(post.select(fdr=0.05).loc[("G1", "G2/M"), "alpha"])
        True
        """
        check_number("fdr", fdr, 0, 1)
        table = self.variable_probabilities.rename("selected")
        if self._response.by_class:
            table = self.boundary_probabilities
        values = table.to_numpy().ravel()
        order = np.argsort(-values, kind="stable")
        false = np.cumsum(1 - values[order]) / np.arange(1, len(order) + 1)
        chosen = np.zeros(len(order), bool)
        chosen[order] = false <= fdr + 1e-12
        return (table * 0).astype(bool) | chosen.reshape(table.shape)

    @property
    def converged(self) -> bool:
        """Whether the chains agree on every probability."""
        return bool((self._found.disagreements <= MOST_DISAGREEMENT).all())

    @property
    def diagnostics(self) -> pd.DataFrame:
        """For each term, the worst of its probabilities' ``mc_error`` and ``disagreement``.

        The first is the Monte Carlo standard error, and the second the gap between two chains.
        """
        found = {"mc_error": self._found.errors, "disagreement": self._found.disagreements}
        return pd.DataFrame(found, self._schema.term_index)

    @property
    def random_effects(self) -> pd.DataFrame:
        """Each level's random intercept: its mean ``estimate``, and a 95% ``lower`` and ``upper``.

        Rows are the levels, or (term, level) with several terms. With classes, the class comes
        first, as in `conf_int`.

        Examples
        --------
        >>> import funcreg as fr
        >>> rows = {"y": [1.0, 1.4, 3.1, 2.7, 5.0, 5.5], "person": list("aabbcc")}
        >>> post = fr.PenalizedGLM.from_formula("y ~ (1 | person)", rows).fit_bayes(rng=0)
        >>> post.random_effects["estimate"].idxmax()
        'c'
        """
        draws = [self._response.contrasts(one) for one in self._random().draws]
        return label_effects(self._schema, draws)

    @property
    def random_sd(self) -> pd.DataFrame:
        """Each random intercept's standard deviation, shape (terms, 3).

        The columns are its median ``estimate``, and a 95% ``lower`` and ``upper``. With classes it
        is that of the log odds of any two.
        """
        sds, names = self._random().sds, [one.name for one in self._schema.random_terms]
        index = pd.Index(names, name="term")
        return pd.DataFrame(sds.copy(), index, ["estimate", "lower", "upper"])

    def conf_int(self, alpha: float = 0.05) -> pd.DataFrame:
        """Return equal-tailed credible intervals for ``params``, averaged over structures.

        Rows are (class, parameter), or parameters for one output. Columns are lower and upper.

        Parameters
        ----------
        alpha : float
            The level is ``1 - alpha``.

        Examples
        --------
        >>> import funcreg as fr
        >>> data = fr.datasets.load_yeast()
        >>> model = fr.PenalizedMNLogit.from_formula("phase ~ fd(alpha) + vec(cln3)", data)
        >>> post = model.fit_bayes(draws=200, rng=0)
        >>> list(post.conf_int(alpha=0.1))
        ['lower', 'upper']
        """
        draws = self._response.contrasts(self._found.coefs)
        return label_intervals(self._schema, central_bounds(draws, alpha))

    def coef_band(
        self,
        term: Label,
        t: Values | None = None,
        *,
        alpha: float = 0.05,
        simultaneous: bool = False,
        classes: ClassPair | None = None,
    ) -> xr.Dataset:
        """Return beta(t) with its credible band, averaged over structures.

        Parameters
        ----------
        term : str
            The term's name, which is usually that of its curve, or its text in the formula.
        t : array_like, shape (times,), optional
            The times; by default 101, evenly spaced over the curve's domain.
        alpha : float
            The level is ``1 - alpha``.
        simultaneous : bool
            Whether each class's band is to hold its whole function, over the whole domain.
        classes : (label, label), optional
            Give the first class's function less the second's.

        Returns
        -------
        Dataset
            estimate, lower and upper, each time x class; for one contrast or output, by time.

        Examples
        --------
        >>> import funcreg as fr
        >>> data = fr.datasets.load_yeast()
        >>> model = fr.PenalizedMNLogit.from_formula("phase ~ fd(alpha) + vec(cln3)", data)
        >>> post = model.fit_bayes(draws=200, rng=0)
        >>> dict(post.coef_band("alpha", classes=("S", "G1"))["lower"].sizes)
        {'time': 101}
        """
        schema, coefs = self._schema, self._found.coefs
        band = percentile_band(coef_functions(schema, term, t, classes)(coefs), alpha)
        return (
            made_simultaneous(band, schema, term, classes, coefs, alpha) if simultaneous else band
        )

    def tidy(self, table: str = "params") -> pd.DataFrame:
        """Return "params", "variables", "boundaries", "functions" or "fit" in long form.

        The parameters have their 95% intervals, and selections their probabilities.

        Parameters
        ----------
        table : str
            Which of these tables.

        Examples
        --------
        >>> import funcreg as fr
        >>> data = fr.datasets.load_yeast()
        >>> model = fr.PenalizedMNLogit.from_formula("phase ~ fd(alpha) + vec(cln3)", data)
        >>> post = model.fit_bayes(draws=200, rng=0)
        >>> list(post.tidy("variables"))
        ['term', 'selected', 'probability']
        """
        rows = super().tidy(table)
        if table == "params":
            return rows.join(self.conf_int().reset_index(drop=True))
        if table in ("variables", "boundaries"):
            found = (
                self.variable_probabilities if table == "variables" else self.boundary_probabilities
            )
            return rows.assign(probability=found.to_numpy().ravel())
        return rows

    def summary(self, *, params: bool = False) -> Summary:
        """Return each term's probability and effect size, as a statsmodels ``Summary``.

        Parameters
        ----------
        params : bool
            Whether to list every coefficient, those of curves too.

        Examples
        --------
        >>> import funcreg as fr
        >>> data = fr.datasets.load_yeast()
        >>> model = fr.PenalizedMNLogit.from_formula("phase ~ fd(alpha) + vec(cln3)", data)
        >>> post = model.fit_bayes(draws=200, rng=0)
        >>> "Probability of each boundary" in post.summary().as_text()
        True
        """
        schema, found, summary = self._schema, self._found, Summary()
        about_model = [
            ("Response:", self._response.name),
            ("Observations:", f"{self.nobs:.10g}"),
            *describe_design(found.design_effect, self.nobs),
            *self._response.describe(),
        ]
        about_fit = [
            ("Draws:", f"{found.options.draws} in {found.options.chains} chains"),
            ("Largest MC error:", f"{found.errors.max(initial=0):.2f}"),
            ("Converged:", str(self.converged)),
        ]
        add_head(summary, f"{self._record.model_name} posterior", about_model, about_fit)
        chances = self.variable_probabilities
        # With many terms, the likeliest ones stand for them.
        is_among_first = chances.rank(method="first", ascending=False) <= MOST_TERMS
        shown = (is_among_first & ((chances >= 0.1) | (len(chances) <= MOST_TERMS))).to_numpy()
        table = chances.map("{:.2f}".format).to_frame()
        if hasattr(self, "effect_sizes"):
            table[["effect size", "lower", "upper"]] = self.effect_sizes.map("{:.3g}".format)
        summary.add("Probability that each variable matters", table[shown])
        whole = self.curve_probabilities[schema.curves_of_several_terms].nlargest(MOST_TERMS)
        summary.add("Each curve's terms together", whole.map("{:.2f}".format).to_frame())
        if self._response.by_class:
            boundaries = self.boundary_probabilities.loc[:, shown]
            if 0 < len(boundaries) <= 10 and shown.any():
                summary.add("Probability of each boundary", boundaries.map("{:.2f}".format))
            add_partitions(summary, self.partitions, shown)
        if params or not self._response.by_class:
            table = shown_rows(schema, self.tidy("params"), shown, params)
            add_coefficients(summary, "Posterior means and 95% intervals", table, self._record)
        if found.random is not None:
            add_random_sds(summary, schema, found.random, self.random_sd)
        add_curve_sizes(summary, schema, shown)
        if schema.design is not None:
            summary.note(f"Formula: {textwrap.shorten(schema.design.formula, 300)}")
        if note := schema.clusters_note(penalised=False):
            summary.note(note)
        if not shown.all():
            summary.note(
                f"{(~shown).sum()} more variables have a probability of "
                f"{chances[~shown].max():.2f} or less."
            )
        if not self.converged:
            summary.note(f"Warning: {disagreement(self)}")
        return self._with_findings(summary)

    def examined(self) -> tuple[Fitted, Context]:
        """:meta private:"""
        schema, training, found = self._schema, self._record.rows(), self._found
        return examine(
            schema, training, self._derived.sample, found.coef, found.structure.variables
        )

    def _random(self) -> RandomEffects:
        assert self._found.random is not None
        return self._found.random

    def _mean_bounds(self, rows: NewRows, alpha: float) -> Array:
        return self._over_draws(rows, *self._found.draws, lambda x: central_bounds(x, alpha))

    def _mean_errors(self, rows: NewRows) -> Array:
        return self._over_draws(rows, *self._found.draws, lambda x: x.std(axis=0))

    def _band(self, functions: Functions, term: Label, alpha: float) -> xr.Dataset:
        return percentile_band(functions(self._found.coefs), alpha)

    def _pairs(self) -> list[tuple[int, int]]:
        return self._response.pairs(every=True)

    def _statistics(self) -> dict[str, float]:
        found = self._found
        prior = {"tau": found.tau, "gamma": found.gamma}
        return {"nobs": self.nobs, **prior, "converged": self.converged}

    def __repr__(self) -> str:
        selected = self.selected_variables
        return f"<BayesResults: {selected.sum()} of {len(selected)} terms selected>"


def disagreement(results: BayesResults) -> str:
    gaps = results.diagnostics["disagreement"]
    return (
        f"The chains disagree: a probability of {gaps.idxmax()!r} differs between them by "
        f"{gaps.max():.2f}. Raise draws, and see diagnostics."
    )
