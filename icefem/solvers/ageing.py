"""When the costly parts of a preconditioner must be renewed."""

import numpy as np
from petsc4py import PETSc

_SLOWER = 1.5
"""A preconditioner no longer fits once it needs this many times its first steps for each digit."""
_OLDEST = 8
"""Nor after this many Jacobians."""


class Ageing:
    """Follows one preconditioner from Jacobian to Jacobian."""

    def __init__(self) -> None:
        self._age = 0
        self._first_pace, self._last_pace = 0.0, 1.0
        """Krylov steps for each digit, when it was new and in the last linear solve."""

    def observe(self, solver: PETSc.KSP) -> None:
        """After each linear solve."""
        self._last_pace = max(solver.its, 2) / max(-np.log10(solver.rtol), 1)
        if not self._age:
            self._first_pace = self._last_pace

    def keeps(self, *, alike: bool) -> bool:
        """Whether it is to serve the next Jacobian too, given whether that is `alike` to the last."""
        kept = bool(alike and self._last_pace <= _SLOWER * self._first_pace and self._age < _OLDEST)
        self._age = self._age + 1 if kept else 0
        return kept
