import numpy as np
import pytest
from scipy.sparse.csgraph import connected_components
from scipy.spatial.distance import cdist

from gpu_pmedian.base.errors import InputError
from gpu_pmedian.network.welding import weld
from tests.road_cases import ORIGIN, between, load_roads, points, roads, warned


@pytest.mark.parametrize("seed", range(8))
def test_welding_equals_the_components_of_all_pairs_within_a_centimetre(seed):
    rng = np.random.default_rng(seed)
    xy = rng.uniform(-0.35, 0.35, (1200, 2)) + ORIGIN * (seed % 2)
    xy = rng.permutation(np.concatenate([xy, xy[:200]]))
    piece = connected_components(cdist(xy, xy) <= 0.01)[1]
    assert np.array_equal(weld(xy, "roads"), np.unique(piece, return_index=True)[1][piece])


@pytest.mark.parametrize("joint", [100.0, 100.005, 100.5, 100.01])
@pytest.mark.parametrize("gap", [1e-7, 0.0099])
def test_near_ends_join_on_either_side_of_a_rounding_boundary(joint, gap):
    lines = roads([(0, 0), (joint - gap / 2, 0)], [(joint + gap / 2, 0), (300, 0)])
    assert between(lines, points((0, 0), (300, 0)))[0, 1] == pytest.approx(300)


def test_a_wider_gap_drops_a_piece_and_says_how_much_road_and_how_many_people():
    lines = roads([(0, 0), (100, 0), (300, 0)], [(300.02, 0), (400.02, 0)])
    data = load_roads(lines, points((0, 0), (100, 0), (110, 0), (120, 0), (400, 0)))
    assert data.counts == {"nodes": 3, "segments": 2, "dropped_nodes": 2}
    assert warned(data, "25.0% of the road length", "20.0% of the people", "--join-ends")


def test_lines_join_at_inner_vertices_and_not_where_they_only_cross():
    lines = roads([(0, 0), (100, 0), (200, 0)], [(100, 0), (100, 50), (50, 50), (50, -50)])
    assert between(lines, points((0, 0), (50, -50)))[0, 1] == 300
    assert between(lines, points((0, 0), (50, -50)), join_crossings=True)[0, 1] == 100


def test_repeated_and_zero_length_segments_change_nothing():
    clean = [[(0, 0), (100, 0), (200, 0), (300, 0)], [(200, 0), (200, 90)]]
    dirty = [*clean, [(100, 0), (0, 0)], [(0, 0), (100, 0), (100, 0)], [(7, 7), (7, 7)]]
    one, two = (load_roads(roads(*lines), points((0, 0))) for lines in (clean, dirty))
    assert one.counts == two.counts and one.levels[0].road_km == two.levels[0].road_km == 0.39
    assert one.candidates.xy.tolist() == two.candidates.xy.tolist() == [list(np.add(ORIGIN, (200, 0)))]


def test_a_crowd_of_vertices_is_refused_rather_than_compared_pair_by_pair():
    with pytest.raises(InputError, match="can hardly be metres"):
        weld(np.random.default_rng(0).uniform(0, 0.005, (20_000, 2)), "roads")


@pytest.mark.parametrize(("end", "metres"), [(3, 150), (0, 150), (-3, 156)])
def test_a_loose_end_joins_the_side_of_another_road(end, metres):
    stub = [[(50, 100), (50, end + 2)], [(50, end + 2), (50, end + 1)], [(50, end + 1), (50, end)]]
    lines = roads([(0, 0), (200, 0)], *stub)
    assert between(lines, points((0, 0), (50, 100)), join_ends=5)[0, 1] == pytest.approx(metres)


def test_ends_further_apart_than_asked_stay_loose():
    lines = roads([(0, 0), (50, 0), (100, 0)], [(106, 0), (200, 0)])
    assert load_roads(lines, points((0, 0)), join_ends=5, join_crossings=True).counts["dropped_nodes"] == 2
    assert between(lines, points((0, 0), (200, 0)), join_ends=7)[0, 1] == 200


def test_joined_crossings_keep_one_way_streets():
    square = [(0, 0), (100, 0), (100, 100), (0, 100), (0, 0)]
    lines = roads(square, [(50, -20), (50, 20)], oneway=[1, 0])
    assert between(lines, points((0, 0), (50, -20)), join_crossings=True).tolist() == [[0, 70], [370, 0]]
