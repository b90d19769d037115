"""The settings of the second-order shallow-ice approximation."""

from icefem.settings.base import Settings


class Sosia(Settings):
    """How sosia keeps its stresses finite."""
