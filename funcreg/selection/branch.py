"""The one loop over falling lambdas, which tuning, folds and the design effect's pilot all use."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from dataclasses import dataclass, field

from ..fitting.fitter import Candidate, Fitter
from ..solvers.problem import Solution


@dataclass(eq=False)
class Branch:
    """One candidate penalty's path: its fits by falling lambda, and any reason it ended early."""

    fitter: Fitter
    candidate: Candidate
    solutions: list[Solution] = field(default_factory=list)
    stop_reason: str | None = None

    @property
    def lams(self) -> list[float]:
        return [solution.lam for solution in self.solutions]

    def grow(self, lams: Iterable[float], ending: Ending) -> None:
        """Fit each lambda in turn, until ``ending`` gives a reason to stop."""
        for lam in lams:
            self.solutions.append(self.fitter.solve(self.candidate, lam))
            if reason := ending(self):
                self.stop_reason = reason
                break
        self.candidate.solver.rest()


#: Looks at a branch after each new fit, and returns any reason to end it there.
Ending = Callable[[Branch], str | None]
