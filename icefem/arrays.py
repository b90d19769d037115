"""Names for the kinds of NumPy array in use."""

import numpy as np
from numpy.typing import NDArray

type Floats = NDArray[np.float64]
type Flags = NDArray[np.bool]
type Indices = NDArray[np.integer]
