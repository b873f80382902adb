"""Proven p-median sites from roads and population."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from gpu_pmedian._solve import evaluate, solve
    from gpu_pmedian.errors import InputError
    from gpu_pmedian.problem import Problem
    from gpu_pmedian.solution import Solution
    from gpu_pmedian.studies.conduct import study

__version__ = "0.1.0"
__all__ = ["InputError", "Problem", "Solution", "evaluate", "solve", "study"]

# Imported on first use, so that `gpu-pmedian --help` loads neither NumPy nor Numba.
_HOMES = {
    "InputError": "errors",
    "Problem": "problem",
    "Solution": "solution",
    "evaluate": "_solve",
    "solve": "_solve",
    "study": "studies.conduct",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
