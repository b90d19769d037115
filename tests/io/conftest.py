import numpy as np
import pytest

from icefem.io.records import Snapshot


@pytest.fixture
def snapshot():
    """Two triangles, with their points out of order."""
    points = np.array([[1.0, 1.0], [0.0, 0.0], [0.0, 1.0], [1.0, 0.0]]) + 2e6
    names = ["bed", "base", "surface", "thickness", "u_surface", "v_surface", "w_surface"]
    values = np.random.default_rng(0).normal(size=(len(names), 4))
    fields = dict(zip(names, values, strict=True))
    return Snapshot(
        0.1 + 0.2, points, np.array([[1, 3, 0], [1, 0, 2]]), fields, {"steps": 3}, "EPSG:3413", "{}"
    )
