"""What the summaries of a fit and of a bootstrap say."""

from __future__ import annotations

import textwrap
from itertools import zip_longest
from typing import TYPE_CHECKING

import pandas as pd

from .._util import listing
from .tables import WIDTH, Summary, number

if TYPE_CHECKING:
    from .bootstrap import BootstrapResults
    from .results import PenalizedResults

_MOST_TERMS = 20  # with more, only the selected ones are tabulated


def summarise_fit(results: PenalizedResults, params: bool) -> Summary:
    schema, summary = results._schema, Summary()
    pairs = zip_longest(_about_model(results), _about_fit(results), fillvalue=("", ""))
    summary.add_rows(
        f"{results._report.model_name} results", [[*left, *right] for left, right in pairs]
    )

    selected = results.selected_variables
    shown = selected.to_numpy() | (len(selected) <= _MOST_TERMS)
    if schema.multinomial and shown.any():
        marks = results.selected_boundaries.loc[:, shown].map(lambda kept: "x" if kept else ".")
        summary.add("Selected boundaries (x) by variable", marks)
    if results.penalty.reference_free:
        rows = []
        for term, parts in results.partitions.items():
            if shown[schema.term_position(term)]:
                sets = " ".join("{" + ", ".join(map(str, part)) + "}" for part in parts)
                rows += [
                    [line]
                    for line in textwrap.wrap(f"{term}: {sets}", WIDTH, subsequent_indent="    ")
                ]
        summary.add_rows("Classes that each variable tells apart", rows)
    if params or not schema.multinomial:
        rows_shown = [True] * schema.intercept + list(shown[schema.of_column])
        is_curve = [False] * schema.intercept + [
            schema.terms[j] in schema.curve_terms for j in schema.of_column
        ]
        keep = [
            one and (params or not curve) for one, curve in zip(rows_shown, is_curve, strict=True)
        ]
        summary.add("Coefficients", pd.DataFrame(results.params)[keep].map(number))

    if schema.design is not None:
        summary.note(f"Formula: {schema.design.formula}")
    for label, terms in (
        ("Selected", selected.index[selected]),
        ("Dropped", selected.index[~selected]),
    ):
        if len(terms):
            summary.note(f"{label} variables: {listing(terms, _MOST_TERMS)}.")
    if results._options.method == "irls-qr":
        summary.note(
            "The table describes params. The zeros of b* are in mle_retvals['nonzero_star']."
        )
    for message in results.mle_retvals["warnings"]:
        summary.note(f"Warning: {message}")
    return summary


def _about_model(results: PenalizedResults) -> list[tuple[str, str]]:
    schema, options, searched = results._schema, results._options, results._report.searched
    rows = [("Response:", schema.response), ("Observations:", f"{results.nobs:.10g}")]
    if schema.multinomial:
        classes = schema.class_list()
        reference = "none" if schema.reference is None else str(classes[schema.reference])
        rows += [("Classes:", str(len(classes))), ("Reference:", reference)]
    else:
        event = f", event {schema.classes[1]}" if schema.classes else ""
        rows.append(("Family:", type(schema.family).__name__ + event))
    return [
        *rows,
        ("Penalty:", repr(results.penalty)),
        ("Lambda:", number(results.lam)),
        (
            "Tuned by:",
            f"{options.criterion.upper()} over {searched} fits" if searched > 1 else "fixed",
        ),
        ("Method:", "irls-qr")
        if options.method == "irls-qr"
        else ("Standardize:", str(schema.standardize)),
    ]


def _about_fit(results: PenalizedResults) -> list[tuple[str, str]]:
    rows = [
        ("Log-likelihood:", f"{results.llf:.2f}"),
        ("LL-null:", f"{results.llnull:.2f}"),
        ("Pseudo R-squared:", f"{results.prsquared:.4f}"),
        ("Effective df:", f"{results.df:.2f}"),
        ("AIC:", f"{results.aic:.2f}"),
        ("BIC:", f"{results.bic:.2f}"),
        ("Refitted:", str(bool(results._options.refit))),
        ("Converged:", str(results.converged)),
    ]
    if "cv" in results.mle_retvals:
        rows.insert(6, ("CV deviance:", number(results.mle_retvals["cv"])))
    return rows


def summarise_resamples(boot: BootstrapResults) -> Summary:
    summary, counts = Summary(), boot.variable_counts
    shown = (counts.to_numpy() > 0) | (len(counts) <= _MOST_TERMS)
    if boot._schema.multinomial and shown.any():
        table = boot.boundary_counts.loc[:, shown]
        table.insert(table.shape[1], "(fits)", boot.boundary_trials, allow_duplicates=True)
        summary.add("Fits that selected each boundary", table)
    row = counts[shown].to_frame("selected").T
    row.insert(row.shape[1], "(fits)", boot.n_fits, allow_duplicates=True)
    summary.add("Fits that selected each variable", row)
    kind = "half-samples" if boot._halves else "bootstrap resamples"
    summary.note(
        f"{boot.n_boot} {kind} x {len(boot._references)} fits each; {len(boot.failures)} failed."
    )
    if not shown.all():
        summary.note(f"{(~shown).sum()} variables were never selected.")
    return summary
