"""Names for the kinds of NumPy array in use, and the length of their rows."""

import numpy as np
from numpy.typing import NDArray

type Floats = NDArray[np.float64]
type Flags = NDArray[np.bool]
type Indices = NDArray[np.integer]


def norm(vectors: Floats) -> Floats:
    """Give the length of each row, several times as quickly as `np.linalg.norm`."""
    return np.sqrt(np.einsum("...a,...a->...", vectors, vectors))
