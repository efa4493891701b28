"""A check for penalties of your own."""

from __future__ import annotations

from typing import Any

import numpy as np

from ._types import Array, Seed
from .penalties import Groups, Penalty

__all__ = ["check_penalty"]


def check_penalty(penalty: Penalty, *, n_classes: int = 3, rng: Seed = 0) -> None:
    """Check a penalty's prox against its value, on random coefficients.

    No point, near or far, may beat the prox on ``|b - coef|^2 / 2 + step * value(b)``. The
    penalty must also be a sum over terms, vanish at ``lam = 0`` and leave its input alone.

    Parameters
    ----------
    penalty : Penalty
        An instance of your class.
    n_classes : int
        The columns of the coefficients tried.
    rng : int or Generator
        Seeds the coefficients.

    Raises
    ------
    AssertionError
        Saying which property fails, and where.

    Examples
    --------
    >>> import funcreg as fr
    >>> fr.testing.check_penalty(fr.GroupLasso())  # silent, since nothing is wrong
    """
    if not isinstance(penalty, Penalty):
        raise TypeError(f"Expected an instance of funcreg.Penalty, not {penalty!r}.")
    generator = np.random.default_rng(rng)
    sizes = np.array([3, 1, 4, 2])
    for candidate in penalty.candidates():
        for lam in (0.0, 0.03, 0.3, 1.0, 3.0):
            for step in (0.3, 1.0, 4.0):
                groups = Groups(sizes, np.sqrt(sizes) * generator.uniform(0.5, 2, len(sizes)))
                coef = generator.standard_normal((groups.n_columns, n_classes))
                coef *= groups.expand(generator.lognormal(size=(len(sizes), n_classes)))
                _check_at(candidate, coef, groups, lam, min(step, candidate.max_step), generator)


def _check_at(
    penalty: Penalty, coef: Array, groups: Groups, lam: float, step: float, rng: np.random.Generator
) -> None:
    def require(holds: Any, fault: str) -> None:
        if not holds:
            raise AssertionError(f"{penalty!r} at lam={lam:g}, step={step:g}: {fault}.")

    def objective(point: Array) -> float:
        return float(((point - coef) ** 2).sum() / 2 + step * penalty.value(point, groups, lam))

    given = coef.copy()
    value, result = penalty.value(given, groups, lam), penalty.prox(given, groups, lam, step)
    require(np.array_equal(given, coef), "value or prox changed coef in place")
    require(np.ndim(value) == 0 and not np.isnan(value), "value must return one number")
    require(np.shape(result) == coef.shape, f"prox must return shape {coef.shape}")
    at_zero = penalty.prox(0 * coef, groups, lam, step)
    require(np.isfinite(result).all() and np.isfinite(at_zero).all(), "prox gave NaN or infinity")
    is_unmoved = np.allclose(result, coef)
    require(lam > 0 or is_unmoved or np.isinf(value), "prox must do nothing at lam = 0")

    alone = [(groups.take(np.array([j])), rows) for j, rows in enumerate(groups.slices)]
    total = sum(penalty.value(coef[rows], group, lam) for group, rows in alone)
    pieces = np.vstack([penalty.prox(coef[rows], group, lam, step) for group, rows in alone])
    require(np.isclose(total, value), "value is not a sum over terms")
    require(np.allclose(pieces, result, atol=1e-7), "prox does not treat each term on its own")

    least = objective(result)
    require(np.isfinite(least), "value is not finite at the result of prox")
    for direction in _directions(coef, result, groups, rng):
        for length in (1.0, 0.1, 1e-2, 1e-3, 1e-4):
            gain = least - objective(result + length * direction)
            fault = (
                f"prox is not the minimiser for this value; another point is lower by {gain:.2g}"
            )
            require(gain <= 1e-9 * (1 + abs(least)), fault)


def _directions(
    coef: Array, result: Array, groups: Groups, rng: np.random.Generator
) -> list[Array]:
    """Return directions that perturb one term, block or entry at a time.

    Perturbing several at once could hide a gain in one behind the penalty's kink in another.
    """
    masks = [np.ones(coef.shape, bool)]
    for rows in groups.slices:
        for columns in (slice(None), *range(coef.shape[1])):
            masks.append(np.zeros(coef.shape, bool))
            masks[-1][rows, columns] = True
    moves = [coef - result, result, rng.standard_normal(coef.shape) * (result != 0)]
    entries = list(np.eye(coef.size).reshape(-1, *coef.shape))
    along = entries + [move * mask for move in moves for mask in masks]
    return [sign * move for move in along for sign in (1, -1)]
