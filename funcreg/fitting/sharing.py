"""One path for candidate penalties that are the same function."""

from __future__ import annotations

from ..penalties import Adaptive, Penalty, SparseGroupLasso
from ..solvers.blockwise import BlockwiseSolver
from ..solvers.path import PathSolver, Solution


def alpha_is_moot(penalty: Penalty, outputs: int) -> bool:
    """With one output, as for two classes, a term is one block. A subclass may use alpha anyway."""
    plain = penalty.penalty if type(penalty) is Adaptive else penalty
    return outputs == 1 and type(plain) is SparseGroupLasso


class SharedSolver:
    """Solves at each lambda once, however many candidates ask."""

    def __init__(self, solver: PathSolver | BlockwiseSolver) -> None:
        self._solver = solver
        self._solutions: dict[float, Solution] = {}
        self.lam_max, self.lam_start = solver.lam_max, solver.lam_start
        self.stop_unconverged = solver.stop_unconverged

    def solve(self, lam: float) -> Solution:
        if lam not in self._solutions:
            self._solutions[lam] = self._solver.solve(lam)
        return self._solutions[lam]

    def rest(self) -> None:
        self._solver.rest()


Solver = PathSolver | BlockwiseSolver | SharedSolver
