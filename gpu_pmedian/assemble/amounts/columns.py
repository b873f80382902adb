"""Looks up an option that has a figure for each candidate: one number, a column of their file, or an array."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from gpu_pmedian.assemble.sites import NamedSites
from gpu_pmedian.base.arrays import Floats
from gpu_pmedian.base.errors import InputError
from gpu_pmedian.base.model import ProblemData

OWN_COLUMN = "capacity"
"""In a file of existing or given sites, it overrides `--capacity`."""

LARGEST_AMOUNT = 1e100
"""A price or a load must be smaller, as a weight must, so that sums and products of them fit a float."""


def per_candidate(
    spec: Any, flag: str, data: ProblemData, own: int, named: Sequence[NamedSites], warnings: list[str]
) -> Floats:
    """Return NaN where there is none. The first `own` candidates are the problem's, and the others were named."""
    count = len(data.candidates.ids)
    if isinstance(spec, str):
        return _column(spec, flag, data, named, warnings)
    if hasattr(spec, "__len__"):
        wanted = f"{flag} needs one number, or one for each of the {own:,} candidates, in their order."
        return np.r_[array_of(spec, own, wanted), np.full(count - own, np.nan)]
    return np.full(count, float(spec))


def warned(data: ProblemData, warnings: list[str]) -> ProblemData:
    """Return the problem with those of these warnings that it does not have yet."""
    new = [warning for warning in warnings if warning not in data.warnings]
    return replace(data, warnings=(*data.warnings, *new)) if new else data


def site_columns(capacity: Any, *prices: Any) -> list[str]:
    """Return the columns that a file of sites may be asked for, under these values of the options."""
    return [spec for spec in (capacity, *prices) if isinstance(spec, str)] + [OWN_COLUMN] * (capacity is not None)


def array_of(values: Any, count: int, refusal: str) -> Floats:
    try:
        figures = np.array(values, np.float64)
    except (TypeError, ValueError):
        figures = np.empty(0)
    if figures.shape != (count,):
        raise InputError(refusal)
    return figures


def _column(name: str, flag: str, data: ProblemData, named: Sequence[NamedSites], warnings: list[str]) -> Floats:
    numbers = data.candidates.numbers
    columns = [(sites.positions, sites.numbers and sites.numbers(name, None, warnings)) for sites in named]
    theirs = [(positions, column) for positions, column in columns if isinstance(column, np.ndarray)]
    if numbers is None and not theirs:
        raise InputError(
            f"{flag} is {name!r}, which is no number, and the candidates come from no file with columns. "
            "Give a number, or --candidates with a file that has this column."
        )
    found = None if numbers is None else numbers(name, None if theirs else flag, warnings)
    figures = np.full(len(data.candidates.ids), np.nan) if found is None else np.array(found)
    for positions, column in theirs:
        figures[positions] = np.where(np.isnan(figures[positions]), column, figures[positions])
    return figures
