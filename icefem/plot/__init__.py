"""Pictures of results. They are drawn from the files of a run, on one process and without a display."""

from icefem.plot.differences import comparison
from icefem.plot.gallery import plot_all
from icefem.plot.glance import overview

__all__ = ["comparison", "overview", "plot_all"]
