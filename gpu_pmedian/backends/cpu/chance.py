"""Random numbers for kernels. The caller owns their state, so that a run gives the same result on any thread."""

from __future__ import annotations

import numpy as np

from gpu_pmedian.base.arrays import Array
from gpu_pmedian.base.jit import helper


def new_state(rng: np.random.Generator) -> Array:
    return rng.integers(1, 2**63, 1, np.uint64)


@helper
def uniform(state: Array) -> float:
    """Return a number from 0 to below 1, by Marsaglia's xorshift."""
    bits = state[0]
    bits ^= bits << np.uint64(13)
    bits ^= bits >> np.uint64(7)
    bits ^= bits << np.uint64(17)
    state[0] = bits
    return np.int64(bits >> np.uint64(11)) * 2.0**-53
