"""Looks up what the options name, such as existing sites and prices, and makes a request of them."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from gpu_pmedian.assemble.amounts.capacities import look_up
from gpu_pmedian.assemble.amounts.columns import site_columns, warned
from gpu_pmedian.assemble.sites import NamedSites, find_sites
from gpu_pmedian.base.errors import InputError
from gpu_pmedian.base.model import ProblemData
from gpu_pmedian.inputs.ids import listing
from gpu_pmedian.options.solving import EvaluateOptions, SolveOptions
from gpu_pmedian.solving.request import Request, TooManySitesError, check
from gpu_pmedian.solving.rules.catalogue import look_up_rules
from gpu_pmedian.solving.rules.implied import Holding
from gpu_pmedian.solving.rules.rule import NOBODY, Setting


def ask(data: ProblemData, options: SolveOptions) -> tuple[ProblemData, Request]:
    """Return the problem, with the named sites among its candidates, and the request for one solve."""
    has_capacities, own = options.has_capacities(data.default_capacity is not None), len(data.candidates.ids)
    data, request, named = ask_sites(data, options)
    p = len(request.today) + options.add if isinstance(options.add, int) else options.p
    if p is None and not options.frees_count:
        p = data.default_p
    if p == 0:
        raise InputError("--add is 0, and there are no existing sites; add at least 1.")
    if p is None and not options.frees_count:
        raise InputError("The number of sites is missing; give it, as in -p 10.")
    may_stall = options.method == "auto" and {"gap", "time_limit"}.isdisjoint(options.changed())
    request = replace(request, p=p if isinstance(p, int) else None, may_stall=may_stall, advise=True)
    check(data, request)
    if not has_capacities:
        return data, request
    data, capacities = look_up(options, data, own, named)
    return data, _holding_load(data, replace(request, capacities=capacities))


def ask_curve(data: ProblemData, options: SolveOptions) -> tuple[ProblemData, Request]:
    """Like `ask`, for the largest value of a curve for which there are enough candidates."""
    flag, values = options.curve_flag, options.curve_values
    try:
        return ask(data, options.at(flag, values[-1]))
    except TooManySitesError as error:
        return ask(data, options.at(flag, max((own for own in values if own <= error.most), default=values[0])))


def ask_sites(data: ProblemData, options: SolveOptions) -> tuple[ProblemData, Request, list[NamedSites]]:
    """Like `ask`, but leave the number of sites and the capacities open. Also return the sites that were named."""
    own, existing = len(data.candidates.ids), None
    if options.existing is not None:
        existing = find_sites(data, options.existing, existing=True, columns=site_columns(options.capacity))
        data = existing.data
    pinned, today = _pinned(data, options), NOBODY if existing is None else existing.positions
    data, request = _priced(options, Setting(data if pinned is None else pinned.data, own, today, pinned))
    return data, replace(request, existing=today if len(today) else None), [own for own in (existing, pinned) if own]


def ask_score(data: ProblemData, options: EvaluateOptions) -> tuple[ProblemData, Request, Request]:
    """Return the problem, a request in which the given sites are the existing ones, and one that has today's."""
    own, columns = len(data.candidates.ids), site_columns(options.capacity, options.opening_cost, options.price)
    today = NamedSites(data, NOBODY)
    if options.existing is not None:
        today = find_sites(data, options.existing, existing=True, columns=site_columns(options.capacity))
    given = find_sites(today.data, options.sites, columns=columns)
    asked, chosen = options.only(SolveOptions), given.positions
    today = _as_given(today, given)
    if options.build_order and len(closed := given.data.candidates.ids[np.setdiff1d(today.positions, chosen)]):
        raise InputError(
            f"--build-order is not supported where sites close, and --sites lacks {listing(closed)} of --existing. "
            "The given sites are the whole plan, so add those that stay."
        )
    pinned = _pinned(given.data, asked)
    data, request = _priced(asked, Setting((pinned or given).data, own, today.positions, pinned, given))
    request = replace(request, p=len(chosen), existing=chosen)
    before = replace(request, existing=today.positions)
    if options.has_capacities(data.default_capacity is not None, "gap", "time_limit"):
        data, capacities = look_up(options, data, own, [given], only_named=True)
        opening = request.opening
        opening = None if opening is None else np.where(np.isin(np.arange(len(opening)), chosen), opening, 0)
        request = replace(request, opening=opening, capacities=capacities)
        if len(today.positions):
            data, capacities = look_up(options, data, own, [today], only_named=True)
            before = replace(before, opening=opening, capacities=capacities)
    return data, request, before


def _as_given(today: NamedSites, given: NamedSites) -> NamedSites:
    """Take an existing site to be the given one at the same coordinates, since two files may name it differently."""
    xy, positions = given.data.candidates.xy, today.positions.copy()
    if xy is not None and given.data.add_candidates is not None:
        unmatched = {tuple(xy[site]): site for site in np.setdiff1d(given.positions, positions)}
        for row in np.flatnonzero(~np.isin(positions, given.positions)):
            positions[row] = unmatched.pop(tuple(xy[positions[row]]), positions[row])
    return replace(today, positions=positions)


def with_rules_for(data: ProblemData, request: Request) -> Request:
    """Return the request with its rules looked up again, in a problem that has more candidates after its own."""
    if not request.site_rules:
        return request
    pins = np.setdiff1d(request.kept, request.today)
    setting = Setting(data, len(data.candidates.ids), request.today, NamedSites(data, pins) if len(pins) else None)
    request = replace(request, site_rules=look_up_rules(request.options, setting))
    return request if request.capacities is None else _holding_load(data, request)


def _pinned(data: ProblemData, options: SolveOptions) -> NamedSites | None:
    if "pin" not in options.changed() and not isinstance(options.pin, str):
        return None
    return find_sites(data, options.pin, columns=site_columns(options.capacity, options.opening_cost, options.price))


def _priced(options: SolveOptions, setting: Setting) -> tuple[ProblemData, Request]:
    """Return the problem, with any warning, and a request that has the opening costs and the rules."""
    opening = None if options.opening_cost is None else setting.prices(options.opening_cost, "--opening-cost")
    request = Request(None, options, opening=opening, site_rules=look_up_rules(options, setting))
    return warned(setting.data, setting.warnings), request


def _holding_load(data: ProblemData, request: Request) -> Request:
    """Where everybody needs a site and the rules or their number are in question, add that they must hold the load."""
    options, goal, capacities = request.options, request.goal(data), request.capacities
    assert capacities is not None
    if options.seeks_least and options.share is None and options.max_cost is None and goal.leaves_out:
        request = replace(request, options=(options := replace(options, max_cost=math.inf)))
    if not (options.seeks_least or request.site_rules) or goal.ceiling(options.max_cost) is not None:
        return request
    load = capacities.load[data.weights > 0] if goal.leaves_out else capacities.load
    return replace(request, site_rules=(*request.site_rules, Holding(capacities.capacity, float(load.sum()))))
