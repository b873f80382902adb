import numpy as np
import pytest
import shapely
from scipy.spatial.distance import cdist

from gpu_pmedian.network import stops
from gpu_pmedian.network.snapping import snap_to_roads


@pytest.mark.parametrize("seed", range(12))
def test_snapping_equals_measuring_every_node_and_segment(seed):
    rng = np.random.default_rng(seed)
    starts = rng.uniform(0, 3000, (200, 2))
    xy = np.concatenate([starts, starts + rng.normal(size=(200, 2)) * rng.lognormal(3 + seed % 3, 1.3, (200, 1))])
    ends = np.column_stack([np.arange(200), np.arange(200, 400)])[: rng.choice([1, 150, 200])]
    points = rng.normal(1500, rng.choice([800, 8000]), (300, 2))
    lines = shapely.linestrings(xy[ends])
    to_node = cdist(points, xy[ends.ravel()]).min(axis=1)
    to_road = shapely.distance(shapely.points(points)[:, None], lines).min(axis=1)

    found, metres = snap_to_roads(xy, ends, shapely.length(lines), points)
    assert np.array_equal(stops.is_split(found), to_road < to_node - 25)
    assert metres == pytest.approx(np.where(to_road < to_node - 25, to_road, to_node))
    assert np.hypot(*(stops.positions(xy, found) - points).T) == pytest.approx(metres, abs=0.006)
