"""Looks up the capacities and the loads."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import product

import numpy as np

from gpu_pmedian.assemble.amounts.columns import LARGEST_AMOUNT, OWN_COLUMN, array_of, per_candidate, warned
from gpu_pmedian.assemble.sites import NamedSites
from gpu_pmedian.base.arrays import Floats
from gpu_pmedian.base.errors import InputError
from gpu_pmedian.base.model import Capacities, ProblemData
from gpu_pmedian.inputs.ids import listing
from gpu_pmedian.options.capacities import CapacityOptions


def look_up(
    options: CapacityOptions, data: ProblemData, own: int, named: Sequence[NamedSites], *, only_named: bool = False
) -> tuple[ProblemData, Capacities]:
    """Return the problem, with any warning, and its capacities. The first `own` candidates were not added by name."""
    spec = options.capacity
    if spec is None:
        options.refuse_beside_capacities("A problem with capacities")
        spec = data.default_capacity
    warnings: list[str] = []
    capacity = per_candidate(spec, "--capacity", data, own, named, warnings)
    for sites, column in product(named, [spec, OWN_COLUMN] if isinstance(spec, str) else [OWN_COLUMN]):
        if sites.numbers is None or (theirs := sites.numbers(column, None, warnings)) is None:
            continue
        before = capacity[sites.positions]
        capacity[sites.positions] = np.where(np.isnan(theirs), before, theirs)
        if only_named and (np.abs(theirs - before) > 0).any():
            warnings += [f"The given sites' own column {column!r} overrides --capacity. Remove it to use that instead."]
    if only_named:
        capacity[np.setdiff1d(np.arange(len(capacity)), named[0].positions)] = 0
    if (bad := ~np.isfinite(capacity) | (capacity < 0)).any():
        raise InputError(
            f"--capacity: there is no capacity of 0 or more for {listing(data.candidates.ids[bad])}. Fill that in, or "
            f"leave such candidates out. A file of existing or given sites may have a column {OWN_COLUMN!r} of its own."
        )
    loads = _loads(options, data, warnings)
    return warned(data, warnings), Capacities(capacity, loads, options.split)


def _loads(options: CapacityOptions, data: ProblemData, warnings: list[str]) -> Floats:
    column = options.loads if isinstance(options.loads, str) else options.load_column
    if column is not None:
        if data.demand.numbers is None:
            raise InputError(
                f"--load-column is {column!r}, but the demand comes from no file with columns. "
                "Give --demand with a file that has this column."
            )
        loads, where = data.demand.numbers(column, "--load-column", warnings), f"--load-column: column {column!r}"
        assert loads is not None
    elif options.loads is not None:
        wanted = f"loads needs a number for each of the {len(data.weights):,} demand points, in their order."
        loads, where = array_of(options.loads, len(data.weights), wanted), "loads"
    else:
        return data.weights if data.default_loads is None else data.default_loads
    if (bad := ~((loads >= 0) & (loads < LARGEST_AMOUNT))).any():
        raise InputError(f"{where} has no load of 0 or more for {listing(data.demand.ids[bad])}; fill that in.")
    return loads
