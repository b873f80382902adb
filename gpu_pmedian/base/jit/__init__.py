"""The one way in which inner loops are compiled."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba import extending

from gpu_pmedian.base.jit import fingerprint, lean
from gpu_pmedian.base.jit.cache import KernelCache

F = TypeVar("F", bound=Callable[..., Any])

ZERO = cast(int, np.int64(0))
"""Helpers are given this, because a literal 0 would make Numba compile them once more."""

_OPTIONS: dict[str, Any] = {
    "nogil": True,
    "error_model": "numpy",
    "no_cfunc_wrapper": True,
    "pipeline_class": lean.pipeline(),
}


def kernel(function: F) -> F:
    """Compile on first call and keep the result on disk. A kernel releases the GIL, so threads can share work."""
    compiled: Any = numba.njit(**_OPTIONS)(function)
    compiled._cache = KernelCache(compiled)
    return cast(F, compiled)


def helper(function: F) -> F:
    """Compile a function that only kernels call: without the wrappers for Python, which take most of the time."""
    options: dict[str, Any] = {**_OPTIONS, "no_cpython_wrapper": True, "_nrt": False}
    return cast(F, numba.njit(**options)(function))


def intrinsic(function: Callable[..., Any]) -> Any:
    """Define an operation for kernels by the LLVM instructions that it emits."""
    fingerprint.source(function.__module__)  # The file is read now, so that a later edit is not taken for this code.
    return extending.intrinsic(function)
