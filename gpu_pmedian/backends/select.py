"""Chooses the device. Nothing of CUDA is imported on a machine without CuPy or without a driver."""

from __future__ import annotations

import ctypes
import logging
import os
import sys
import threading
from importlib import import_module
from importlib.util import find_spec
from pathlib import Path

from gpu_pmedian.backends.cpu.device import CpuDevice
from gpu_pmedian.backends.protocol import Device
from gpu_pmedian.backends.verify import Search
from gpu_pmedian.base.errors import InputError
from gpu_pmedian.options.resources import Resources

_probing = threading.Lock()  # the start in the background may be at it
_log = logging.getLogger("gpu_pmedian")


def absence() -> str | None:
    """Return what this machine lacks to have a GPU at all, or None. It is quick, and imports nothing."""
    if find_spec("cupy") is None:
        return "CuPy is not installed"
    return "there is no NVIDIA driver" if driver_version() is None else None


def cupy_obstacle() -> str | None:
    """Import CuPy, which does not open the GPU. Return why that failed, or None."""
    bypass_unwritable_cache()
    try:
        import_module("gpu_pmedian.backends.cuda.probe")
    except Exception as error:  # a broken installation raises all sorts
        return f"CuPy does not load ({' '.join(str(error).split()).strip('= ')[:200]})"
    return None


def gpu_obstacle() -> str | None:
    """Return why no GPU can be used, or None if one can."""
    with _probing:
        if obstacle := absence() or cupy_obstacle():
            return obstacle
        from gpu_pmedian.backends.cuda.probe import launch_obstacle

        return launch_obstacle()


def checks_by_cugraph(resources: Resources) -> bool:
    """Whether cuGraph, if it is there, makes the one search that checks a GPU's first sites on a network.

    It does not check its own costs, a cluster's client leaves the GPUs to the workers, and `--memory` sets nothing
    aside for its libraries.
    """
    return resources.paths == "auto" and not resources.on_cluster and resources.memory is None


def cugraph_search(resources: Resources) -> Search | None:
    """Return that search, for `verify.faults`, after a run on a GPU."""
    if not checks_by_cugraph(resources):
        return None
    from gpu_pmedian.backends.cuda.rapids import first_check

    return first_check


def bypass_unwritable_cache() -> None:
    """CuPy makes its cache folder on import and writes each kernel there, and it fails if it may not."""
    folder = Path(os.path.abspath(os.environ.get("CUPY_CACHE_DIR", os.path.expanduser("~/.cupy/kernel_cache"))))
    nearest = next(filter(os.path.exists, (folder, *folder.parents)), folder)
    if not (os.path.isdir(nearest) and os.access(nearest, os.W_OK | os.X_OK)):
        os.environ.update(CUPY_CACHE_IN_MEMORY="1", CUPY_CACHE_DIR=os.sep)  # it must still exist, but is left alone


def driver_version() -> int | None:
    """Return the newest CUDA that the driver supports, 12040 for 12.4, or None without a driver.

    Asking this first spares a machine without one the slow import of CuPy.
    """
    version = ctypes.c_int()
    try:
        driver = ctypes.CDLL("nvcuda.dll" if sys.platform == "win32" else "libcuda.so.1")
    except OSError:
        return None
    driver.cuDriverGetVersion(ctypes.byref(version))
    return version.value or None


def choose_device(backend: str = "auto", paths: str = "auto", threads: int = 1) -> Device:
    """Return the device for `--backend` and `--paths`. Only `auto` falls back to the CPU, and it says why."""
    if backend != "cpu":
        obstacle = gpu_obstacle()
        if obstacle is None:
            return _cuda_device(paths, threads)
        if backend == "cuda" or paths == "cugraph":
            option = "--backend cuda" if backend == "cuda" else "--paths cugraph"
            raise InputError(
                f"{option} needs a usable GPU, but {obstacle}. "
                "Run `gpu-pmedian doctor` to see what to install, or leave the option out to use the CPU."
            )
        _log.info("Using the CPU: %s.", obstacle)
    return CpuDevice(threads)


def _cuda_device(paths: str, threads: int) -> Device:
    from gpu_pmedian.backends.cuda.device import CudaDevice
    from gpu_pmedian.backends.cuda.rapids import rapids_obstacle

    if paths == "cugraph" and (obstacle := rapids_obstacle()):
        raise InputError(
            f"--paths cugraph needs cuDF and cuGraph, but {obstacle}. "
            "Run `gpu-pmedian doctor` to see what to install, or use --paths sweep."
        )
    return CudaDevice(paths, threads)
