"""The methods by name. Each takes a `Search`, and its settings as keywords."""

from __future__ import annotations

import inspect
from collections.abc import Callable
from typing import Any

from gpu_pmedian.methods.auto import auto
from gpu_pmedian.methods.comparison.anneal import anneal
from gpu_pmedian.methods.comparison.exact import exact
from gpu_pmedian.methods.comparison.genetic import genetic
from gpu_pmedian.methods.search.greedy import greedy
from gpu_pmedian.methods.swap import swap

BY_NAME: dict[str, Callable[..., None]] = {
    "auto": auto,
    "greedy": greedy,
    "swap": swap,
    "anneal": anneal,
    "genetic": genetic,
    "exact": exact,
}


def default_settings(method: str) -> dict[str, Any]:
    """Return the settings that a method has."""
    return {own.name: own.default for own in list(inspect.signature(BY_NAME[method]).parameters.values())[1:]}
