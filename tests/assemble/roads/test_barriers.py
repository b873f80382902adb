from itertools import pairwise, product

import numpy as np
import pytest
from scipy.sparse.csgraph import dijkstra

import gpu_pmedian as gp
from gpu_pmedian.base.errors import InputError
from gpu_pmedian.network import stops
from gpu_pmedian.network.detours import snap_in_sight
from tests.area_cases import box, local, places, polygons, touches_box
from tests.helpers import brute_force
from tests.road_cases import ORIGIN, UTM, between, costs, load_roads, points, roads, warned

NODES = list(product(range(0, 2500, 500), repeat=2))
RIVER = polygons(box(1040, -9000, 1060, 9000))


def flooded_lattice(seed):
    """Return roads, barriers whose edges often pass through nodes, and the trips between the nodes."""
    rng = np.random.default_rng(seed)
    corners = 250 * rng.integers(0, 8, (3, 2))
    boxes = np.hstack([corners, corners + 250 * rng.integers(1, 3, (3, 2))]).tolist()
    lines, oneway, metres = [], [], np.full((25, 25), np.inf)
    for turn, a in product((1, -1), range(0, 2500, 500)):
        lines.append([(a, b)[::turn] for b in range(0, 2500, 500)])
        oneway.append(0 if a in (0, 2000) else rng.integers(-1, 2))
        for one, two in pairwise(lines[-1]):
            if not any(touches_box(one, two, *own) for own in boxes):
                there, back = (NODES.index(one), NODES.index(two)), (NODES.index(two), NODES.index(one))
                metres[there], metres[back] = (500 if way * oneway[-1] >= 0 else np.inf for way in (1, -1))
    dry = np.array([not any(touches_box(node, node, *own) for own in boxes) for node in NODES])
    trips = np.where(dry[:, None] & dry, dijkstra(metres), np.inf)
    return roads(*lines, oneway=oneway), polygons(*(box(*own) for own in boxes)), trips, dry


@pytest.mark.parametrize("direction", ["to-site", "from-site"])
@pytest.mark.parametrize("seed", range(12))
def test_the_costs_are_those_without_the_roads_that_touch_a_barrier(seed, direction):
    lines, barriers, trips, dry = flooded_lattice(seed)
    options = {"islands": ["auto", "all", "none"][seed % 3], "snap": ["road", "node"][seed % 2], "direction": direction}
    found = between(lines, points(*NODES), barriers=barriers, **options)
    assert found == pytest.approx((trips if direction == "to-site" else trips.T)[:, dry])


@pytest.mark.parametrize("seed", range(12))
def test_plans_among_all_nodes_and_on_the_grid_hold_under_barriers(seed):
    lines, barriers, trips, dry = flooded_lattice(seed)
    rng = np.random.default_rng(seed)
    weights = rng.integers(1, 9, 25) * (rng.random(25) < 0.4)
    people = places(NODES, "h", population=weights)
    every = gp.Problem.from_roads(lines, people, crs=UTM, barriers=barriers, candidates="all")
    covering = gp.solve(every, 2, goal="coverage", within=1000)
    assert covering.objective == brute_force(trips[:, dry] > 1000, weights, 2)[0]

    people["population"] = weights = weights * dry
    every = gp.Problem.from_roads(lines, people, crs=UTM, barriers=barriers, candidates="all")
    best = brute_force(trips[:, dry], weights, 4)[0]
    if np.isfinite(best):
        assert gp.solve(every, 4).objective == pytest.approx(best)
    else:
        with pytest.raises(InputError, match="a site on their own side"):
            gp.solve(every, 4)
    coarse = load_roads(lines, people, crs=UTM, barriers=barriers, grid=9000)
    assert np.isfinite(costs(coarse)[weights > 0].min(axis=1)).all()  # each piece has a candidate of its own


@pytest.mark.parametrize("islands", ["auto", "all", "none"])
@pytest.mark.parametrize(
    "far_bank", [[(1000, 0), (1100, 0), (1200, 0)], [(1100, 0), (1200, 0)]], ids=["bridge", "none"]
)
def test_a_few_people_just_across_a_barrier_are_never_moved_over_it(islands, far_bank):
    people = places([(0, 0), (1200, 0), (1065, 300)], "h", population=[10_000, 1, 1])
    lines = roads([(0, 0), (1000, 0), (1000, 300)], far_bank)
    problem = gp.Problem.from_roads(lines, people, crs=UTM, barriers=RIVER, islands=islands)
    near = gp.evaluate(problem, places([(0, 0)], "s"), goal="coverage", within=1e6)
    assert near.allocation.cost.isna().tolist() == [False, True, True]
    far = gp.evaluate(problem, places([(1065, 290)], "s"), goal="coverage", within=1e6)
    assert far.allocation.cost.tolist()[1:] == [100, 0] and np.isnan(far.allocation.cost[0])
    assert (local(gp.solve(problem, 2).sites)[:, 0] > 1060).sum() == 1


def test_people_beside_a_closed_segment_go_to_its_end_on_their_side():
    people = points((900, 10), (1100, 10), (1050, 10))
    lines = roads([(0, 0), (500, 0), (3000, 0), (3100, 0)])
    data = load_roads(lines, people, barriers=RIVER, candidates=points((0, 0), (3100, 0)))
    assert costs(data).tolist() == [[500, np.inf], [np.inf, 100], [np.inf, np.inf]]
    assert data.access_metres[:2] == pytest.approx(np.hypot([400, 1900], 10))
    assert warned(data, "33.3%", "'p2'", "inside a barrier") and warned(data, "cuts 33.3%")


def test_people_beyond_a_lost_bridge_do_not_walk_round_it():
    lines, bridge = roads([(0, 0), (500, 0), (3000, 0), (3100, 0)]), polygons(box(600, -5, 620, 5))
    data = load_roads(lines, points((900, 100), (590, 20)), barriers=bridge, candidates=points((0, 0), (3100, 0)))
    assert costs(data).tolist() == [[np.inf, 100], [500, np.inf]]


def test_people_without_a_road_on_their_side_reach_nothing_and_a_flooded_site_serves_nobody():
    people = places([(0, 0), (1100, 0), (1050, 0)], "h", population=[4, 2, 1])
    problem = gp.Problem.from_roads(roads([(0, 0), (1000, 0)]), people, crs=UTM, barriers=RIVER)
    found = gp.solve(problem, 2, existing=places([(1050, 0)], "old"), goal="coverage", within=1e6)
    assert found.objective == 3 and found.to_dict()["existing"]["unreached_demand"] == 7
    assert warned(found, "nobody can reach 'old0'") and warned(found, "closes none")
    with pytest.raises(InputError, match="those inside it reach none"):
        gp.solve(problem, 1)


def test_a_road_for_residents_serves_the_part_that_a_barrier_cuts_off():
    lines = [[(0, 0), (500, 0), (1000, 0)], [(1000, 0), (1100, 0)], [(1100, 0), (1500, 0)], [(1500, 0), (1900, 0)]]
    frame = roads(*lines, highway="residential", access=[None, None, None, "destination"], osm_id=range(4))
    found = between(frame, points((0, 0), (1100, 0), (1900, 0), (1050, 0)), barriers=RIVER)
    assert found.tolist() == [[0, np.inf, np.inf], [np.inf, 0, 800], [np.inf, 800, 0], [np.inf] * 3]


def test_a_barrier_that_hinders_nobody_changes_nothing():
    lines, people = flooded_lattice(0)[0], points(*np.random.default_rng(0).uniform(0, 2000, (30, 2)))
    plain, barred = (load_roads(lines, people, barriers=own) for own in (None, polygons(box(2300, 0, 2400, 90))))
    assert plain.candidates.ids.tolist() == barred.candidates.ids.tolist()
    assert np.array_equal(costs(plain), costs(barred))


@pytest.mark.parametrize("seed", range(3))
def test_the_stop_in_sight_is_the_nearest(seed):
    rng = np.random.default_rng(seed)
    xy, homes, wall = rng.uniform(0, 3000, (80, 2)), rng.uniform(0, 3000, (25, 2)), (1400, 0, 1500, 2600)

    def blocked(starts, ends):
        return np.array([touches_box(*way, *wall) for way in zip(starts, ends, strict=True)], bool)

    ends = np.arange(20).reshape(10, 2)
    found, metres = snap_in_sight(xy, np.arange(80), ends, homes, blocked)
    for home, stop, way in zip(homes, found, metres, strict=True):
        start, step = xy[ends[:, 0]], xy[ends[:, 1]] - xy[ends[:, 0]]
        share = (((home - start) * step).sum(axis=1) / (step**2).sum(axis=1)).clip(0, 1)
        options = np.r_[xy, start + share[:, None] * step]
        prices = np.hypot(*(options - home).T) + 25 * (np.arange(90) >= 80)
        least = np.where(blocked([home] * 90, options), np.inf, prices).min()
        assert way + 25 * (stop[0] != stop[1]) == pytest.approx(least, abs=0.02)
        assert (stop[0] == stops.NOWHERE) == np.isinf(least)


def test_refusals():
    lines, people = roads([(0, 0), (2000, 0)], [(2000, 0), (2000, 900)]), points((1050, 0))
    with pytest.raises(InputError, match=r"Everybody .* inside or behind"):
        load_roads(lines, people, barriers=RIVER)
    with pytest.raises(InputError, match="closes every road"):
        load_roads(lines, people, barriers=polygons(box(0, 0, 2000, 900)))
    with pytest.raises(InputError, match="only lines, but --barriers needs polygons"):
        load_roads(lines, people, barriers=lines)
    with pytest.raises(TypeError, match="barriers"):
        gp.Problem.from_points(ORIGIN[None], barriers=RIVER)
