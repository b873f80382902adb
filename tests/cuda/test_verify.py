"""The CPU's check passes what is right or merely rounded differently, and stops what is wrong."""

import logging
import sys
from unittest import mock

import numpy as np
import pytest

from gpu_pmedian.backends.cpu.device import CpuDevice
from gpu_pmedian.backends.verify import Claim, faults, search_on_cpu
from gpu_pmedian.base.errors import RunError
from gpu_pmedian.costs.matrix import MatrixSource
from gpu_pmedian.costs.network import NetworkSource
from gpu_pmedian.costs.transformed import Doubling, Ramp, TransformedSource
from tests.conformance.dense import dense
from tests.costs.oracles import random_network, shortest_paths, street_grid
from tests.cuda.standins import emulated_gpu

SITES, WEIGHT = np.array([3, 60, 95]), np.pad(np.arange(1.0, 101), (0, 28))
ROADS = NetworkSource(*street_grid(10, lengths=(100, 200)), np.arange(100), np.arange(100))


def verify(*terms, **options):
    if fault := faults([Claim.of(*terms)], **options)[0]:
        raise fault


def check(source, change, limit=None, **options):
    """Verify the tiles of a device that changed the source's costs."""
    cost = dense(CpuDevice().compute(source, 0, 4))
    tiles = CpuDevice().compute(MatrixSource(change(cost)), 0, 4, limit)
    verify(tiles, source, limit, WEIGHT, np.full(128, 1e6), SITES, np.full(128, 500.0), **options)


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


def test_in_a_batch_only_the_wrong_claims_fail():
    matrix = MatrixSource(np.random.default_rng(0).uniform(0, 900, (100, 100)))

    def claim(source, factor, radius):
        cost = dense(CpuDevice().compute(source, 0, 4)) * np.where(np.isin(np.arange(100), SITES), 1, factor)
        tiles = CpuDevice().compute(MatrixSource(cost), 0, 4)
        return Claim.of(tiles, source, None, WEIGHT, np.full(128, 1e6), SITES, np.full(128, radius))

    claims = [
        claim(*terms) for terms in ((ROADS, 1, 500.0), (matrix, 1, 90.0), (ROADS, 1.01, 700.0), (ROADS, 1, 300.0))
    ]
    assert [fault is None for fault in faults(claims, threads=2)] == [True, True, False, True]


def test_a_matrix_has_no_rounding_to_hide_behind():
    source = MatrixSource(np.random.default_rng(0).uniform(0, 900, (100, 100)))
    check(source, lambda cost: cost)
    with pytest.raises(RunError):
        check(source, lambda cost: cost * (1 + 1e-8))


@pytest.mark.parametrize("transform", [Ramp(400, 400, 400, np.inf), Ramp(200, 200, 600, 900), Doubling(40, 0, np.inf)])
def test_rounding_passes_through_a_transform_however_steep_and_an_error_does_not(transform):
    access, ceiling, radius = np.arange(100.0) % 3 * 50, np.full(128, 1e12), np.full(128, 0.9)

    def check_stretched(factor):
        trips = MatrixSource((dense(CpuDevice().compute(ROADS, 0, 4))[:100] * factor).astype(np.float32))
        tiles = CpuDevice().compute(TransformedSource(trips, transform, access), 0, 4)
        verify(tiles, TransformedSource(ROADS, transform, access), None, WEIGHT, ceiling, SITES, radius)

    for factor in 1, 1 - 1e-6, 1 + 1e-6:
        check_stretched(factor)
    with pytest.raises(RunError, match="disagree"):
        check_stretched(1.02)


@pytest.mark.parametrize("seed", range(8))
def test_one_search_finds_everybodys_nearest_site(seed):
    network = random_network(seed, whole=True)
    graph, wanted = NetworkSource(*network).reduced(), shortest_paths(*network).min(axis=1)
    with emulated_gpu() as gpu:
        from gpu_pmedian.backends.cuda.rapids import costs_to_nearest

        np.testing.assert_array_equal(costs_to_nearest(graph), wanted)
        assert gpu.launches == {"sssp": 1} and "cudf" not in sys.modules
    np.testing.assert_array_equal(search_on_cpu(graph), wanted)


def test_later_plans_on_a_network_are_checked_without_cugraph(caplog):
    caplog.set_level(logging.INFO, "gpu_pmedian")
    roads = NetworkSource(*street_grid(10, lengths=(100, 200)), np.arange(100), np.arange(100))
    with emulated_gpu() as gpu:
        from gpu_pmedian.backends.cuda.rapids import first_check

        for _ in range(2):
            check(roads, lambda cost: cost, cugraph=first_check)
        with pytest.raises(RunError, match="disagree about the objective"):
            check(roads, lambda cost: cost * 1.001, cugraph=first_check)
        assert gpu.launches == {"sssp": 1} and "cuGraph" not in caplog.text


@pytest.mark.parametrize(
    ("fault", "note"),
    [
        ({"side_effect": TypeError("unforeseen")}, "cuGraph failed (unforeseen)"),
        ({"return_value": np.ones(100)}, "does not confirm"),
    ],
)
def test_where_cugraph_fails_or_objects_the_cpu_decides(fault, note, caplog):
    caplog.set_level(logging.INFO, "gpu_pmedian")
    check(ROADS, lambda cost: cost, cugraph=mock.Mock(**fault))
    assert note in caplog.text
    with pytest.raises(RunError, match="disagree about the objective"):
        check(ROADS, lambda cost: cost * 1.001, cugraph=mock.Mock(**fault))
