"""Time stepping, which turns a flow into the next state. Private."""

import icefem.parallel  # noqa: F401  (before dolfinx)
