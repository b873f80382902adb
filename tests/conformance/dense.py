import numpy as np

from gpu_pmedian.base.arrays import LANES


def dense(tiles):
    """Return `cost[lane, candidate]`, having checked the tiles' minima and order."""
    host = tiles.to_host()
    blocks = len(host.start) - 1
    block = np.repeat(np.arange(blocks), np.diff(host.start))
    assert (np.diff(block * host.candidates + host.candidate) > 0).all()
    np.testing.assert_array_equal(host.low, host.cost.min(axis=1))
    cost = np.full((blocks, host.candidates, LANES), np.inf)
    cost[block, host.candidate] = host.cost
    return cost.transpose(0, 2, 1).reshape(blocks * LANES, host.candidates)
