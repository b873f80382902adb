"""Each operation of the protocol against plain NumPy on a dense matrix. No size is a multiple of a warp."""

from types import SimpleNamespace

import numpy as np
import pytest

from gpu_pmedian.backends.protocol import Swaps, fixed_point_scale
from gpu_pmedian.base.arrays import LANES, block_count
from gpu_pmedian.costs.matrix import MatrixSource
from tests.conformance.dense import dense

CASES = {  # rows, candidates, sites
    "float32": (101, 75, 7),
    "float64": (70, 45, 34),
    "ties": (97, 67, 35),
    "sparse": (161, 131, 9),
    "one site": (33, 5, 1),
    "one cost": (1, 1, 1),
}


@pytest.fixture(params=CASES)
def case(request, device):
    """Tiles with their dense matrix. Some pairs are unreachable, some weights 0, and some demand has no site."""
    kind, (rows, count, p) = request.param, CASES[request.param]
    rng = np.random.default_rng(rows)
    cost = 90 * np.abs(np.sort(rng.random(rows))[:, None] - rng.random(count)) + 10 * rng.random((rows, count))
    cost = {"float64": cost, "ties": (cost / 15).round() * 15}.get(kind, cost.astype(np.float32)).astype(float)
    cost[1:][rng.random((rows - 1, count)) < 0.15] = np.inf
    tiles = device.compute(MatrixSource(cost), 0, block_count(rows))
    cost = np.pad(cost, ((0, -rows % LANES), (0, 0)), constant_values=np.inf)
    if kind == "sparse":  # blocks with some tiles, with none, and with all
        cut = np.repeat([20, 0, np.inf, 35, 8, 50], LANES)
        tiles, cost = tiles.restrict(np.arange(count), cut), np.where(cost < cut[:, None], cost, np.inf)
    real = np.arange(len(cost)) < rows
    weight = real * rng.choice([0, 1, 2, 1000] if kind == "ties" else [0, 1e-3, 0.7, 1e4], len(cost)).astype(float)
    weight[0] = 1
    radius, ceiling = real * rng.choice([0.0, 15, 30], len(cost)), real * rng.choice([15.0, 500], len(cost))
    sites = rng.permutation(count)[:p]
    return SimpleNamespace(**locals())


def objective(case, sites):
    return case.weight @ np.minimum(case.ceiling, case.cost[:, sites].min(axis=1))


def all_swaps(case):
    """change[candidate, slot], each from scratch."""
    swapped = [[np.r_[j, np.delete(case.sites, slot)] for slot in range(case.p)] for j in range(case.count)]
    return np.array([[objective(case, sites) for sites in row] for row in swapped]) - objective(case, case.sites)


def test_tiles_hold_the_matrix(case):
    assert case.tiles.shape == case.cost.shape
    host = case.tiles.to_host()
    assert host.cost.dtype == (np.float64 if case.kind == "float64" else np.float32)
    assert case.tiles.nbytes == sum(a.nbytes for a in (host.start, host.candidate, host.low, host.cost))
    np.testing.assert_array_equal(dense(case.tiles), case.cost)


def test_savings(case):
    wanted = case.weight @ np.maximum(case.radius[:, None] - case.cost, 0)
    scale = fixed_point_scale(case.weight, case.radius)
    everybody = case.tiles.savings(case.weight, case.radius, scale)
    assert everybody.dtype == np.int64
    np.testing.assert_allclose(everybody / scale, wanted, rtol=1e-14, atol=len(case.cost) / scale)
    for size in 0, 3, 50:
        some = case.rng.integers(case.count, size=size)
        np.testing.assert_array_equal(case.tiles.savings(case.weight, case.radius, scale, some), everybody[some])


def test_savings_round_each_tile_up(case):
    shares = (case.weight[:, None] * np.maximum(case.radius[:, None] - case.cost, 0)).reshape(-1, LANES, case.count)
    wanted = np.ceil(shares.sum(axis=1) / 64).sum(axis=0)
    np.testing.assert_array_equal(case.tiles.savings(case.weight, case.radius, 1 / 64), wanted)


def test_coverage(case):
    wanted = (case.cost[:, case.sites] < case.radius[:, None]).sum(axis=1)
    np.testing.assert_array_equal(case.tiles.coverage(case.sites, case.radius), wanted.astype(np.int32), strict=True)


def test_nearest(case):
    ceilings = np.repeat(case.ceiling[:, None], 2, axis=1)  # in front, so that they win ties
    table = np.c_[ceilings, case.cost[:, case.sites]]
    order = np.argsort(table, axis=1, kind="stable")[:, :2]
    near = case.tiles.nearest(case.sites, case.ceiling)
    np.testing.assert_array_equal(np.c_[near.slot, near.second_slot], np.maximum(order - 2, -1))
    np.testing.assert_array_equal(np.c_[near.first, near.second], np.take_along_axis(table, order, axis=1))


def test_evaluate(case):
    solutions = np.array([case.rng.permutation(case.count)[: case.p] for _ in range(37)])
    found = case.tiles.evaluate(case.weight, case.ceiling, solutions)
    np.testing.assert_allclose(found, [objective(case, sites) for sites in solutions], rtol=1e-14)


def test_best_swaps(case):
    change, leaving = case.tiles.best_swaps(case.weight, case.tiles.nearest(case.sites, case.ceiling), case.p)
    free, wanted = np.setdiff1d(np.arange(case.count), case.sites), all_swaps(case)
    noise = 1e-13 * (case.weight @ case.ceiling)
    np.testing.assert_allclose(change[free], wanted[free].min(axis=1), rtol=0, atol=noise)
    np.testing.assert_allclose(change[free], wanted[free, leaving[free]], rtol=0, atol=noise)
    if case.kind == "ties":  # whole numbers: no rounding hides which slot comes first
        np.testing.assert_array_equal(leaving[free], wanted[free].argmin(axis=1))


def test_swap_changes(case):
    entering, leaving = case.rng.integers(case.count, size=77), case.rng.integers(case.p, size=77)
    near, backwards = (case.tiles.nearest(sites, case.ceiling) for sites in (case.sites, case.sites[::-1]))
    plans = [Swaps(backwards, entering[:5], case.p - 1 - leaving[:5]), Swaps(near, entering, leaving)]
    few, found = case.tiles.swap_changes(case.weight, plans)
    free, noise = ~np.isin(entering, case.sites), 1e-13 * (case.weight @ case.ceiling)
    np.testing.assert_allclose(found[free], all_swaps(case)[entering, leaving][free], rtol=0, atol=noise)
    np.testing.assert_allclose(few[free[:5]], found[:5][free[:5]], rtol=0, atol=noise)


def test_tile_counts(case):
    low, reach = case.cost.reshape(-1, LANES, case.count).min(axis=1), case.radius.reshape(-1, LANES).max(axis=1)
    np.testing.assert_array_equal(case.tiles.tile_counts(case.radius), (low < reach[:, None]).sum(axis=0))


def test_restrict(case):
    chosen = np.flatnonzero(np.arange(case.count) % 3 != 1)
    for radius in case.radius, 0 * case.radius, np.full(len(case.cost), np.inf):
        wanted = np.where(case.cost[:, chosen] < radius[:, None], case.cost[:, chosen], np.inf)
        kept = case.tiles.restrict(chosen, radius)
        np.testing.assert_array_equal(dense(kept), wanted)
        assert np.isfinite(kept.to_host().low).all()


def test_stack_and_from_host(case):
    empty = case.tiles.restrict(np.arange(case.count), 0 * case.radius)
    stacked = case.device.stack([case.tiles, empty, case.device.from_host(case.tiles.to_host())])
    wanted = np.r_[case.cost, np.full_like(case.cost, np.inf), case.cost]
    np.testing.assert_array_equal(dense(stacked), wanted)
    radius = np.tile(case.radius, 3)
    np.testing.assert_array_equal(stacked.coverage(case.sites, radius), (radius > wanted[:, case.sites].T).sum(axis=0))


def test_many_candidates_stay_in_order(device):
    """Enough of them for several warps to share each block when it is restricted."""
    cost = np.random.default_rng(0).integers(0, 4000, (35, 901)).astype(float)
    kept = device.compute(MatrixSource(cost), 0, 2).restrict(np.arange(901), np.full(64, 100.0))
    np.testing.assert_array_equal(dense(kept)[:35], np.where(cost < 100, cost, np.inf))


def test_a_small_gain_survives_beside_large_sums(device):
    cost = np.full((70, 2), 1e7, np.float32)
    cost[69] = 0.5, 0.25
    weight, tiles = np.pad(np.ones(70), (0, 26)), device.compute(MatrixSource(cost), 0, 3)
    change, _ = tiles.best_swaps(weight, tiles.nearest(np.array([0]), 2e7 * weight), 1)
    assert change[1] == -0.25
