"""Looks up `--opening-cost`."""

from __future__ import annotations

from typing import Any

import numpy as np

from gpu_pmedian.assemble.sites import NamedSites
from gpu_pmedian.base.arrays import Floats, Ints
from gpu_pmedian.base.errors import InputError
from gpu_pmedian.base.model import ProblemData
from gpu_pmedian.inputs.ids import listing

FLAG = "--opening-cost"


def opening_costs(
    spec: Any, data: ProblemData, own: int, *, free: Ints | None = None, given: NamedSites | None = None
) -> Floats | None:
    """Return what it costs to open each candidate. The first `own` are the problem's, and the others were named.

    The `free` sites cost nothing. Where sites are `given`, only they need a cost, and their own file may hold it.
    """
    if spec is None:
        return None
    count = len(data.candidates.ids)
    if isinstance(spec, str):
        costs = _column(spec, data, given)
    elif hasattr(spec, "__len__"):
        costs = np.r_[_array(spec, own), np.full(count - own, np.nan)]
    else:
        costs = np.full(count, float(spec))
    if given is not None:
        free = np.setdiff1d(np.arange(count), given.positions)
    if free is not None:
        costs[free] = 0
    if (bad := ~np.isfinite(costs) | (costs < 0)).any():
        where = f"column {spec!r}" if isinstance(spec, str) else "the array"
        raise InputError(
            f"{FLAG}: {where} has no cost of 0 or more for {listing(data.candidates.ids[bad])}. "
            "Fill that in, or leave such candidates out."
        )
    return costs


def _column(name: str, data: ProblemData, given: NamedSites | None) -> Floats:
    numbers = data.candidates.numbers
    theirs = None if given is None or given.numbers is None else given.numbers(name, None)
    if numbers is None and theirs is None:
        raise InputError(
            f"{FLAG} is {name!r}, which is no number, and the candidates come from no file with columns. "
            "Give a number, or --candidates with a file that has this column."
        )
    found = None if numbers is None else numbers(name, FLAG if theirs is None else None)
    costs = np.full(len(data.candidates.ids), np.nan) if found is None else np.array(found)
    if given is not None and theirs is not None:
        costs[given.positions] = np.where(np.isnan(costs[given.positions]), theirs, costs[given.positions])
    return costs


def _array(values: Any, count: int) -> Floats:
    try:
        costs = np.array(values, np.float64)
    except (TypeError, ValueError):
        costs = np.empty(0)
    if costs.shape != (count,):
        raise InputError(f"{FLAG} needs one number, or one for each of the {count:,} candidates, in their order.")
    return costs
