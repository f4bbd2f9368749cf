"""The array types and the interval that every layer shares."""

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Flags = NDArray[np.bool_]

TAILS = (0.05, 0.95)  # of every interval that predprey reports
