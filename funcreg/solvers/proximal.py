"""Accelerated proximal gradient: slow, but it descends from anywhere.

1. Take a gradient step from a point ahead of the last one, and apply the prox.
2. If the loss curves more than the step allows, shorten the step and try again.
3. If the move reverses direction, drop the momentum. Otherwise look further ahead next time.

References
----------
Beck and Teboulle (2009). A fast iterative shrinkage-thresholding algorithm for linear inverse
problems. SIAM Journal on Imaging Sciences 2, 183-202.

O'Donoghue and Candes (2015). Adaptive restart for accelerated gradient schemes. Foundations of
Computational Mathematics 15, 715-732.
"""

from __future__ import annotations

import numpy as np

from .objective import Objective, Point


def descend(objective: Objective, start: Point, step: float, budget: int, tol: float) -> Point:
    """Return the best point found in about ``budget`` evaluations, from a trial ``step``."""
    stop = objective.evaluations + budget
    best = ahead = start
    momentum = 0
    while objective.evaluations < stop or (best is start and step > 1e-30):
        trial = objective.at(objective.prox(ahead.coef - step * ahead.gradient, step))
        move = trial.coef - ahead.coef
        # Gradients, unlike losses, still show the curvature of a tiny move.
        if not step * np.vdot(trial.gradient - ahead.gradient, move) <= np.vdot(move, move):
            step /= 3
            continue
        if momentum and np.vdot(move, trial.coef - best.coef) < 0:
            ahead, momentum = best, 0
            continue
        previous, best = best, trial
        if np.abs(move).max() <= 0.1 * tol * step:
            break
        momentum += 1
        inertia = (momentum - 1) / (momentum + 2)
        ahead = objective.at(best.coef + inertia * (best.coef - previous.coef)) if inertia else best
    return best
