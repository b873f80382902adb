"""Random problems for each of the routines, with every feature in use, on which backends are compared."""

from __future__ import annotations

from contextlib import closing
from typing import Any

import numpy as np

from gpu_pmedian.backends.covers import NOISE, TOTAL, Chain, Round
from gpu_pmedian.backends.knapsacks import ListArrays, Relaxed
from gpu_pmedian.backends.relaxations import CLOSED, NO_NEED, OPEN, UNDECIDED, Group, HostLists
from gpu_pmedian.backends.routines import Routines
from gpu_pmedian.backends.rule_table import NOBODY, Table
from gpu_pmedian.backends.volume import Aim, Climb, Tuning
from gpu_pmedian.base.arrays import LANES, Array, Bools, Ints

SETS, SET_SIZE, PERIODS, STEPS = 3, 4, 2, 6


def random_group(routines: Routines, seed: int, rows: int, size: int, count: int, dtype: Any) -> Group:
    """Return a group on points in a square, with `count` sites, or with any number if that is -1."""
    rng = np.random.default_rng(seed)
    costs = np.linalg.norm(rng.random((rows, 1, 2)) - rng.random((size, 2)), axis=2)
    cap, order = rng.uniform(0.1, 0.9, rows), costs.argsort(axis=1)
    costs.sort(axis=1)
    kept = costs < cap[:, None]
    lists = HostLists(
        start=np.r_[0, kept.sum(axis=1).cumsum()].astype(np.uint32),
        candidate=order[kept].astype(np.uint32),
        cost=costs[kept],
        cap=cap,
        price=rng.uniform(0, 0.02 * rows, size),
        counted=((rng.random(size) < 0.9) & (count >= 0)).astype(dtype),
        sigma=rng.uniform(0.005, 0.02, rows).astype(dtype),
        typical_sigma=0.01,
        offset=3.0,
    )
    # The first set counts its members, the second weighs them, and the third is an upper limit.
    coefficient = np.r_[np.ones(SET_SIZE), rng.uniform(0.5, 2, SET_SIZE), -rng.uniform(0.5, 2, SET_SIZE)]
    applies = rng.random((LANES, SETS)) < 0.6
    need = np.where(applies, rng.integers(1, 3, (LANES, SETS)) * [1, 1, -1], NO_NEED).astype(dtype)
    return Group(
        lists=routines.keep(lists),
        count=count,
        periods=PERIODS,
        steps=STEPS,
        cutoff=3 + 0.3 * rows,
        margin=0.002 * rows,
        set_start=SET_SIZE * np.arange(SETS + 1, dtype=np.uint32),
        set_member=np.concatenate([rng.permutation(size)[:SET_SIZE] for _ in range(SETS)]).astype(np.uint32),
        set_coefficient=coefficient,
        set_sigma=np.full(SETS, 0.05, dtype),
        need=need,
        pace=rng.uniform(0.2, 2, LANES).astype(dtype),
        decided=rng.choice([0, -1, 1], (LANES, size), p=[0.9, 0.09, 0.01]).astype(np.int8),
        share=np.tile(rng.random(size) * (rng.random(size) < 0.3), (LANES, 1)).astype(dtype),
        dual=rng.uniform(0.1, 0.3, (LANES, rows)).astype(dtype),
        set_dual=(0.1 * applies).astype(dtype),
        shift=np.zeros(LANES, dtype),
        bounds=np.full((PERIODS + 1, LANES), -np.inf),
    )


def relaxed(routines: Routines, groups: list[Group]) -> tuple[Array, ...]:
    """Relax the groups, and return everything that this gives."""
    work = np.array(routines.relax(groups, lambda: False))
    names = "decided", "share", "dual", "set_dual", "shift", "bounds"
    return work, *(getattr(group, name) for group in groups for name in names)


def random_rules(rng: np.random.Generator, size: int, sites: int, *, limited: bool) -> Table:
    """Return rules for this many sites. If `limited`, they have a budget, two groups with quotas, and a spacing."""
    if not limited:
        nothing = np.zeros(size + 1, np.int64), np.zeros(0, np.int64), np.zeros(0), np.zeros(1), np.full(1, 1e12)
        return Table(*nothing, np.full(size, -1), np.ones(1, bool), sites, sites, np.zeros((0, 3)), np.zeros(0, bool))
    group = np.arange(size) % 3 - 1
    is_member = np.column_stack([group == 0, group == 1, np.ones(size, bool)])
    coefficient = np.column_stack([np.ones((size, 2)), rng.uniform(0.5, 1.5, size)])[is_member]
    limits: tuple[Array, Array, Array, Array] = (
        np.array([2.0, 0, 0, 0]),
        np.array([sites, 1.0, sites, 1e12]),
        group,
        np.array([True, True, False, True]),
    )
    spacing = rng.uniform(0, 2 * sites ** (1 / 3), (size, 3)), rng.random(size) < 0.2
    return Table(*_lines(is_member, np.int64), coefficient, *limits, sites - 1, sites, *spacing)


def random_cover(rng: np.random.Generator, rows: int, size: int) -> Bools:
    """Return which of some points in a square each column covers."""
    return np.linalg.norm(rng.random((size, 1, 2)) - rng.random((rows, 2)), axis=2) < 0.2


def relaxed_cover(routines: Routines, seed: int, rows: int, size: int, *, limited: bool) -> tuple[Array, ...]:
    """Take a round of covering's relaxation, and return the shares, prices and charges."""
    rng = np.random.default_rng(seed)
    covers, rules = random_cover(rng, rows, size), random_rules(rng, size, 5, limited=limited)
    weight = np.where(rng.random(rows) < 0.1, np.inf, rng.uniform(0.5, 2, rows))
    needs = np.r_[rules.least[:-1], -rules.most[:-1], -rules.most_sites]
    point = rng.random(size) * (rng.random(size) < 0.3), rng.uniform(0, 0.5, rows), rng.random(len(needs))
    steps = 0.3 / (covers.sum(axis=1) + 3), 1 / (covers.sum(axis=0) + 1), np.full(len(needs), 1 / size)
    routines.relax_cover(Round(*_lines(covers, np.int32), weight, rules, needs, *point, *steps))
    return point


def random_chain(seed: int, rows: int, size: int, work: int, *, limited: bool) -> Chain:
    """Return a chain with four slots. With limits it starts from no site, and otherwise from three."""
    rng = np.random.default_rng(seed)
    covers, rules = random_cover(rng, rows, size), random_rules(rng, size, 4, limited=limited)
    matrix = *_lines(covers, np.int32), *_lines(covers.T, np.int32), rng.integers(1, TOTAL // rows, rows, np.int32)
    slots = np.full(4, NOBODY) if limited else np.r_[rng.permutation(size)[:3], NOBODY]
    totals, gumbel = np.zeros((3 + size) * limited), np.clip(rng.gumbel(size=NOISE + size), -4, 16)
    cooling = int(rng.integers(1, 2**63)), TOTAL / max(rows, 64), np.array([0.3, 0.1, 0.05, 0]), work
    return Chain(*matrix, rules, totals, slots, gumbel, *cooling)


def cooled(routines: Routines, chains: list[Chain]) -> tuple[Array, ...]:
    """Return the best slots of each chain."""
    with closing(routines.cool(chains, 1 << 30, lambda: False)) as running:
        return tuple(running.result(number) for number in range(len(chains)))


def random_knapsacks(seed: int, points: int, size: int, *, whole: bool, limited: bool) -> tuple[ListArrays, Table]:
    """Return lists for four sites. Some loads are 0, one is too heavy, and a third of the points are alike."""
    rng = np.random.default_rng(seed)
    costs, load = np.linalg.norm(rng.random((size, 1, 2)) - rng.random((points, 2)), axis=2), rng.random(points)
    load[1::7], load[2] = 0, points
    costs[:, ::3], load[::3] = costs[:, ::3].round(1), 0.5
    is_listed = np.vstack([costs < 0.7, np.zeros(points, bool)])
    state = np.array([OPEN, CLOSED, *[UNDECIDED] * (size - 2), OPEN], np.int8)
    columns: tuple[Array, Array, Array] = (
        rng.uniform(0.05, 0.15, size + 1) * points,
        rng.uniform(0, 0.01, size + 1) * points,
        state,
    )
    lists = ListArrays(*_lines(is_listed, np.int32), costs[is_listed[:-1]], load, *columns, whole, 1e-13 * points)
    return lists, random_rules(rng, size, 4, limited=limited)


def climbed(routines: Routines, lists: ListArrays, rules: Table, steps: int) -> tuple[Array, Climb, Relaxed]:
    """Climb from equal duals. Return the bound with the number of steps, and what the climb has written."""
    points, columns, is_priced = len(lists.load), len(lists.capacity), ~np.tile(rules.is_group[:-1], 2)
    best, top = np.r_[np.full(points, 0.4), 0.1 * is_priced], np.r_[np.ones(points), 1e3 * is_priced]
    vectors = best.copy(), np.zeros(len(best)), best, top, 0.1 + best, 0.1 + best, np.zeros(len(best))
    climb = Climb(*vectors, np.array([-np.inf, 0.3, 0, 0]), 0.2, Aim(1e9, 0.0, 0.05 * points), Tuning(2, 1.15, 3))
    (worth, continuous, price, share), chosen = np.zeros((4, columns)), np.zeros(columns, bool)
    threshold, use = np.zeros(len(rules.least)), np.zeros(len(lists.cost))
    out = Relaxed(worth, continuous, price, chosen, threshold, share, use, best[points:])
    return np.array(routines.climb(lists, rules, climb, steps, out)), climb, out


def climb_results(routines: Routines, lists: ListArrays, rules: Table, steps: int) -> tuple[Array, ...]:
    """Return everything that a climb gives."""
    result, climb, out = climbed(routines, lists, rules, steps)
    return result, climb.best, climb.direction, climb.progress, *out


def _lines(matrix: Bools, dtype: Any) -> tuple[Ints, Ints]:
    return np.r_[0, matrix.sum(axis=1).cumsum()], np.nonzero(matrix)[1].astype(dtype)
