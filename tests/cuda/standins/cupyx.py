"""Pinned host memory, so that copies from it can be told from others."""

import numpy as np

from tests.cuda.standins.hardware import gpu


def empty_pinned(shape, dtype):
    array = np.full(shape, -1, dtype)
    gpu.pinned[id(array)] = array
    return array
