"""Chooses the device. Nothing of CUDA is imported on a machine without CuPy."""

from __future__ import annotations

import logging
from importlib.util import find_spec

from gpu_pmedian.backends.protocol import Device
from gpu_pmedian.errors import InputError

BACKENDS = ("auto", "cpu", "cuda")
ENGINES = ("auto", "sweep", "cugraph")

_log = logging.getLogger("gpu_pmedian")


def gpu_obstacle() -> str | None:
    """Return why no GPU can be used, or None if one can."""
    if find_spec("cupy") is None:
        return "CuPy is not installed"
    return "the CUDA backend is missing"


def choose_device(backend: str = "auto", paths: str = "auto", threads: int = 1) -> Device:
    """Return the device for `--backend` and `--paths`. Only `auto` falls back to the CPU, and it says why."""
    for option, value, allowed in (("--backend", backend, BACKENDS), ("--paths", paths, ENGINES)):
        if value not in allowed:
            raise InputError(f"{option} cannot be {value!r}. Choose one of {', '.join(allowed)}.")
    if backend == "cpu" and paths == "cugraph":
        raise InputError("--paths cugraph runs on a GPU, but --backend is cpu. Leave out one of the two.")
    if backend != "cpu":
        obstacle = gpu_obstacle()
        if backend == "cuda" or paths == "cugraph":
            option = "--backend cuda" if backend == "cuda" else "--paths cugraph"
            raise InputError(
                f"{option} needs a usable GPU, but {obstacle}. "
                "Run `gpu-pmedian doctor` to see what to install, or leave the option out to use the CPU."
            )
        _log.info("Using the CPU: %s.", obstacle)
    from gpu_pmedian.backends.cpu.device import CpuDevice

    return CpuDevice(threads)
