"""Finds out whether the GPU works. Every import of CuPy succeeds without one, so only a launch can tell."""

from __future__ import annotations

import cupy
import numpy as np

from gpu_pmedian.backends.cuda.runtime import download, first_line, kernels, upload


def launch_obstacle() -> str | None:
    """Return why the backend's kernels cannot run, or None once one has given the right answer."""
    try:
        if cupy.cuda.runtime.getDeviceCount() == 0:
            return "CUDA finds no GPU"
    except cupy.cuda.runtime.CUDARuntimeError as error:
        return f"CUDA finds no GPU that it can use ({first_line(error)})"
    try:
        total = cupy.zeros(1, np.float64)
        kernels("tiles.cu", np.float32).on_threads("sum_shares", 1, upload([1.0, 2.0, 4.0]), 3, 1, total)
        return None if download(total)[0] == 7 else "the GPU got a test sum wrong"
    except Exception as error:  # a missing NVRTC, an old driver and an old GPU each raise their own kind
        return f"a test kernel failed on the GPU ({first_line(error)})"


def describe_gpus() -> list[str]:
    """Return a line for each visible GPU. A solve uses the first."""
    try:
        gpus = [cupy.cuda.runtime.getDeviceProperties(k) for k in range(cupy.cuda.runtime.getDeviceCount())]
    except cupy.cuda.runtime.CUDARuntimeError:
        return []
    return [
        f"{gpu['name'].decode()}, sm_{gpu['major']}{gpu['minor']}, {gpu['totalGlobalMem'] / 2**30:.1f} GiB"
        for gpu in gpus
    ]
