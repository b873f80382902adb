"""The CPU's check passes what is right or merely rounded differently, and stops what is wrong."""

import numpy as np
import pytest

from gpu_pmedian.backends.cpu.device import CpuDevice
from gpu_pmedian.backends.verify import verify
from gpu_pmedian.base.errors import RunError
from gpu_pmedian.costs.matrix import MatrixSource
from gpu_pmedian.costs.network import NetworkSource
from tests.conformance.dense import dense
from tests.costs.oracles import street_grid

SITES, WEIGHT = np.array([3, 60, 95]), np.pad(np.arange(1.0, 101), (0, 28))
ROADS = NetworkSource(*street_grid(10, lengths=(100, 200)), np.arange(100), np.arange(100))


def check(source, change, limit=None):
    """Verify the tiles of a device that changed the source's costs."""
    cost = dense(CpuDevice().compute(source, 0, 4))
    tiles = CpuDevice().compute(MatrixSource(change(cost)), 0, 4, limit)
    verify(tiles, source, limit, WEIGHT, np.full(128, 1e6), SITES, np.full(128, 500.0))


@pytest.mark.parametrize("limit", [None, np.full(128, 400.0)])
@pytest.mark.parametrize("factor", [1, 1 - 1e-6, 1 + 1e-6])
def test_rounding_of_road_costs_passes_even_across_the_limit(factor, limit):
    assert (dense(CpuDevice().compute(ROADS, 0, 4)) == 400).any()
    check(ROADS, lambda cost: cost * factor, limit)


@pytest.mark.parametrize("factor", [1 - 1e-5, 1 + 1e-5, np.nan])
def test_a_wrong_objective_is_an_error(factor):
    with pytest.raises(RunError, match="disagree about the objective"):
        check(ROADS, lambda cost: cost * factor)


@pytest.mark.parametrize("factor", [0.999, 1.001, 50])
def test_wrong_savings_are_an_error_though_the_sites_are_right(factor):
    with pytest.raises(RunError, match="disagree about the savings"):
        check(ROADS, lambda cost: cost * np.where(np.isin(np.arange(100), SITES), 1, factor))


def test_a_matrix_has_no_rounding_to_hide_behind():
    source = MatrixSource(np.random.default_rng(0).uniform(0, 900, (100, 100)))
    check(source, lambda cost: cost)
    with pytest.raises(RunError):
        check(source, lambda cost: cost * (1 + 1e-8))
