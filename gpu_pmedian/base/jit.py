"""The one way in which inner loops are compiled."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
from numba.core.caching import FunctionCache
from numba.core.runtime import rtsys

F = TypeVar("F", bound=Callable[..., Any])

_OPTIONS: dict[str, Any] = {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}


class _QuickCache(FunctionCache):
    """Loads machine code without first importing all that the compiler would need, which takes half a second."""

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        try:
            rtsys.initialize(target_context)
            found = self._load_overload(sig, target_context)
        except (AttributeError, TypeError, OSError):  # a Numba that works otherwise, or a file that is in use
            found = None
        return super().load_overload(sig, target_context) if found is None else found


def kernel(function: F) -> F:
    """Compile on first call and keep the result on disk. A kernel releases the GIL, so threads can share work."""
    try:
        compiled: Any = numba.njit(cache=True, **_OPTIONS)(function)
    except RuntimeError:  # Numba found no folder that it may write to, as in a read-only container
        return cast(F, numba.njit(**_OPTIONS)(function))
    if type(getattr(compiled, "_cache", None)) is FunctionCache:
        compiled._cache.__class__ = _QuickCache
    return cast(F, compiled)


def helper(function: F) -> F:
    """Compile a function that only kernels call: without the wrappers for Python, which take most of the time."""
    options: dict[str, Any] = {**_OPTIONS, "no_cpython_wrapper": True, "_nrt": False}
    return cast(F, numba.njit(**options)(function))
