"""What the summary of a penalised fit says, and the parts that other summaries share."""

from __future__ import annotations

import textwrap
from itertools import compress, zip_longest

import numpy as np
import pandas as pd

from .._types import Array, Label
from .._util import listing
from ..fitting.study import DesignEffect
from ..formula.kinds.base import CurveKind
from ..formula.kinds.smooth import SmoothKind
from ..inference.random_effects import RandomEffects
from ..records.fit import ChosenFit
from ..records.model import ModelRecord
from ..records.schema import Schema
from .base import Results
from .labels import tidy_rows
from .tables import MOST_TERMS, WIDTH, Summary, number
from .wald import TEST_COLUMNS, WaldTests

#: A summary notes a random intercept whose deviation is this many times the noise's, or on the
#: logit scale is this large.
_DOMINANT = 5.0


def summarise_fit(
    results: Results[ChosenFit], statistics: dict[str, float], tests: WaldTests | None, params: bool
) -> Summary:
    record, summary = results.record, Summary()
    schema, fit = record.schema, record.found
    title = f"{record.model_name} results"
    add_head(summary, title, _about_model(schema, fit), _about_fit(fit, statistics))

    selected = results.selected_variables
    shown = selected.to_numpy() | (len(selected) <= MOST_TERMS)
    if schema.response.by_class and shown.any():
        marks = results.selected_boundaries.loc[:, shown].map(lambda kept: "x" if kept else ".")
        summary.add("Selected boundaries (x) by variable", marks)
    if fit.estimate.penalty.reference_free:
        add_partitions(summary, results.partitions, shown)
    if tests is not None:
        _add_tests(summary, record, tests, params)
    elif params or not schema.response.by_class:
        terms = pd.Series(schema.parameter_terms)
        table = pd.DataFrame(results.params)[_is_shown(schema, terms, shown, params)]
        add_coefficients(summary, "Coefficients", table, record)

    add_curve_sizes(summary, schema, shown)
    if schema.design is not None:
        summary.note(f"Formula: {schema.design.formula}")
    if note := schema.clusters_note(penalised=True):
        summary.note(note)
    kept, dropped = selected.index[selected], selected.index[~selected]
    for label, terms in ("Selected", kept), ("Dropped", dropped):
        if len(terms):
            summary.note(f"{label} variables: {listing(terms, MOST_TERMS)}.")
    if other := fit.estimate.retvals.get("overruled"):
        summary.note(
            f"{fit.options.criterion.upper()} chose lambda {number(other['lam'])}, which keeps "
            f"{other['n_terms']} of the terms. Its held-out deviance is {number(other['loo'])}."
        )
    if why := fit.estimate.retvals.get("why_folds"):
        summary.note(f"Folds took the place of leave-one-out (LOO), since {why}.")
    if "nonzero_star" in fit.estimate.retvals:
        summary.note(
            "The table describes params. The zeros of b* are in mle_retvals['nonzero_star']."
        )
    for message in fit.estimate.retvals["warnings"]:
        summary.note(f"Warning: {message}")
    return summary


def add_head(
    summary: Summary, title: str, left: list[tuple[str, str]], right: list[tuple[str, str]]
) -> None:
    sides = zip_longest(left, right, fillvalue=("", ""))
    summary.add_rows(title, [[*one, *other] for one, other in sides])


def describe_design(effect: DesignEffect, nobs: float) -> list[tuple[str, str]]:
    """Return the rows of a summary's head that differ from those of independent rows."""
    rows = [("Clusters:", str(effect.n_clusters))] if effect.n_clusters else []
    if effect.dispersion > 1:
        rows.append(("Overdispersion:", f"{effect.dispersion:.2f}"))
    if effect.total > 1:
        rows.append(("Design effect:", f"{effect.total:.2f}"))
        rows.append(("Effective nobs:", f"{nobs / effect.total:.1f}"))
    return rows


def shown_rows(schema: Schema, tidy: pd.DataFrame, shown: Array, params: bool) -> pd.DataFrame:
    """Return the rows of a tidy table of parameters that a summary shows, under short labels."""
    table, names = tidy[_is_shown(schema, tidy["term"], shown, params)], ["parameter", "class"]
    labels = [" : ".join(map(str, key)) for key in table.filter(names).to_numpy()]
    return table.drop(columns=["term", *names], errors="ignore").set_axis(labels)


def add_coefficients(
    summary: Summary,
    title: str,
    table: pd.DataFrame,
    record: ModelRecord,
    thresholds: pd.DataFrame | None = None,
) -> None:
    """Add a table of coefficients, and whatever the response reports beside them."""
    response = record.schema.response
    if thresholds is None:
        thresholds = response.thresholds(record.found.draws[1]).to_frame()
    further = response.tables(table.drop(columns=TEST_COLUMNS, errors="ignore"))
    for heading, values in {title: table, "Thresholds": thresholds, **further}.items():
        summary.add(heading, values.map(number))


def spell_sets(parts: list[list[Label]]) -> str:
    return " ".join("{" + ", ".join(map(str, part)) + "}" for part in parts)


def add_partitions(
    summary: Summary, partitions: dict[Label, list[list[Label]]], shown: Array
) -> None:
    texts = [f"{term}: {spell_sets(parts)}" for term, parts in compress(partitions.items(), shown)]
    lines = [x for text in texts for x in textwrap.wrap(text, WIDTH, subsequent_indent="    ")]
    summary.add_rows("Classes that each variable tells apart", [[line] for line in lines])


def add_random_sds(
    summary: Summary, schema: Schema, random: RandomEffects, sds: pd.DataFrame
) -> None:
    table = sds.map(number)
    table.insert(0, "levels", [str(len(term.levels)) for term in schema.random_terms])
    if random.noise is not None:
        table.loc["(residual)"] = ["", number(random.noise), "", ""]
    summary.add("Standard deviations of the random intercepts", table)
    if len(dominant := sds.index[sds["estimate"] > _DOMINANT * (random.noise or 1.0)]):
        summary.note(
            f"The response varies little within the levels of {listing(dominant)}, and the effects "
            "rest mostly on that variation. To compare the levels, use clusters= instead."
        )


def add_curve_sizes(summary: Summary, schema: Schema, shown: Array) -> None:
    rows = {}
    for j in np.flatnonzero(shown).tolist() if (design := schema.design) else []:
        assert design is not None
        if (size := (factor := design.leader(j)).kind.size()) is not None:
            rows[factor.code] = [str(size[0]), "unknown" if size[1] is None else f"{size[1]:.1%}"]
    header = ["", "size", "variation kept"]
    summary.add_rows("Curves", [[code, *row] for code, row in rows.items()], header)
    if smooths := schema.terms_of(SmoothKind):
        summary.note(f"partial_effect() has the smooth function of {listing(smooths)}.")


def _is_shown(schema: Schema, terms: pd.Series, shown: Array, params: bool) -> Array:
    """Say which coefficients to show, given their terms. A function's are only on request."""
    is_shown = terms.isin(["Intercept", *schema.term_index[shown]])
    return (is_shown & (params | ~terms.isin(schema.terms_of(CurveKind | SmoothKind)))).to_numpy()


def _add_tests(
    summary: Summary, record: ModelRecord[ChosenFit], tests: WaldTests, params: bool
) -> None:
    schema, table = record.schema, tests.table(0.05)
    rows = tidy_rows(schema, tests.params, "estimate").drop(columns="estimate")
    tidy = rows.join(table[: len(rows)].reset_index(drop=True))
    shown = shown_rows(schema, tidy, np.ones(len(schema.terms), bool), params)
    add_coefficients(summary, "Coefficients and 95% intervals", shown, record, table[len(rows) :])
    summary.note(tests.describe())


def _about_model(schema: Schema, fit: ChosenFit) -> list[tuple[str, str]]:
    options = fit.options
    tuned = f"{options.criterion.upper()} over {fit.searched} fits" if fit.searched > 1 else "fixed"
    if "overruled" in fit.estimate.retvals:
        tuned = f"LOO, overruling {options.criterion.upper()}"
    if fit.estimate.retvals.get("why_folds"):
        tuned = tuned.replace("LOO", "CV")
    norm = ("Standardize:", str(schema.standardize))
    return [
        ("Response:", schema.response.name),
        ("Observations:", f"{fit.nobs:.10g}"),
        *describe_design(fit.design_effect, fit.nobs),
        *schema.response.describe(),
        ("Penalty:", repr(fit.estimate.penalty)),
        ("Lambda:", number(fit.estimate.lam)),
        ("Tuned by:", tuned),
        norm if options.method == "auto" else ("Method:", options.method),
    ]


def _about_fit(fit: ChosenFit, statistics: dict[str, float]) -> list[tuple[str, str]]:
    retvals = fit.estimate.retvals
    held_out = retvals.get("cv", retvals.get("loo"))
    kind = "CV" if "cv" in retvals or retvals.get("why_folds") else "LOO"
    return [
        ("Log-likelihood:", f"{statistics['llf']:.2f}"),
        ("LL-null:", f"{fit.llnull:.2f}"),
        ("Pseudo R-squared:", f"{statistics['prsquared']:.4f}"),
        ("Effective df:", f"{fit.df:.2f}"),
        ("AIC:", f"{statistics['aic']:.2f}"),
        ("BIC:", f"{statistics['bic']:.2f}"),
        *([(f"{kind} deviance:", number(held_out))] if held_out is not None else []),
        ("Refitted:", str(bool(fit.options.refit))),
        ("Converged:", str(retvals["converged"])),
    ]
