"""Undoes what dask-cuda does to a worker by importing cuDF at its start.

Workers that are started by hand take this module as `--preload`.
"""

from __future__ import annotations

import sys
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from gpu_pmedian.backends.select import bypass_unwritable_cache


def dask_setup(worker: Any) -> None:
    """Dask calls this before it sets up the plugin that imports cuDF, and with it CuPy."""
    bypass_unwritable_cache()


@contextmanager
def cupy_pool() -> Iterator[None]:
    """Within this CuPy allocates from its own pool, for which the memory is planned.

    cuDF has given it RMM's allocator, which asks the driver for each array and knows no limit. That comes back
    afterwards, since the worker may serve others too.
    """
    if "cudf" not in sys.modules:
        yield
        return
    import cupy

    allocator = cupy.cuda.get_allocator()
    cupy.cuda.set_allocator(cupy.get_default_memory_pool().malloc)
    try:
        yield
    finally:
        cupy.cuda.set_allocator(allocator)
