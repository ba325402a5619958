"""The array types used throughout, division by a count that may be 0, and bisection."""

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Flags = NDArray[np.bool_]


def ratio(above: Floats, below: Floats) -> Floats:
    """In the shape of `above`, and 0 where there is nobody to divide by."""
    return np.divide(above, below, out=np.zeros(above.shape), where=below > 0)


def bisected(passes: Callable[[float], object], low: float, high: float) -> tuple[float, float]:
    """Two values as close as floats allow: one short of where a test starts to pass, one past."""
    while low < (middle := (low + high) / 2) < high and high - low > 1e-15 * high + 1e-30:
        low, high = (low, middle) if passes(middle) else (middle, high)
    return low, high
