"""Sizes above which a request is refused before memory is allocated."""

MAX_NBASIS = 500
MAX_CLASSES = 200
#: Levels of one categorical predictor.
MAX_LEVELS = 5_000
#: Rows x columns of the design, and rows x classes: 16 GB of doubles.
MAX_DESIGN_CELLS = 2_000_000_000
#: Coefficients in a computation that needs their dense Hessian (refit, divergence df).
MAX_DENSE_COEFFICIENTS = 5_000
#: Selected columns of a penalised fit whose prediction intervals widen with leverage.
MAX_LEVERAGE_COLUMNS = 3_000
#: Coefficients of one term, where a square matrix of that size is needed: 1.8 GB at this limit.
MAX_TERM_COEFFICIENTS = 15_000
#: Coefficients in one model of a posterior, or in the fit that score tests share.
MAX_INFERENCE_COEFFICIENTS = 4_000
#: The work of one sweep of the sampler: classes x the sum over terms of their coefficients cubed.
#: At this limit a sweep takes about a minute, and a posterior needs up to 200 sweeps.
MAX_SWEEP_WORK = 2 * 10**12
#: Pairs of classes x coefficients x rows, which is the work of the score tests. At this limit they
#: take about two hours.
MAX_PAIR_WORK = 10**12
#: Rows x columns in use in a spreadsheet.
MAX_SHEET_CELLS = 50_000_000
#: Contrasts of one term of a curve response: the pairs of 200 levels.
MAX_CONTRASTS = 20_000
MAX_LAMBDAS = 10_000


def check_design_size(rows: int, columns: int) -> None:
    """Refuse a design above ``MAX_DESIGN_CELLS``."""
    if rows * columns > MAX_DESIGN_CELLS:
        raise ValueError(
            f"A design of {rows:,} rows x {columns:,} columns is above the limit of "
            f"{MAX_DESIGN_CELLS:,} cells. Use fewer rows, terms or basis functions."
        )


def check_dense_size(coefficients: int, purpose: str) -> None:
    """Refuse a dense Hessian above ``MAX_DENSE_COEFFICIENTS``."""
    if coefficients > MAX_DENSE_COEFFICIENTS:
        raise ValueError(
            f"{purpose} needs the Hessian of {coefficients:,} coefficients, above the limit of "
            f"{MAX_DENSE_COEFFICIENTS:,}. Use a larger lam, or fewer terms or basis functions."
        )


def check_term_size(coefficients: int, purpose: str) -> None:
    """Refuse a matrix of one term above ``MAX_TERM_COEFFICIENTS``."""
    if coefficients > MAX_TERM_COEFFICIENTS:
        raise ValueError(
            f"{purpose} needs a square matrix of one term's {coefficients:,} coefficients, above "
            f"the limit of {MAX_TERM_COEFFICIENTS:,}. Split the term, or make it smaller."
        )


def check_inference_size(coefficients: int, purpose: str, instead: str = "fit()") -> None:
    """Refuse a posterior or a test above ``MAX_INFERENCE_COEFFICIENTS``."""
    if coefficients > MAX_INFERENCE_COEFFICIENTS:
        raise ValueError(
            f"{purpose} would have {coefficients:,} coefficients, above the limit of "
            f"{MAX_INFERENCE_COEFFICIENTS:,}. Each column has one for every class but the first, "
            f"if there are classes. Use fewer terms or a smaller nbasis, or {instead}."
        )


def check_sweep_work(classes: int, columns: list[int]) -> None:
    """Refuse a posterior above ``MAX_SWEEP_WORK``, given the number of each term's columns."""
    if classes * sum((one * (classes - 1)) ** 3 for one in columns) > MAX_SWEEP_WORK:
        raise ValueError(
            f"The posterior of {sum(columns):,} columns among {classes} classes would take hours. "
            "Use fit(), or fewer classes, fewer terms or a smaller nbasis."
        )


def check_pair_work(classes: int, columns: list[int], rows: int, has_sandwich: bool) -> None:
    """Refuse score tests above ``MAX_PAIR_WORK``, or with arrays above ``MAX_DESIGN_CELLS``."""
    a_column = classes * (classes - 1) * rows
    work, cells = a_column * classes * sum(columns) / 2, 2 * a_column * max(columns, default=0)
    if has_sandwich:  # each pair then uses all columns, at an eighth of the cost per cell
        work, cells = work * (1 + classes * len(columns) / 8), 4 * a_column * sum(columns)
    if work > MAX_PAIR_WORK:
        need = "would take hours"
    elif cells > MAX_DESIGN_CELLS:
        need = f"would need {8e-9 * cells:.0f} GB of memory"
    else:
        return
    raise ValueError(
        f"The score tests of every pair of {classes} classes, on {rows:,} rows and "
        f"{sum(columns):,} columns, {need}. Test a few classes at a time on their own rows, or use "
        "fewer terms or a smaller nbasis, or fit()."
    )
