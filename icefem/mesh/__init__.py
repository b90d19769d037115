"""Footprints, ice bodies and their function spaces. Private."""

import icefem.parallel  # noqa: F401  (before dolfinx)
