import numpy as np
import pytest

from gpu_pmedian.costs.curve import compact_order


@pytest.mark.parametrize("rows", [0, 1, 32, 33, 65, 1000])
@pytest.mark.parametrize("spread", [0, 1])
def test_the_order_is_a_permutation_and_leaves_the_points_alone(rows, spread):
    points = 5 + spread * np.random.default_rng(rows).random((rows, 2))
    before = points.copy()
    assert sorted(compact_order(points)) == list(range(rows))
    np.testing.assert_array_equal(points, before)


def test_blocks_are_nearly_as_small_as_squares_of_their_area():
    points = np.random.default_rng(0).random((3200, 2))
    sides = np.ptp(points[compact_order(points)].reshape(100, 32, 2), axis=1)
    assert sides.mean() < 0.11
    assert sides.max() < 0.25
