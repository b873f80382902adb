"""Seeded random problems that are small enough for brute force, and awkward on purpose."""

import numpy as np

from gpu_pmedian.backends.cpu.routines import CpuRoutines
from gpu_pmedian.methods.median.closing.batches import Budget
from gpu_pmedian.methods.median.closing.lists import FREE, Lists
from gpu_pmedian.methods.median.closing.point import Point
from gpu_pmedian.methods.median.closing.relaxation import solve_relaxation
from gpu_pmedian.methods.rules.rules import Rules
from gpu_pmedian.methods.state import Search
from tests.helpers import make_task

KINDS = ["ties", "uniform", "plane", "unreachable", "wide", "duplicates"]


def matrix(kind, seed, rows=45, candidates=12):
    """Costs, weights and p. Random costs leave the relaxation a gap far more often than places on a map do."""
    rng = np.random.default_rng([seed, KINDS.index(kind)])
    weights = rng.integers(0, 4, rows).astype(float)
    weights[0] = 1
    costs = rng.random((rows, candidates)) * 100
    if kind == "ties":
        costs = np.floor(costs / 20)
    elif kind == "plane":
        costs = np.linalg.norm(rng.random((rows, 1, 2)) - rng.random((candidates, 2)), axis=2)
        weights *= rng.lognormal(0, 1.5, rows)
    elif kind == "unreachable":
        costs = np.where(rng.random(costs.shape) < 0.55, np.inf, np.floor(costs))
    elif kind == "wide":
        costs = 10 ** rng.uniform(-4, 7, costs.shape)
    elif kind == "duplicates":
        costs = np.floor(costs)[:, rng.integers(0, candidates - 3, candidates)]
    return costs, weights, int(rng.integers(1, candidates + 1) if seed % 4 == 0 else rng.integers(2, 6))


def budget(node_bytes=1 << 24):
    """Lets a tree run for as long as it likes."""
    return Budget(Search(make_task([[0.0]], [1.0], 1)), CpuRoutines(1), node_bytes)


def run(steps):
    return budget().run(steps)[0]


def relax(lists, point, rounds):
    return run(solve_relaxation(budget(), lists, point, np.inf, lambda bounds: len(bounds) > rounds))


def as_lists(costs, cap, price, counted, count):
    """Dense weighted costs as `Lists`."""
    order = np.argsort(costs, axis=1, kind="stable")
    ordered = np.take_along_axis(costs, order, 1)
    kept = ordered < cap[:, None]
    start = np.r_[0, kept.sum(axis=1).cumsum()].astype(np.uint64)
    rules = Rules(len(price), opening=price, counted=counted).with_count(None if count == FREE else count)
    return Lists(start, order[kept].astype(np.uint32), ordered[kept], cap, rules)


def priced_problem(seed, rows=30, candidates=10):
    """A problem with prices, caps and uncounted candidates: its lists, a cold start, and every solution's value."""
    rng = np.random.default_rng(seed)
    costs = rng.integers(0, 60, (rows, candidates)).astype(float)
    costs[rng.random(costs.shape) < 0.4] = np.inf
    costs[:, 0] = np.minimum(costs[:, 0], 59)
    cap, price = rng.uniform(60, 150, rows), rng.uniform(-10, 90, candidates)
    counted = rng.random(candidates) < 0.8
    count = FREE if seed % 2 else int(rng.integers(0, min(5, counted.sum()) + 1))
    solutions = (np.arange(1 << candidates)[:, None] >> np.arange(candidates) & 1).astype(bool)
    if count != FREE:
        solutions = solutions[(solutions & counted).sum(axis=1) == count]
    values = np.minimum(np.where(solutions[:, None], costs, np.inf).min(axis=2), cap).sum(axis=1) + solutions @ price
    point = Point(np.full(rows, 20.0), np.full(rows, 2.0), np.full(candidates, 0.3))
    return as_lists(costs, cap, price, counted, count), point, solutions, values


def milp_optimum(costs, weights, p):
    """The optimum by HiGHS, through SciPy, in the textbook formulation."""
    from scipy import optimize, sparse

    rows, count = costs.shape
    i, j = np.nonzero(np.isfinite(costs))
    x, one = count + np.arange(len(i)), np.ones(len(i))
    size = count + len(i)
    once = sparse.coo_array((one, (i, x)), (rows, size))
    link = sparse.coo_array((np.r_[one, -one], (np.tile(x - count, 2), np.r_[x, j])), (len(i), size))
    sites = np.arange(size) < count
    result = optimize.milp(
        np.r_[np.zeros(count), weights[i] * costs[i, j]],
        constraints=[(once, 1, 1), (link, -np.inf, 0), (sites[None] * 1.0, p, p)],
        integrality=sites,
        bounds=(0, 1),
        options={"mip_rel_gap": 0},
    )
    assert result.success
    return result.fun
