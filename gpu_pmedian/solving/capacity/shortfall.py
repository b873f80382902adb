"""Explains why the capacities allow no plan, and says what would do. Plain shortfalls are refused at once."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from gpu_pmedian.base.arrays import Bools, Floats, Ints
from gpu_pmedian.base.errors import InputError, NoPlanYetError
from gpu_pmedian.base.model import Capacities, ProblemData
from gpu_pmedian.methods.capacity.task import GIVE
from gpu_pmedian.methods.rules.leaders import Leaders
from gpu_pmedian.solving.capacity.placing import trip_table
from gpu_pmedian.solving.infeasible import name_islands, name_points
from gpu_pmedian.solving.request import Request

MOST_PIECES = 200
"""Beyond this many unconnected parts, it is left to the search to find that there is no plan."""

NO_SOLUTION = "There is no solution"


def check_capacity(data: ProblemData, request: Request, capacities: Capacities, points: Ints, threads: int) -> None:
    """Raise `InputError` if the sites cannot hold these points, all of which need one."""
    _check_total(data, request, capacities, float(capacities.load[points].sum()))
    needed, parts = 0, 0
    for own, candidates in _pieces(data, points, threads):
        _check_piece(data, capacities, own, candidates)
        kept = np.isin(candidates, request.kept)
        load, capacity = float(capacities.load[own].sum()), capacities.capacity[candidates]
        needed, parts = needed + max(_count(load, capacity[kept], capacity[~kept]), not kept.any()), parts + 1
    needed += len(request.kept)
    if parts > 1 and request.p is not None and needed > request.p:
        remedy = f"Raise p to at least {needed:,}" if _may_add(request, capacities) else "Add sites"
        raise InputError(
            f"{NO_SOLUTION}: the demand lies in {parts:,} parts with no way between them, and to hold each part's "
            f"load takes at least {needed:,} sites in all. {remedy}, or raise --capacity.{name_islands(data)}"
        )


def no_plan(request: Request, capacities: Capacities) -> InputError:
    """Return the refusal for when the search has proved that nothing fits."""
    max_cost = request.options.max_cost
    within = "" if max_cost is None else f" within --max-cost {max_cost:.10g}"
    whole = "" if capacities.split else " whole"
    remedies = ["Raise --capacity", *["p"] * _may_add(request, capacities), *["--max-cost"] * (max_cost is not None)]
    sharing = "" if capacities.split else ", or let sites share demand points with --split"
    return InputError(
        f"{NO_SOLUTION}: there is enough capacity in all, but no way to send every demand point{whole} to a site with "
        f"spare capacity that it can reach{within}. {' or '.join(remedies)}{sharing}."
    )


def no_plan_yet(request: Request, capacities: Capacities) -> NoPlanYetError:
    """Return the error for when the search has neither found a plan nor proved that there is none."""
    sharing = "" if capacities.split else ", or let sites share demand points with --split"
    return NoPlanYetError(
        f"No plan within the capacities was found in {request.options.time_limit:g} s, though there may be one. "
        f"Raise --time-limit or --capacity{sharing}."
    )


def _may_add(request: Request, capacities: Capacities) -> bool:
    return request.p is not None and request.p < len(capacities.capacity)


def _count(load: float, held: Floats, others: Floats) -> int:
    """Return how many of the other capacities it takes at least; one more than there are, if they cannot."""
    total = held.sum() + np.r_[0, np.cumsum(np.sort(others)[::-1])]
    return int(np.searchsorted(total, load * (1 - 1e3 * GIVE)))


def _check_total(data: ProblemData, request: Request, capacities: Capacities, load: float) -> None:
    capacity, every = capacities.capacity, np.arange(len(capacities.capacity))
    p = request.p or len(every)
    largest = Leaders.of(replace(request, p=p, site_rules=()).rules(request.goal(data)), capacity).sites
    total = float(capacity[largest].sum())
    if total >= load * (1 - 1e3 * GIVE):
        return
    more = _count(load, capacity[largest], np.delete(capacity, largest))
    remedies = [f"raise p to at least {p + more:,}"] * (p + more <= len(every))
    if np.ptp(capacity) == 0:
        remedies.append(f"raise --capacity to at least {_figure(np.ceil(load / p * 100) / 100)}")
    remedies = remedies or ["add sites or capacity"]
    raise InputError(
        f"{NO_SOLUTION}: the load is {_figure(load)}, but {p:,} site{'s' * (p != 1)} can hold at most "
        f"{_figure(total)}. To serve everybody, {' or '.join(remedies)}. To serve as many as the sites can hold, use "
        f"--goal coverage{'' if request.options.max_cost is None else ' without --max-cost'}."
    )


def _check_piece(data: ProblemData, capacities: Capacities, points: Ints, candidates: Ints) -> None:
    def named(own: Ints) -> str:
        return name_points(data, np.isin(np.arange(len(data.weights)), own))

    load, capacity = capacities.load[points], capacities.capacity[candidates]
    if not len(candidates):
        raise InputError(
            f"{NO_SOLUTION}: no site can be reached from {named(points)}. Add the missing costs or a site, or set "
            f"their weight and load to 0.{name_islands(data)}"
        )
    if capacity.sum() < load.sum() * (1 - 1e3 * GIVE):
        raise InputError(
            f"{NO_SOLUTION}: {named(points)} with a load of {_figure(load.sum())} can reach only sites that hold "
            f"{_figure(capacity.sum())} together. Add sites there, or raise --capacity.{name_islands(data)}"
        )
    large = load > capacity.max() + GIVE * capacities.load.sum()
    if large.any() and not capacities.split:
        raise InputError(
            f"{NO_SOLUTION}: no site can take {named(points[large])} whole. The largest load is {_figure(load.max())}, "
            f"and the largest capacity within reach {_figure(capacity.max())}. Let sites share demand points with "
            "--split, or raise --capacity."
        )


def _pieces(data: ProblemData, points: Ints, threads: int) -> Iterator[tuple[Ints, Ints]]:
    """Yield the points and the candidates of each part that has no way to the others."""
    candidates = np.arange(len(data.candidates.ids))
    for _ in range(MOST_PIECES):
        if not len(points):
            return
        own, sites = [points[:1]], [candidates[:0]]
        points = points[1:]
        while len(own[-1]):
            reached = _linked(data, own[-1], candidates, threads, of_points=False)
            sites.append(candidates[reached])
            candidates = candidates[~reached]
            reaching = _linked(data, points, sites[-1], threads, of_points=True)
            own.append(points[reaching])
            points = points[~reaching]
        yield np.concatenate(own), np.concatenate(sites)


def _linked(data: ProblemData, points: Ints, candidates: Ints, threads: int, *, of_points: bool) -> Bools:
    """Return which of the points, or of the candidates, have a way to the others. Most show it at the first try."""
    asked, others = (points, candidates) if of_points else (candidates, points)
    linked, first = np.zeros(len(asked), bool), 0
    while first < len(others) and not linked.all():
        waiting, some = np.flatnonzero(~linked), others[first : 8 * first + 1]
        pairs = (asked[waiting], some) if of_points else (some, asked[waiting])
        for part, trips in trip_table(data, *pairs, threads):
            linked[waiting[part] if of_points else waiting] |= np.isfinite(trips).any(axis=int(of_points))
        first += len(some)
    return linked


def _figure(value: float) -> str:
    return f"{value:.12g}"
