"""P-values for variables and boundaries, as users read them."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

import numpy as np
import pandas as pd

from .._types import Array
from .._util import check_choice, listing
from ..diagnostics.findings import Context
from ..diagnostics.fitted import Fitted
from ..inference.score import ScoreTests
from ..records.schema import Schema
from ..records.training import Training
from .checks import CheckMembers, examine
from .labels import label_pairs, tidy_pairs
from .summaries import describe_design
from .tables import MOST_TERMS, Summary, number

NO_POWER = (
    "The terms together nearly separate the data, so each seems to add nothing to the others, and "
    "a large p-value says little. Test fewer terms at a time, or use fit_bayes()."
)


def adjuster(method: str | None) -> Callable[[Array], Array]:
    """Check the option ``adjust``, and return what it does to a family of p-values."""
    # Imported here, since it brings in scipy.stats, which takes longer than all of funcreg.
    from statsmodels.stats.multitest import multipletests, multitest_alias

    names = dict.fromkeys([*multitest_alias.values(), *multitest_alias])
    check_choice("adjust", method, [*names, None])

    def adjusted(pvalues: Array) -> Array:
        if method is None or not pvalues.size:
            return pvalues.copy()
        if multitest_alias[method] == "h":  # statsmodels' Holm collects garbage, which is slow
            order = np.argsort(pvalues, axis=None)
            steps = np.maximum.accumulate(pvalues.flat[order] * np.arange(pvalues.size, 0, -1))
            return np.minimum(steps, 1)[np.argsort(order)].reshape(pvalues.shape)
        with np.errstate(divide="ignore"):  # Sidak's methods take the log of 1 - p
            return multipletests(pvalues.ravel(), method=method)[1].reshape(pvalues.shape)

    return adjusted


class ScoreTestResults(CheckMembers):
    """Tests of each term given the other terms. They rest on no selection.

    Attributes
    ----------
    variables : DataFrame, shape (terms, 3)
        statistic, pvalue and pvalue_adj, for "this term has no effect". The statistic is scaled
        to be near a chi-square. For one column it is Rao's, or the square of a robust t.
    curves : DataFrame, shape (curves, 3)
        The same for "this curve has no effect", which takes all of its terms together: ``fd``,
        ``shape``, windows and interactions.
    boundary_pvalues, boundary_pvalues_adj : DataFrame, shape (pairs, terms)
        For "this term does not tell this pair apart". They are adjusted as one family, the
        variables as another, and the curves as a third.
    design_effect, effective_nobs : float
        As for a fit.

    Examples
    --------
    >>> import funcreg as fr
    >>> data = fr.datasets.load_yeast()
    >>> model = fr.PenalizedMNLogit.from_formula("phase ~ fd(alpha) + vec(cln3)", data)
    >>> model.score_test().boundary_pvalues.shape  # pairs of classes x terms
    (10, 2)
    """

    def __init__(
        self, schema: Schema, training: Training, tests: ScoreTests, adjust: str | None
    ) -> None:
        self._tests, self._adjust, self._schema, self._training = tests, adjust, schema, training
        self._about_model = schema.response.describe()
        if names := [term.name for term in schema.random_terms]:
            self._about_model = [*self._about_model, ("Random intercepts:", ", ".join(names))]
        self.design_effect = tests.design_effect.total
        self.effective_nobs = tests.nobs / self.design_effect
        adjusted = adjuster(adjust)
        found = {"statistic": tests.statistics, "pvalue": tests.pvalues}
        found["pvalue_adj"] = adjusted(tests.pvalues)
        self.variables = pd.DataFrame(found, schema.term_index)
        names = pd.Index(list(schema.curves), name="curve")
        self.curves = pd.DataFrame(tests.of_curves, names, ["statistic", "pvalue"])
        self.curves["pvalue_adj"] = adjusted(tests.of_curves[:, 1])
        pairs = schema.response.pairs(every=True)
        pvalues = tests.pair_pvalues[: len(pairs)]
        self.boundary_pvalues = label_pairs(schema, pvalues, pairs)
        self.boundary_pvalues_adj = label_pairs(schema, adjusted(pvalues), pairs)

    def summary(self) -> Summary:
        """Return the tests of the variables, and the boundaries' adjusted p-values.

        Examples
        --------
        >>> import funcreg as fr
        >>> data = fr.datasets.load_yeast()
        >>> model = fr.PenalizedMNLogit.from_formula("phase ~ fd(alpha) + vec(cln3)", data)
        >>> "Adjustment: holm" in model.score_test().summary().as_text()
        True
        """
        summary, table, tests = Summary(), self.variables, self._tests
        shown = (table["pvalue"].rank(method="first") <= MOST_TERMS).to_numpy()
        summary.add("Score tests of each variable, given the others", table[shown].map(number))
        whole = self.curves.loc[self._schema.curves_of_several_terms].nsmallest(
            MOST_TERMS, "pvalue"
        )
        summary.add("Each curve's terms together", whole.map(number))
        boundaries, by_class = (
            self.boundary_pvalues_adj.loc[:, shown],
            self._schema.response.by_class,
        )
        if by_class and len(boundaries) <= 10:
            summary.add("Adjusted p-values of the boundaries", boundaries.map("{:.2g}".format))
        elif by_class:
            counts = (boundaries <= 0.05).sum().to_frame(f"of {len(boundaries)} pairs")
            summary.add("Boundaries with an adjusted p-value of 0.05 or less", counts)
        count = tests.design_effect.n_clusters
        clusters = f" in {count} clusters" if count else ""
        summary.note(f"{tests.nobs:.10g} observations{clusters}. Adjustment: {self._adjust}.")
        design = describe_design(replace(tests.design_effect, n_clusters=None), tests.nobs)
        facts = (f"{label} {value}." for label, value in self._about_model + design)
        summary.note(" ".join(facts))
        if not shown.all():
            summary.note(f"{(~shown).sum()} more variables have larger p-values.")
        if tests.is_separated:
            summary.note(f"Warning: {NO_POWER}")
        if note := hidden_by_each_other(self._schema, self):
            summary.note(note)
        return self._with_findings(summary)

    def tidy(self, table: str = "variables") -> pd.DataFrame:
        """Return "variables", "curves" or "boundaries" in long form.

        Parameters
        ----------
        table : str
            Which of these tables.

        Examples
        --------
        >>> import funcreg as fr
        >>> data = fr.datasets.load_yeast()
        >>> model = fr.PenalizedMNLogit.from_formula("phase ~ fd(alpha) + vec(cln3)", data)
        >>> list(model.score_test().tidy())
        ['term', 'statistic', 'pvalue', 'pvalue_adj']
        """
        check_choice("table", table, ("variables", "curves", "boundaries"))
        if table != "boundaries":
            return (self.curves if table == "curves" else self.variables).reset_index()
        statistics = self._tests.pair_statistics[: len(self.boundary_pvalues)].ravel()
        rows = tidy_pairs(self.boundary_pvalues, "pvalue")
        rows.insert(3, "statistic", statistics)
        return rows.assign(pvalue_adj=self.boundary_pvalues_adj.to_numpy().ravel())

    def examined(self) -> tuple[Fitted, Context]:
        """:meta private:"""
        tests = self._tests
        # The shared fit has every term. Of very many, the surest stand for it.
        kept = (tests.pvalues.argsort().argsort() < MOST_TERMS) | (tests.sample.terms.weights == 0)
        return examine(
            self._schema, self._training, tests.sample, tests.coef, kept, is_selected=False
        )

    def __repr__(self) -> str:
        found = (self.variables["pvalue_adj"] <= 0.05).sum()
        return f"<ScoreTestResults: {found} of {len(self.variables)} terms at 5%>"

    def _repr_html_(self) -> str:
        return self.summary().as_html()


def hidden_by_each_other(schema: Schema, tests: ScoreTestResults) -> str | None:
    """Name the curves that matter at 5%, though none of their terms seems to."""
    pvalues, whole = tests.variables["pvalue_adj"].to_numpy(), tests.curves["pvalue_adj"]
    hidden = [
        name
        for name, own in schema.curves.items()
        if whole[name] <= 0.05 and pvalues[own].min() > 0.05
    ]
    if not hidden:
        return None
    return (
        f"The terms of {listing(hidden)} matter together, but each is tested given the others of "
        "the same curve, which hide it. Read the table curves, and not variables."
    )
