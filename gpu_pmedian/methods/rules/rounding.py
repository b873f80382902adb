"""Turns scores for the candidates into a set of sites that the rules allow."""

from __future__ import annotations

import numpy as np

from gpu_pmedian.backends.cpu.rule_table import violation_change
from gpu_pmedian.backends.relaxations import CLOSED, OPEN, UNDECIDED
from gpu_pmedian.backends.rule_table import NOBODY, Table
from gpu_pmedian.base import clock
from gpu_pmedian.base.arrays import Floats, Ints
from gpu_pmedian.base.errors import NoPlanYetError
from gpu_pmedian.base.jit import kernel
from gpu_pmedian.methods.errors import RulesClashError
from gpu_pmedian.methods.rules.leaders import Leaders, budget_multipliers, most_allowed
from gpu_pmedian.methods.rules.rules import Rules
from gpu_pmedian.methods.rules.variables import site_variables
from gpu_pmedian.methods.scip import NO_LIMIT, has_failed, new_model, optimize

REPAIRS_PER_SITE, FURTHER_REPAIRS = 5, 50
"""A repair gives up after `REPAIRS_PER_SITE` swaps for each site, plus `FURTHER_REPAIRS`. That is generous, since most
repairs need fewer swaps than there are sites."""

LEAST_LOSS = 1e-3
"""Every swap is charged this share of the scores' range, so that among equals the one that repairs most wins."""

MOST_REPAIRED = 200
"""More sites than this are brought within a budget by a charge on their prices, since swaps would take too long."""

MOST_CLASHING = 10
"""If the map is full and more sites than this are still too near another, no repair is tried. It would take long, and
almost never succeed."""

VARIABLES_PER_SECOND = 10_000
"""SCIP is asked for a packing only if it has a second for every so many candidates. In less it could not begin."""

LEAST_SECONDS = 1.0
"""SCIP may look for a first plan for this long even if no time is left, since there is no result without one."""


def rounded(rules: Rules, score: Floats, state: Ints | None = None) -> Ints | None:
    """Return a plan with a high total score, or None if none is found. Unless rules are priced, it is the best."""
    leaders = Leaders.of(rules, score, state)
    if not leaders.possible:
        return None
    if not rules.is_priced:
        return leaders.sites
    state = rules.state if state is None else state
    if len(leaders.sites) > MOST_REPAIRED and len(multipliers := budget_multipliers(rules, score, state)):
        score = score + rules.constraints.rewards(multipliers, rules.size)
        leaders = Leaders.of(rules, score, state)
    sites = _spaced(rules, leaders.sites, score, state)
    if rules.apart is not None and np.count_nonzero(rules.apart.breaking(sites)) > MOST_CLASHING:
        return None
    return _repaired(rules, sites, score, state)


def completed(rules: Rules, sites: Ints) -> Ints | None:
    """Return a plan that has these sites and as few others as are needed, or None if none is found."""
    sites = np.unique(sites)
    if rules.is_constrained or len(rules.kept):
        state = rules.state.copy()
        state[sites] = OPEN
        return rounded(rules, preference(rules.size, sites), state)
    others = np.setdiff1d(np.arange(min(rules.least, rules.size)), sites)[: max(rules.least - len(sites), 0)]
    return np.r_[sites, others] if rules.least <= len(sites) + len(others) <= rules.most else None


def preference(size: int, sites: Ints) -> Floats:
    """Return scores that favour these distinct sites in their order, and that are negative for other candidates."""
    score = -1.0 - np.arange(size) / max(size, 1)
    score[sites] = 2.0 - np.arange(len(sites)) / max(len(sites), 1)
    return score


def conforming(rules: Rules, sites: Ints, seconds: float = NO_LIMIT) -> Ints:
    """Return a plan that keeps many of these distinct sites, and prefers the earlier ones.

    Raises `RulesClashError` if the rules allow no plan at all.
    """
    if rules.allows(sites):
        return sites
    is_packing = rules.apart is not None and not len(sites)  # With no sites to prefer, `_any_plan` is quicker.
    found = None if is_packing else rounded(rules, preference(rules.size, sites))
    if found is None and not Leaders.of(rules, np.zeros(rules.size)).possible:
        raise RulesClashError
    return _any_plan(rules, seconds) if found is None else found


def _spaced(rules: Rules, leaders: Ints, score: Floats, state: Ints) -> Ints:
    """While some leaders clash, keep the best of those, close its neighbours, and choose the leaders again."""
    apart = rules.apart
    if apart is None:
        return leaders
    state = np.where((apart.crowding(np.flatnonzero(state == OPEN)) > 0) & (state == UNDECIDED), np.int8(CLOSED), state)
    while (again := Leaders.of(rules, score, state)).possible:
        leaders = again.sites
        clashing = leaders[apart.breaking(leaders) & (state[leaders] == UNDECIDED)]
        if not len(clashing):
            break
        clashing = clashing[np.argsort(-score[clashing], kind="stable")]
        winners = clashing[apart.among(clashing).first_come()]
        state[(apart.crowding(winners) > 0) & (state == UNDECIDED)] = CLOSED
        state[winners] = OPEN
    return leaders


def _repaired(rules: Rules, sites: Ints, score: Floats, state: Ints) -> Ints | None:
    """Swap until no constraint is violated, each time losing the least score for each unit of violation removed."""
    own, is_open, free = rules.constraints, rules.mask(sites), state == UNDECIDED
    least_loss = LEAST_LOSS * float(np.ptp(score)) if len(score) else 0.0
    for _ in range(REPAIRS_PER_SITE * len(sites) + FURTHER_REPAIRS):
        violated, sites = own.shortfalls(is_open) > 0, np.flatnonzero(is_open)
        members = sites[:0] if rules.apart is None else sites[rules.apart.breaking(sites)]
        if not violated.any() and not len(members):
            return sites
        clock.check()
        count = np.count_nonzero(is_open)
        leaving = np.r_[np.flatnonzero(free & is_open), [NOBODY] * int(count < rules.most)].astype(np.int64)
        entering = np.r_[np.flatnonzero(free & ~is_open), [NOBODY] * int(count > rules.least)].astype(np.int64)
        first = int(violated.argmax()) if violated.any() else len(own)
        members = own.candidate[own.owner == first % len(own)] if violated.any() else members
        if first < len(own):  # Only a member that enters can raise the sum.
            entering = entering[np.isin(entering, members)]
        else:
            leaving = leaving[np.isin(leaving, members)]
        losses = np.append(score, 0.0)[leaving] + (least_loss or 1.0), -np.append(score, 0.0)[entering]
        old, new = _best_repair(rules.table, rules.totals(sites), leaving, entering, *losses)
        if old == new:
            return None
        is_open[[site for site in (old, new) if site != NOBODY]] ^= True
    return None


@kernel
def _best_repair(
    table: Table, totals: Floats, leaving: Ints, entering: Ints, leaving_loss: Floats, entering_loss: Floats
) -> tuple[int, int]:
    """Return the site and the candidate of the best swap, or NOBODY twice if none lowers the violation."""
    least, old, new = np.inf, NOBODY, NOBODY
    for a in range(len(leaving)):
        for b in range(len(entering)):
            repaired = -violation_change(table, totals, leaving[a], entering[b])
            if repaired > 0 and (leaving_loss[a] + entering_loss[b]) / repaired < least:
                least, old, new = (leaving_loss[a] + entering_loss[b]) / repaired, leaving[a], entering[b]
    return old, new


def _any_plan(rules: Rules, seconds: float) -> Ints:
    """Let SCIP find a plan where swaps could not, or prove that there is none."""
    deadline = clock.now() + max(seconds, LEAST_SECONDS)
    if rules.apart is not None:
        if most_allowed(rules.with_count(None)) < rules.least:
            raise RulesClashError
        for packing in rules.apart.packings():
            score = preference(rules.size, packing) - 3  # None is positive, so that no more open than must.
            if len(packing) + MOST_CLASHING >= rules.least and (sites := rounded(rules, score)) is not None:
                return sites
        rules = rules.one_of_each(rules.apart.cells())
    while (sites := _by_scip(rules, deadline - clock.now())) is not None:
        if rules.allows(sites) or (sites := rounded(rules, preference(rules.size, loose := sites))) is not None:
            return sites
        if (tighter := rules.tightened(rules.mask(loose).astype(np.float64))[0]) is rules or clock.now() > deadline:
            break
        rules = tighter
    raise NoPlanYetError("No sites were found that meet all the rules, though there may be some. Raise --time-limit.")


def _by_scip(rules: Rules, seconds: float) -> Ints | None:
    if rules.size > VARIABLES_PER_SECOND * seconds and rules.apart is not None:
        return None
    model = new_model()
    model.setParam("numerics/feastol", 1e-9)
    opened = site_variables(model, rules, [0.0] * rules.size)
    optimize(model, seconds)
    if not has_failed(model) and model.getStatus() == "infeasible":
        raise RulesClashError
    return np.flatnonzero([model.getVal(own) > 0.5 for own in opened]) if model.getNSols() else None
