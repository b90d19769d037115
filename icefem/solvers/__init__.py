"""Nonlinear and linear solvers, which know no physics. Private."""

import icefem.parallel  # noqa: F401  (before dolfinx)
