"""Array type names and the tile width."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

LANES = 32
"""Demand points in a block. A *tile* is the costs from one block to one candidate."""

Array = NDArray[Any]
Floats = NDArray[np.float64]
Ints = NDArray[np.integer[Any]]
Bools = NDArray[np.bool_]


def block_count(rows: int) -> int:
    """Return how many blocks hold this many rows."""
    return -(-rows // LANES)
