"""Applies `--sites-in`, `--sites-not-in` and `--barriers` to candidates that are given.

The problem loses the candidates that the areas forbid, so no method, alternative or leeway can choose one. It remembers
them, because an existing or a given site may still be one of them.
"""

from __future__ import annotations

import hashlib
import logging
from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from gpu_pmedian.base.arrays import Bools, Floats, Ints
from gpu_pmedian.base.errors import InputError
from gpu_pmedian.base.model import Areas, ProblemData, Unrestricted

log = logging.getLogger("gpu_pmedian")


def permitted(areas: Areas, xy: Floats, what: str, warnings: list[str]) -> Bools:
    """Mark the places at which a new site may stand, and refuse areas that leave none. `what` they are is a plural."""
    allowed, rules = np.ones(len(xy), bool), []
    for flag, (area, forbidden) in areas.forbidding(xy).items():
        allowed &= ~forbidden
        rules.append(f"{flag} {area.name}")
        if flag == "--sites-not-in" and not forbidden.any():
            warnings.append(f"None of the {len(xy):,} {what} lies in {area.name}, so {flag} rules nothing out.")
    if not allowed.any():
        raise InputError(
            f"None of the {len(xy):,} {what} is left by {' and '.join(rules)}. Check the polygons and the option "
            "that they were given to, or give --candidates that they allow."
        )
    log.info("%s of the %s %s are left by %s.", f"{allowed.sum():,}", f"{len(xy):,}", what, " and ".join(rules))
    return allowed


def restricted(data: ProblemData) -> ProblemData:
    """Return the problem with only those candidates that its areas allow."""
    assert data.candidates.xy is not None
    warnings = list(data.warnings)
    allowed = permitted(data.areas, data.candidates.xy, "candidates", warnings)
    data = replace(data, warnings=tuple(warnings))
    return data if allowed.all() else _among(data, np.flatnonzero(allowed))


def unrestricted(data: ProblemData) -> ProblemData:
    """Return the problem with all the candidates that were given."""
    if data.unrestricted is None:
        return data
    return replace(data.unrestricted.data, warnings=data.warnings, reading=data.reading, files=data.files)


def within(data: ProblemData, areas: Areas) -> ProblemData | None:
    """Return the problem under other areas that have the same barriers, or None if its candidates are all nodes."""
    if data.grid is not None:
        return data.grid.laid_again(replace(data, areas=areas))
    if data.every_node:
        return None
    whole = replace(unrestricted(data), areas=areas)
    return whole if areas == Areas() else restricted(whole)


def readmitted(data: ProblemData, whole: ProblemData, sites: Ints) -> tuple[ProblemData, Ints]:
    """Return `data` with these `sites` of the unrestricted problem among its candidates, and their positions there."""
    if data.unrestricted is None:
        return whole, sites
    known = data.unrestricted.columns
    columns = np.concatenate([known, sites[~np.isin(sites, known)]])
    found = _among(whole, columns)
    if len(columns) == len(known):  # the costs of an earlier solve still serve
        found = replace(found, source=data.source, candidates_key=data.candidates_key)
    position = np.empty(len(whole.candidates.ids), np.int64)
    position[columns] = np.arange(len(columns))
    return found, position[sites]


def _among(whole: ProblemData, columns: Ints) -> ProblemData:
    return replace(
        whole,
        candidates=whole.candidates.take(columns),
        source=whole.source.select(candidates=columns),
        name_sites=whole.name_sites and partial(_names, whole.name_sites, columns),
        add_candidates=None,
        candidates_key=hashlib.sha256((whole.candidates_key or b"") + columns.tobytes()).digest(),
        unrestricted=Unrestricted(whole, columns),
    )


def _names(name_sites: Callable[[Ints], list[str | None]], columns: Ints, sites: Ints) -> list[str | None]:
    return name_sites(columns[sites])
