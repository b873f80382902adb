"""Whole solves through the public API, against published optima and brute force."""

import geopandas as gpd
import numpy as np
import pytest
import shapely

import gpu_pmedian as gp
from gpu_pmedian.base.errors import InputError
from tests.costs.oracles import shortest_paths, street_grid
from tests.helpers import brute_force, score

SETTINGS = {"anneal": {"starts": 1, "iterations": 150}, "genetic": {"iterations": 3, "population": 12}}


def positions(solution):
    return [int(name) for name in solution.sites["id"]]


@pytest.fixture(scope="module")
def town():
    """A 7 x 7 grid with one-way streets inside a two-way ring: the problem's files, its costs and its weights."""
    rng, (nodes, tail, head, _) = np.random.default_rng(2), street_grid(7, one_way=1)
    cell = np.c_[np.divmod(np.arange(nodes), 7)]
    xy = (500_000, 6_000_000) + 100 * cell + rng.uniform(-30, 30, cell.shape)
    one_way = (cell[tail, 0] == cell[head, 0]) & (cell[tail, 0] % 6 > 0)
    length, places = np.linalg.norm(xy[tail] - xy[head], axis=1), np.arange(0, nodes, 4)
    arcs = np.r_[tail, head[~one_way]], np.r_[head, tail[~one_way]], np.r_[length, length[~one_way]]
    weights = rng.integers(0, 90, nodes).astype(float)

    def frame(geometry, **columns):
        return gpd.GeoDataFrame(columns, geometry=geometry, crs=25833)

    files = {
        "roads": frame(shapely.linestrings(xy[np.c_[tail, head]]), oneway=np.where(one_way, "yes", "no")),
        "demand": frame(shapely.points(xy), population=weights),
        "candidates": frame(shapely.points(xy[places]), id=np.arange(len(places)).astype(str)),
    }
    costs = shortest_paths(nodes, *arcs, np.arange(nodes), np.arange(nodes))
    assert not np.allclose(costs, costs.T)
    return files, costs[:, places], weights


@pytest.fixture(scope="module")
def table():
    rng = np.random.default_rng(3)
    return rng.integers(1, 100, (45, 14)).astype(float), rng.integers(0, 9, 45).astype(float)


def test_or_library(backend, data_dir):
    solution = gp.solve(gp.Problem.from_orlib(data_dir / "orlib" / "pmed1.txt"), backend=backend)
    assert (solution.objective, solution.status, solution.to_dict()["backend"]) == (5819, "optimal", backend)


def test_one_way_roads(backend, paths, town):
    files, costs, weights = town
    solution = gp.solve(gp.Problem.from_roads(**files), 3, backend=backend, paths=paths)
    best, sites = brute_force(costs, weights, 3)
    assert solution.status == "optimal" and tuple(positions(solution)) in sites
    assert solution.objective == pytest.approx(best, rel=1e-6)


def test_one_way_roads_with_a_limit_and_an_existing_site(backend, paths, town):
    files, costs, weights = town
    kept = 0
    nearby = np.minimum(costs, costs[:, [kept]])
    limit = nearby[weights > 0][:, brute_force(nearby, weights, 3)[1][0]].min(axis=1).max() - 1
    best = brute_force(np.where(nearby <= limit, nearby, np.inf), weights, 3)[0]
    assert brute_force(costs, weights, 4)[0] < brute_force(nearby, weights, 3)[0] < best < np.inf  # both bind
    problem = gp.Problem.from_roads(**files)
    solution = gp.solve(problem, 4, existing=[str(kept)], max_cost=limit, backend=backend, paths=paths)
    assert solution.status == "optimal" and kept in positions(solution)
    assert solution.objective == pytest.approx(best, rel=1e-6)


def test_straight_lines(backend, town):
    files, _, weights = town
    demand, places = (shapely.get_coordinates(files[name].geometry) for name in ("demand", "candidates"))
    solution = gp.solve(gp.Problem.from_points(files["demand"], files["candidates"]), 3, backend=backend)
    best = brute_force(np.linalg.norm(demand[:, None] - places, axis=2), weights, 3)[0]
    assert solution.status == "optimal" and solution.objective == pytest.approx(best, rel=1e-6)


@pytest.mark.parametrize("method", ["auto", "exact", "greedy", "swap", "anneal", "genetic"])
def test_every_method_finds_what_it_finds_on_the_cpu(backend, table, method):
    found, on_cpu = (
        gp.solve(gp.Problem.from_matrix(*table), 4, method=method, settings=SETTINGS.get(method), backend=name)
        for name in (backend, "cpu")
    )
    assert (positions(found), found.lower_bound) == (positions(on_cpu), on_cpu.lower_bound)
    assert found.objective == score(*table, positions(found))
    if method in ("auto", "exact"):
        assert (found.status, found.objective) == ("optimal", brute_force(*table, 4)[0])


def test_a_limit_that_cannot_be_met(backend, table):
    costs, weights = table
    limit = costs[weights > 0].min(axis=1).max()  # everybody has some candidate within it
    assert brute_force(np.where(costs <= limit, costs, np.inf), weights, 2)[0] == np.inf
    with pytest.raises(InputError):
        gp.solve(gp.Problem.from_matrix(*table), 2, max_cost=limit, backend=backend)
