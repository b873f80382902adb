"""Streamed costs give what resident costs give, to the last bit, however little is kept."""

import numpy as np
import pytest

from gpu_pmedian.backends.cpu.device import CpuDevice
from gpu_pmedian.backends.protocol import fixed_point_scale
from gpu_pmedian.base.arrays import LANES, block_count, tile_bytes
from gpu_pmedian.costs.matrix import MatrixSource
from gpu_pmedian.storage.streamed import Streamed
from tests.same_costs import assert_same_answers, random_case


def both(source, limit, share):
    device, blocks = CpuDevice(2), block_count(source.shape[0])
    block = source.shape[1] * tile_bytes(source.dtype)
    room = int(share * blocks * block)
    return Streamed(source, device, limit, room, 2 * block, 2 * block), device.compute(source, 0, blocks, limit), room


@pytest.mark.parametrize("share", [0, 0.1, 0.5, 2])
@pytest.mark.parametrize("seed", range(6))
def test_every_operation_equals_the_resident_one(seed, share):
    rng = np.random.default_rng(seed)
    source, weight, limit = random_case(rng, seed)
    streamed, resident, room = both(source, limit, share)
    for _ in range(5):
        assert_same_answers(streamed, resident, weight, rng)
        assert streamed.nbytes <= room


def on_a_line(rows=2048, count=1000):
    costs = np.abs(np.linspace(0, 1000, rows)[:, None] - np.linspace(0, 1000, count)).astype(np.float32)
    streamed, resident, _ = both(MatrixSource(costs), None, 0.25)

    def passes_for(radius):
        before, weight = streamed.passes, np.ones(rows)
        terms = weight, radius, fixed_point_scale(weight, radius)
        assert np.array_equal(streamed.savings(*terms), resident.savings(*terms))
        return streamed.passes - before

    return streamed, passes_for


def test_the_first_pass_serves_row_minima_and_near_radii():
    streamed, passes_for = on_a_line()
    streamed.nearest(np.arange(1000), np.full(2048, 1e9))
    assert passes_for(np.full(2048, 50.0)) == 0
    assert streamed.passes == 1


def test_only_blocks_that_fall_short_are_recomputed_and_only_once():
    _, passes_for = on_a_line()
    radius = np.full(2048, 20.0)
    radius[: 8 * LANES] = 600
    assert passes_for(radius) == 8 / 64
    assert passes_for(1.04 * radius) == 0


def test_a_passing_need_for_everything_evicts_nothing():
    _, passes_for = on_a_line()
    assert passes_for(np.full(2048, 1e6)) == 1
    assert passes_for(np.full(2048, 50.0)) == 0


def test_a_need_that_almost_fits_is_mostly_kept():
    _, passes_for = on_a_line()
    passes_for(np.full(2048, 130.0))
    assert 0 < passes_for(np.full(2048, 130.0)) < 0.35
