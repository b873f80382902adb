"""What each site is worth, and where else it could stand."""

from __future__ import annotations

from dataclasses import replace
from functools import reduce

import numpy as np

from gpu_pmedian.base.arrays import Bools, Floats, Ints
from gpu_pmedian.base.memory import thread_count
from gpu_pmedian.base.model import Leeway, Outcome, ProblemData
from gpu_pmedian.defending.moves import Moves
from gpu_pmedian.defending.shortlist import shortlisted_moves
from gpu_pmedian.goals.catalogue import goal_behind
from gpu_pmedian.goals.goal import Goal
from gpu_pmedian.goals.penalty import SHARE_OF_OBJECTIVE, SHARE_OF_SITE
from gpu_pmedian.methods.rules.rules import Rules

ROUNDING = 1e-12
"""Prices are sums of terms that cancel. What is left below this share of the problem's scale is rounding."""


def with_margins(outcome: Outcome) -> Outcome:
    """Add `loss` and `leeway`. With capacities people do not go to their nearest, and there are none.

    A site that a rule needs is indispensable, and no move breaks a rule.
    """
    if outcome.capacities is not None or outcome.loss is not None:
        return outcome
    goal, sites = goal_behind(outcome), outcome.best.sites
    allowance, threads = _allowance(goal, outcome), thread_count(outcome.threads)
    shortlisted = shortlisted_moves(outcome, allowance, threads)
    moves, columns = shortlisted or (
        Moves(goal, sites, outcome.max_cost, threads),
        np.arange(outcome.data.source.shape[1]),
    )
    rules = reduce(lambda rules, rule: rule.limit(rules), outcome.rules, Rules(len(outcome.data.candidates.ids)))
    loss = np.where(rules.allows_closing(sites) & ~np.isin(sites, rules.kept), moves.losses(), np.inf)
    if not moves.are_priced:
        return replace(outcome, loss=loss)
    noise = ROUNDING * (float(outcome.data.weights.sum()) if goal.leaves_out else outcome.best.objective)
    candidates: list[Ints] = [np.empty(0, np.int64)]
    slots, prices = [np.empty(0, np.int64)], [np.empty(0)]
    for slot in np.flatnonzero(~np.isnan(allowance)).tolist():
        price = moves.prices(slot)
        cheap = np.flatnonzero(price <= allowance[slot] + noise)
        cheap = cheap[_may_move(rules, sites, slot, columns[cheap]) & _may_build(outcome.data, columns[cheap])]
        price = np.where(np.abs(price[cheap]) <= noise, 0.0, np.minimum(price[cheap], allowance[slot]))
        order = np.argsort(price, kind="stable")
        slots.append(np.full(len(cheap), slot))
        candidates.append(columns[cheap[order]])
        prices.append(price[order])
    leeway = Leeway(np.concatenate(slots), np.concatenate(candidates), np.concatenate(prices), allowance)
    return replace(outcome, loss=loss, leeway=leeway)


def _may_move(rules: Rules, sites: Ints, slot: int, candidates: Ints) -> Bools:
    """Mark the candidates to which the rules let a site move. Given sites may go on breaking a rule, but no further."""
    if not rules.is_constrained or sites[slot] in rules.kept:
        return np.full(len(candidates), sites[slot] not in rules.kept)
    near, staying = np.r_[sites, candidates], np.arange(len(sites))
    entering = len(sites) + np.arange(len(candidates))
    return rules.among(near).allows_swaps(staying, np.full(len(candidates), slot), entering)


def _may_build(data: ProblemData, candidates: Ints) -> Bools:
    """Mark the candidates that no area forbids. A closed site is still a candidate, wherever it stands."""
    allowed, xy = np.ones(len(candidates), bool), data.candidates.xy
    for _, forbidden in () if xy is None else data.areas.forbidding(xy[candidates]).values():
        allowed &= ~forbidden
    return allowed


def _allowance(goal: Goal, outcome: Outcome) -> Floats:
    """Return, for each site, the highest price of a move that is within its leeway. An existing site has none."""
    best, weights = outcome.best, outcome.data.weights
    counted = (weights > 0) & (best.slot >= 0)
    if (each := goal.site_parts(best.cost[counted])) is not None:
        allowance = SHARE_OF_SITE * np.bincount(best.slot[counted], weights[counted] * each, len(best.sites))
    else:
        allowance = np.full(len(best.sites), SHARE_OF_OBJECTIVE * best.objective)
    return np.where(np.isin(best.sites, [] if outcome.existing is None else outcome.existing.sites), np.nan, allowance)
