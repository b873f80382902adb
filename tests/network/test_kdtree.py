import numpy as np
import pytest
from scipy.sparse import csr_array
from scipy.sparse.csgraph import connected_components
from scipy.spatial import KDTree

from gpu_pmedian.network.graph import components
from gpu_pmedian.network.kdtree import KdTree

RNG = np.random.default_rng(0)
CLOUDS = {
    "one": np.zeros((1, 2)),
    "even": RNG.uniform(-1e3, 1e3, (5000, 2)),
    "repeated": RNG.integers(0, 4, (3000, 2)).astype(float),
    "ever sparser": np.column_stack([1.5 ** np.arange(-300, 40), np.zeros(340)]),
}


@pytest.mark.parametrize("name", CLOUDS)
@pytest.mark.parametrize("count", [1, 4, 200])
def test_the_nearest_points_are_scipy_s(name, count):
    xy = CLOUDS[name]
    points, count = np.concatenate([xy[:50], np.random.default_rng(1).normal(0, 900, (200, 2))]), min(count, len(xy))
    metres, found = KdTree(xy).query(points, count)
    assert metres == pytest.approx(KDTree(xy).query(points, range(1, count + 1))[0], rel=1e-14)
    assert metres == pytest.approx(np.linalg.norm(xy[found] - points[:, None], axis=2), rel=1e-14)
    assert np.diff(np.sort(found)).all()


@pytest.mark.parametrize("arcs", [0, 150, 300, 2000])
def test_components_are_numbered_as_by_scipy(arcs):
    tail, head = np.random.default_rng(arcs).integers(0, 400, (2, arcs))
    expected = connected_components(csr_array((np.ones(arcs), (tail, head)), shape=(400, 400)), connection="weak")[1]
    assert np.array_equal(components(400, tail, head), expected)
