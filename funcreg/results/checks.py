"""The members by which any result says whether its assumptions hold."""

from __future__ import annotations

from abc import ABC, abstractmethod
from functools import cached_property, partial
from typing import Any

import numpy as np
import pandas as pd

from .._types import Array
from ..diagnostics.checks import run_checks
from ..diagnostics.findings import SUBJECTS, Context, Finding
from ..diagnostics.fitted import Fitted
from ..diagnostics.linearise import of_sample
from ..diagnostics.odd_rows import outlying_curves, unusual_rows
from ..exceptions import AssumptionWarning, warn
from ..fitting.sample import Sample
from ..fitting.study import group_sums
from ..formula.design import Design
from ..formula.kinds.numbers import NumberKind
from ..records.fit import ChosenFit
from ..records.model import ModelRecord
from ..records.schema import Schema
from ..records.training import Training
from ..selection.parallel import blas_threads
from .tables import Summary


class CheckMembers(ABC):
    """Adds `check` and `get_influence`. A subclass says how it is examined."""

    #: Any findings that came from a file.
    _saved_findings: list[Finding] | None = None

    @abstractmethod
    def examined(self) -> tuple[Fitted, Context]:
        """Return what the checks read. It needs the training rows.

        :meta private:
        """

    def check(self) -> pd.DataFrame:
        """Say whether each assumption holds, and what to do if it does not.

        An assumption fails if the departure is beyond chance, and large enough to change a
        conclusion. The call that made these results has then warned of it.

        Returns
        -------
        DataFrame, shape (assumptions, 3)
            Whether it ``holds``, the ``finding`` in words, and the ``remedy``. An assumption that
            these results do not make has no row.

        Examples
        --------
        >>> import funcreg as fr
        >>> model = fr.PenalizedMNLogit.from_formula("phase ~ fd(alpha)", fr.datasets.load_yeast())
        >>> model.fit().check()["holds"].to_dict()
        {'repeated rows': True, 'unusual predictors': True, 'influence': True}
        """
        index = pd.Index([one.assumption for one in self._findings], name="assumption")
        rows = [(not one.remedy, *one.spelt()) for one in self._findings]
        return pd.DataFrame(rows, index, ["holds", "finding", "remedy"])

    def get_influence(self) -> pd.DataFrame:
        """Say how much the fit rests on each subject, or on each cluster if there are any.

        Returns
        -------
        DataFrame, shape (subjects or clusters, 3 + terms)
            ``leverage`` is the df that the fit spends on it, for each class or time. ``resid`` is
            its residual when it is left out: a cluster's mean, a curve's root mean square, or for
            several classes one less the probability of its own. ``unusual`` marks a curve or a
            number that is unlike the others. Each term then has the share of its effect that
            leaving it out would remove, which is zero for a term that was not selected.

        Examples
        --------
        >>> import funcreg as fr
        >>> rows = {"y": [1, 2, 1, 2, 1, 2, 1, 9], "x": [1, 2, 3, 4, 5, 6, 7, 8]}
        >>> table = fr.PenalizedGLM.from_formula("y ~ x", rows).fit(0).get_influence()
        >>> table.iloc[-1].drop("unusual").astype(float).round(2).to_dict()
        {'leverage': 0.42, 'resid': 7.57, 'x': 1.0}
        """
        with blas_threads():
            fit, context = self.examined()
            influence, (present, first) = fit.influence, np.unique(fit.units, return_index=True)
            residuals, is_unusual = fit.left_out_residuals(), np.zeros(len(fit.copies))
        is_unusual += context.unusual_curves()
        for rows in [*unusual_rows(fit).values(), *([] if fit.sample else [outlying_curves(fit)])]:
            is_unusual[rows] = 1
        sums = group_sums(fit.units)[present]
        shares = np.zeros((len(present), len(context.terms)))
        shares[:, fit.kept] = influence.shares[first]
        index = context.ids if fit.clusters is None else context.clusters  # None numbers them
        table = pd.DataFrame(shares, index, pd.Index(context.terms, tupleize_cols=False))
        own = {
            "leverage": sums @ influence.leverages.mean(axis=0),
            "resid": sums @ residuals / sums.sum(axis=1),
            "unusual": sums @ is_unusual > 0,
        }
        table = table.rename(columns={name: f"share of {name}" for name in own})
        return pd.concat([pd.DataFrame(own, table.index), table], axis=1)

    def warn_of_findings(self) -> None:
        """Run the checks, and give one warning for all that fail.

        :meta private:
        """
        if failures := self._failures():
            warn("\n".join([*failures, "result.check() lists the assumptions."]), AssumptionWarning)

    @cached_property
    def _findings(self) -> list[Finding]:
        if self._saved_findings is not None:
            return self._saved_findings
        with blas_threads():
            return run_checks(*self.examined())

    def _findings_to_save(self, include_data: bool) -> list[Finding]:
        return [one if include_data else one.anonymised() for one in self._findings]

    def _failures(self) -> list[str]:
        return [" ".join(one.spelt()) for one in self._findings if one.remedy]

    def _with_findings(self, summary: Summary) -> Summary:
        for failure in self._failures():
            summary.note(f"Warning: {failure}")
        return summary


def examine(
    schema: Schema,
    training: Training,
    sample: Sample,
    coef: Array,
    kept: Array,
    *,
    is_selected: bool = True,
    is_shrunk: bool = True,
    robust_call: str | None = None,
) -> tuple[Fitted, Context]:
    """Return `CheckMembers.examined` for a response that is no curve.

    The fit has the terms that are ``kept``, which may be its selection.
    """
    numbers = plain_numbers(schema.design, schema.of_column)
    context = Context(
        response=schema.design.response.code if schema.design else schema.response.name,
        terms=schema.terms,
        codes=[term.text for term in schema.design.terms] if schema.design else None,
        **_ways_to_drop(schema, training),
        clusters=training.cluster_labels,
        is_selected=kept & is_selected,
        robust_call=robust_call,
        unusual_curves=partial(_unusual_curves, schema, training),
    )
    return of_sample(sample, coef, kept, numbers, is_shrunk=is_shrunk), context


def _ways_to_drop(schema: Schema, training: Training) -> dict[str, Any]:
    """Return the fields of a `Context` that name rows, and spell how to leave them out."""
    # Single precision evens out the rounding of a curve's columns.
    is_copy = 'pd.DataFrame(model.exog).assign(y=model.endog).astype("float32").duplicated()'
    ways: dict[str, Any] = {"ids": training.ids, "one_of_each": f"subset=model.ids[~{is_copy}]"}
    is_named = f"model.ids.isin([{SUBJECTS}])"
    if not training.ids.is_unique:
        is_named = f"np.isin(np.arange({len(training.input_ids)}), [{SUBJECTS}])"
        ways |= {"positions": pd.Index(training.positions), "without": f"subset=~{is_named}"}
        if training.table is not None:
            ways["one_of_each"] = f"data.drop_duplicates({list(training.table.variables)})"
    if schema.design is None:  # arrays have no subset=
        times = "1" if (training.frequencies == 1).all() else "weights"
        ways["without"] = f"weights={times} * ~{is_named}"
        ways["one_of_each"] = f"weights={times} * ~{is_copy}.to_numpy()"
    return ways


def examine_fit(record: ModelRecord[ChosenFit], sample: Sample) -> tuple[Fitted, Context]:
    """Return `examine` for a penalised fit."""
    schema, training, fit = record.schema, record.rows(), record.found
    found = schema, training, sample, fit.coef, fit.structure.variables
    if fit.estimate.lam or fit.searched > 1:
        call = "model.score_test() or model.fit_bayes()"
        return examine(*found, is_shrunk=not fit.options.refit, robust_call=call)
    is_robust = fit.options.cov_type or training.study.is_stated
    return examine(
        *found,
        is_selected=False,
        is_shrunk=fit.estimate.retvals["separated"],
        robust_call=None if is_robust else 'model.fit(0, cov_type="HC2")',
    )


def plain_numbers(design: Design | None, of_column: Array) -> Array:
    """Return the columns that are a term by themselves, and are no category or interaction."""
    is_plain = np.bincount(of_column, minlength=len(design.terms) if design else 0) == 1
    for j, term in enumerate(design.terms) if design else ():
        assert design is not None
        is_plain[j] &= len(term.factors) == 1 and isinstance(design.leader(j).kind, NumberKind)
    return np.flatnonzero(is_plain[of_column])


def _unusual_curves(schema: Schema, training: Training) -> Array | bool:
    if schema.design is None or training.table is None:
        return False
    remoteness = schema.design.replay(training.table, [], "held-out")[1]
    return False if remoteness is None else remoteness > 1
