"""Proven p-median sites from roads and population."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from gpu_pmedian.base.errors import InputError, RunError
from gpu_pmedian.base.version import __version__ as __version__

if TYPE_CHECKING:
    from gpu_pmedian.api.problem import Problem
    from gpu_pmedian.api.solution import Solution
    from gpu_pmedian.api.solving import evaluate, solve
    from gpu_pmedian.api.studying import study

__all__ = ["InputError", "Problem", "RunError", "Solution", "evaluate", "solve", "study"]

# Imported on first use, so that `gpu-pmedian --help` loads neither NumPy nor Numba.
_HOMES = {"Problem": "problem", "Solution": "solution", "evaluate": "solving", "solve": "solving", "study": "studying"}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.api.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
