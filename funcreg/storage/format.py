"""Format version 4, field by field. docs/saving.md describes the same fields.

A record's class is called with the fields as keywords, so one that a file lacks takes its default.
These are the only classes that a file can create.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .. import basis, families, penalties
from ..basis.axis import TimeAxis
from ..basis.fd import FdFeatures
from ..basis.filters import FilterBank
from ..basis.gaps import GapFiller, Grid
from ..basis.pooling import Population
from ..basis.schedule import Schedule
from ..basis.shape import ShapeFeatures
from ..basis.smoothing import Smoother
from ..basis.unusual import UsualCurves
from ..basis.windows import Windows
from ..data import Curves
from ..data.table import Table
from ..data.wild import UsualValues
from ..diagnostics.findings import Finding
from ..fitting.estimate import Estimate, Structure
from ..fitting.options import FitOptions
from ..fitting.study import DesignEffect, Study
from ..formula.coding import Product, Term
from ..formula.contrasts import Margins
from ..formula.design import Design
from ..formula.expression import Expression
from ..formula.factors import Factor
from ..formula.kinds.base import Kind
from ..formula.kinds.categories import CategoryKind
from ..formula.kinds.concurrent import ConcurrentKind
from ..formula.kinds.fd import FdKind
from ..formula.kinds.numbers import NumberKind
from ..formula.kinds.shape import ShapeKind
from ..formula.kinds.smooth import SmoothKind
from ..formula.names import Imported, Unsaved
from ..formula.random_intercepts import RandomTerm
from ..inference.posterior import BayesOptions, Posterior
from ..inference.random_effects import RandomEffects
from ..inference.wald import Wald
from ..pointwise.columns import Columns
from ..pointwise.fit import PointwiseFit
from ..pointwise.new_curves import NewCurves
from ..pointwise.sample import CurveSample
from ..records.curve_response import CurveRecord, CurveSchema, CurveTraining
from ..records.fit import ChosenFit, SavedPath
from ..records.model import ModelRecord, SavedEffects, ScoreMoments
from ..records.schema import Schema
from ..records.training import Training
from ..responses.base import Response
from ..responses.classes import Binary, Classes
from ..responses.numbers import Numbers
from ..responses.ordered import Ordered
from ..responses.survival import Survival
from ..selection.folds import Splitting
from ..selection.intervals import HeldOutErrors

FORMAT, VERSION = "funcreg-model", 4


class StoredClass(NamedTuple):
    """A record's class, and the type of each stored field."""

    kind: type
    fields: dict[str, Any]


def _of(kind: type, /, **fields: Any) -> StoredClass:
    return StoredClass(kind, fields)


_Array, _Real, _Family, _Penalty = np.ndarray, float | int, families.Family, penalties.Penalty
_BASIS: dict[str, Any] = {"nbasis": int, "domain": tuple | None}

RECORDS = {
    "model": _of(
        ModelRecord,
        model_name=str,
        schema=Schema,
        found=ChosenFit | Posterior,
        training=Training | None,
        baselines=dict,
        effects=SavedEffects | None,
        findings=list | None,
    ),
    "finding": _of(Finding, assumption=str, text=str, remedy=str, subjects=list | None),
    "effects": _of(SavedEffects, sizes=_Array, moments=dict),
    "moments": _of(ScoreMoments, with_curve=_Array, of_scores=_Array),
    "schema": _of(
        Schema,
        response=Response,
        intercept=bool,
        standardize=str | None,
        columns=list,
        terms=list,
        of_column=_Array,
        offset=bool | str,
        sampling_weights=bool | str,
        design=Design | None,
        ones_column=int | None,
        named_columns=bool,
    ),
    "training": _of(
        Training,
        penalty=_Penalty,
        term_weights=_Array,
        ids=pd.Index,
        exog=_Array,
        response=_Array,
        weights=_Array,
        offset=_Array | None,
        positions=_Array,
        input_ids=pd.Index,
        table=Table | None,
        scalars=pd.DataFrame,
        study=Study,
        labelled=bool,
        cluster_labels=pd.Index | None,
        pseudo=_Array | None,
    ),
    "study": _of(Study, sampling=_Array | None, clusters=list, levels=list),
    "design_effect": _of(DesignEffect, on_rows=_Real, dispersion=_Real, n_clusters=int | None),
    "table": _of(Table, ids=pd.Index, variables=dict),
    "curves": _of(Curves, times=_Array, values=_Array, lengths=_Array | None),
    # Responses
    "classes": _of(Classes, name=str, family=_Family, classes=list, reference=int | None),
    "binary": _of(Binary, name=str, family=_Family, classes=list),
    "numbers": _of(Numbers, name=str, family=_Family),
    "ordered": _of(Ordered, name=str, classes=list),
    "survival": _of(Survival, name=str, ties=str, levels=list | None, variables=dict, events=_Real),
    # The formula
    "design": _of(
        Design,
        formula=str,
        intercept=bool,
        response=Factor,
        factors=list,
        layout=list,
        terms=list,
        random=list,
        room=int,
    ),
    "random_term": _of(RandomTerm, variables=list, levels=list, as_clusters=bool),
    "factor": _of(
        Factor, expression=Expression, kind=Kind, schedules=dict, usual=UsualCurves | None
    ),
    "usual_curves": _of(
        UsualCurves, mean=_Array, components=_Array, deviations=_Array, spread=_Array, limits=_Array
    ),
    "schedule": _of(
        Schedule,
        axis=TimeAxis,
        usual=UsualValues,
        times=_Array | None,
        mean=_Array | None,
        is_quiet=bool,
        filler=GapFiller | None,
    ),
    "usual": _of(UsualValues, low=_Real, high=_Real, spike=_Real),
    "expression": _of(
        Expression,
        code=str,
        variables=list,
        constants=dict,
        states=dict,
        components=dict | None,
        python=str | None,
        labels=dict,
    ),
    "imported": _of(Imported, module=str, attribute=str | None),
    "unsaved": _of(Unsaved, name=str),
    "term": _of(Term, name=str, text=str, factors=list, products=list, columns=list, piece=int),
    "product": _of(Product, factors=list, contrasts=list),
    # Kinds of term
    "numeric": _of(NumberKind, components=list, origin=int | None, labelled=bool),
    "categories": _of(CategoryKind, levels=list),
    "smooth": _of(SmoothKind, number=NumberKind, knots=_Array, values=_Array, few=int),
    "curve": _of(FdKind, curve=FdFeatures),
    "features": _of(
        FdFeatures,
        axis=TimeAxis,
        smoother=Smoother,
        projection=_Array,
        expansion=_Array,
        metric=_Array,
        filler=GapFiller | None,
        windows=Windows | None,
        leading=_Array | None,
        kept=_Real | None,
        has_open_prior=bool,
    ),
    "axis": _of(
        TimeAxis,
        kind=str,
        origin=int | None,
        start=_Real,
        end=_Real,
        usual_span=_Real,
        least_span=_Real,
        holes=_Array,
    ),
    "smoother": _of(
        Smoother,
        basis=basis.Basis,
        shift=_Real,
        level=_Real,
        least_points=_Real,
        most_variance=_Real,
        population=Population | None,
    ),
    "population": _of(Population, mean=_Array, root=_Array, noise=_Real),
    "filler": _of(
        GapFiller, grid=Grid, mean=_Array, loadings=_Array, spread=_Array, correlation=_Real
    ),
    "grid": _of(Grid, times=_Array, reach=_Real),
    "windows": _of(Windows, edges=_Array, size=int),
    "shape": _of(ShapeKind, features=ShapeFeatures),
    "shapes": _of(
        ShapeFeatures,
        axis=TimeAxis,
        filler=GapFiller,
        bank=FilterBank,
        centre=_Array,
        rotation=_Array,
        few=int,
        kept=_Real,
    ),
    "filters": _of(
        FilterBank, shift=_Real, step=_Real, dilations=_Array, weights=_Array, levels=_Array
    ),
    # A penalised fit
    "fit": _of(
        ChosenFit,
        estimate=Estimate,
        df=_Real,
        llnull=_Real,
        nobs=_Real,
        deviance=_Real,
        n_intercepts=int,
        sample_size=_Real | None,
        design_effect=DesignEffect,
        options=FitOptions,
        splitting=Splitting,
        searched=int,
        path=SavedPath,
        held_out=HeldOutErrors | None,
        wald=Wald | None,
    ),
    "estimate": _of(
        Estimate,
        lam=_Real,
        penalty=_Penalty,
        coef=_Array,
        own=_Array,
        structure=Structure,
        llf=_Real,
        retvals=dict,
    ),
    "structure": _of(Structure, parts=_Array),
    "options": _of(
        FitOptions,
        lams=_Array | None,
        n_lams=int | None,
        lam_min_ratio=_Real | None,
        criterion=str,
        df_method=str,
        refit=object,
        method=str,
        tol=_Real,
        maxiter=int,
        adapt_path=bool,
        cov_type=str | None,
    ),
    "splitting": _of(Splitting, n_folds=int, groups=_Array | None, folds=list | None),
    "path": _of(SavedPath, table=pd.DataFrame, term_norms=pd.DataFrame, stop_reasons=dict),
    "wald": _of(Wald, root=_Array, degrees=_Real | _Array, own_root=_Array, aliased=_Array),
    "held_out": _of(
        HeldOutErrors,
        sizes=_Array,
        chances=_Array,
        excess=_Real,
        are_whole=bool,
        root=_Array | None,
        least_leverage=_Real,
    ),
    # A posterior
    "posterior": _of(
        Posterior,
        coefs=_Array,
        own=_Array,
        partitions=list,
        probabilities=list,
        structure=Structure,
        errors=_Array,
        disagreements=_Array,
        tau=_Real,
        gamma=_Real,
        nobs=_Real,
        options=BayesOptions,
        design_effect=DesignEffect,
        random=RandomEffects | None,
        held_out=HeldOutErrors | None,
    ),
    "random_effects": _of(RandomEffects, draws=list, sds=_Array, noise=_Real | None),
    "sampling": _of(BayesOptions, draws=int, chains=int, prior_inclusion=_Real | None),
    # A curve as the response
    "curve_model": _of(
        CurveRecord,
        schema=CurveSchema,
        found=PointwiseFit,
        training=CurveTraining | None,
        findings=list | None,
    ),
    "curve_schema": _of(
        CurveSchema,
        family=_Family,
        margins=Margins,
        axis=TimeAxis,
        times=_Array,
        basis=_Array,
        mean_curves=list,
        offset=bool | str,
    ),
    "margins": _of(Margins, design=Design, held=list, pairs=dict),
    "concurrent": _of(ConcurrentKind),
    "pointwise": _of(
        PointwiseFit,
        **dict.fromkeys(
            ["coef", "covariance", "lagged", "unknown", "references", "degrees"], _Array
        ),
        width=_Real,
        new_curves=NewCurves | None,
        nobs=_Real,
        n_clusters=int | None,
    ),
    "new_curves": _of(NewCurves, spread=_Array, by_column=_Array, scores=HeldOutErrors),
    "curve_training": _of(
        CurveTraining, ids=pd.Index, sample=CurveSample, cluster_labels=pd.Index | None
    ),
    "curve_sample": _of(
        CurveSample,
        family=_Family,
        response=Curves,
        fixed=Columns,
        effects=list,
        groupings=list,
        clusters=_Array | None,
        **dict.fromkeys(
            ["offset", "weights", "sampling", "counts", "cells", "categorical"], _Array
        ),
    ),
    "columns": _of(Columns, static=_Array, curves=list, masks=_Array, grid=_Array, basis=_Array),
    # Public classes go by their own names.
    "BSplineBasis": _of(basis.BSplineBasis, **_BASIS, degree=int),
    "FourierBasis": _of(basis.FourierBasis, **_BASIS),
    "GaussianBasis": _of(basis.GaussianBasis, **_BASIS),
    "Binomial": _of(families.Binomial, estimates_scale=bool),
    "Gamma": _of(families.Gamma),
    "Huber": _of(families.Huber, threshold=_Real),
    "Gaussian": _of(families.Gaussian),
    "Multinomial": _of(families.Multinomial, symmetric=bool),
    "Poisson": _of(families.Poisson),
    "Adaptive": _of(penalties.Adaptive, penalty=_Penalty, power=_Real),
    "GroupElasticNet": _of(penalties.GroupElasticNet, l1_ratio=_Real),
    "GroupLasso": _of(penalties.GroupLasso),
    "GroupMCP": _of(penalties.GroupMCP, gamma=_Real, alpha=_Real | tuple),
    "GroupSCAD": _of(penalties.GroupSCAD, a=_Real, alpha=_Real | tuple),
    "Lasso": _of(penalties.Lasso),
    "PairwiseLasso": _of(penalties.PairwiseLasso, alpha=_Real | tuple),
    "SparseGroupLasso": _of(penalties.SparseGroupLasso, alpha=_Real | tuple),
}

#: Fields that earlier versions wrote and that no longer mean anything, by record and name.
RETIRED = {("splitting", "repeats")}

#: The few fields that have another name in the code than in a file, by record and stored name.
ATTRIBUTES = {
    ("training", "response"): "endog",
    ("curve", "curve"): "features",
    ("factor", "usual"): "usual_curves",
    ("schedule", "usual"): "usual_values",
}
