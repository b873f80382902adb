import numpy as np
import pytest

from tests.road_cases import ORIGIN, costs, load_roads, points, roads, warned

MAINLAND = [(0, 0), (4000, 0)]
EMPTY = [(x, -3000) for x in range(0, 4000, 100)]
NEAR = [(2000, 499), (2100, 499)]  # near the mainland's road, and far from its nodes
FAR = [(0, 2000), (100, 2000)]
SMALL = [(4000, 2000), (4100, 2000)]
LANDS = roads(MAINLAND, EMPTY, NEAR, FAR, SMALL)
PEOPLE = points(MAINLAND[0], NEAR[0], FAR[0], SMALL[0]).assign(population=[781, 200, 10, 9])


@pytest.mark.parametrize(
    ("rule", "moved"),
    [("auto", [False, True, False, True]), ("all", [False] * 4), ("none", [False, True, True, True])],
)
def test_the_rule_chooses_among_the_inhabited_islands(rule, moved):
    data = load_roads(LANDS, PEOPLE, islands=rule, grid=50_000)
    assert data.moved.tolist() == moved and len(data.islands) == 3 - sum(moved)
    assert np.isfinite(costs(data)).sum(axis=1).tolist() == [1] * 4 and len(data.candidates.ids) == 4 - sum(moved)
    assert data.uncounted_access.tolist() == (np.array([0, 499, 2000, 2000]) * moved).tolist()
    assert warned(data, "'p2'", "1.0%", "--islands none") == (rule != "none")


def test_a_piece_that_a_one_way_road_leads_to_is_no_island():
    lines = roads(MAINLAND, FAR, [MAINLAND[0], FAR[0]], oneway=[0, 0, 1])
    data = load_roads(lines, points(MAINLAND[1], MAINLAND[1], FAR[1], (0, 1000)), islands="all")
    assert data.moved.tolist() == [False, False, True, True] and not data.islands


def test_an_island_has_candidates_on_every_level():
    lines = roads(MAINLAND, FAR, [FAR[1], (100, 3000)], road_class=[1, 2, 3])
    data = load_roads(lines, points(MAINLAND[0], MAINLAND[0], FAR[0]), level=0, candidates="all")
    assert (data.candidates.xy - ORIGIN).tolist() == [list(xy) for xy in (*MAINLAND, *FAR)]


def test_a_home_leaves_a_kept_node_whose_only_ordinary_road_is_dropped():
    stub = [MAINLAND[1], (4000, 10)]
    lines = roads([(0, 0), (3000, 0)], [(3000, 0), (4000, 0)], stub, oneway=[0, 0, 1], bridge=["no", "yes", "no"])
    assert load_roads(lines, points((0, 0), (4000, 0))).access_metres.tolist() == [0, 1000]
