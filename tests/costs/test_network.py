import pickle
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from gpu_pmedian.costs.network import NetworkSource, warm
from tests.costs.oracles import random_network, read_back, shortest_paths, street_grid


def test_whole_costs_equal_dijkstra_exactly():
    unreachable = 0
    for seed in range(300):
        network = random_network(seed)
        source, expected = NetworkSource(*network), shortest_paths(*network)
        assert source.integral and source.dtype == np.float32
        np.testing.assert_array_equal(read_back(source, offset=seed % 2), expected, f"seed {seed}")
        unreachable += np.isinf(expected).any()
    assert 30 < unreachable < 270


def test_costs_of_many_magnitudes_keep_their_relative_precision():
    for seed in range(100):
        network = random_network(seed, whole=False)
        np.testing.assert_allclose(read_back(NetworkSource(*network)), shortest_paths(*network), rtol=4e-7)


def test_a_long_chain_is_rounded_once():
    node = np.arange(100_001)
    source = NetworkSource(len(node), node[:-1], node[1:], np.full(100_000, 0.1), node[:1], node[-1:])
    assert read_back(source).tolist() == [[10_000]]


@pytest.mark.parametrize(("one_way", "lengths"), [(0, (100, 101)), (0, (50, 150)), (0.5, (50, 150))])
def test_street_grids_equal_dijkstra(one_way, lengths):
    network = (*street_grid(40, 1, one_way, lengths), np.arange(0, 1600, 23), np.arange(1600))
    np.testing.assert_array_equal(read_back(NetworkSource(*network)), shortest_paths(*network))


def test_whole_costs_beyond_float32_stay_exact():
    nodes, tail, head, cost = street_grid(6, lengths=(2**24, 2**25))
    network = (nodes, tail, head, cost, np.arange(nodes), np.arange(nodes))
    source = NetworkSource(*network)
    assert source.dtype == np.float64
    np.testing.assert_array_equal(read_back(source), shortest_paths(*network))


def test_many_whole_costs_with_short_paths_stay_float32():
    nodes, tail, head, cost = street_grid(30, lengths=(10_000, 10_001))
    assert cost.sum() > 2**24
    assert NetworkSource(nodes, tail, head, cost, np.arange(3), np.arange(nodes)).dtype == np.float32


def test_selections_are_bit_identical():
    for seed in range(40):
        rng, source = np.random.default_rng(seed), NetworkSource(*random_network(seed, whole=False))
        rows, candidates = rng.integers(source.shape[0], size=45), rng.integers(source.shape[1], size=4)
        expected = read_back(source)[rows][:, candidates]
        chosen = source.select(rows=rows).select(candidates=candidates)
        np.testing.assert_array_equal(read_back(chosen), expected)
        np.testing.assert_array_equal(read_back(chosen, first_block=1), expected[32:])
        np.testing.assert_array_equal(read_back(chosen.select([2, 0], [3])), expected[[2, 0]][:, [3]])


def test_no_candidates_or_rows():
    source, none = NetworkSource(*street_grid(3), np.arange(9), np.arange(9)), np.arange(0)
    assert read_back(source.select(candidates=none)).shape == (9, 0)
    assert read_back(source.select(rows=none)).shape == (0, 9)


def test_few_candidates_sweep_few_nodes():
    source = NetworkSource(*street_grid(40, lengths=(50, 150)), np.arange(5), np.arange(1600))
    assert len(source.select(candidates=np.array([7, 900]))._plan().slot) < 300
    assert source._plan().slots < 1000


def test_threads_can_share_a_cold_source():
    network = (*street_grid(20, one_way=0.3), np.arange(400), np.arange(400))
    source, expected = NetworkSource(*network), shortest_paths(*network)
    with ThreadPoolExecutor(4) as pool:
        for block, found in enumerate(pool.map(lambda block: read_back(source, block), range(8))):
            np.testing.assert_array_equal(found, expected[32 * block :])


def test_a_pickle_holds_only_the_hierarchy():
    node = np.arange(50_000)
    network = (len(node), node[:-1], node[1:], np.ones(49_999), node[::5000], node[::999])
    source = NetworkSource(*network)
    warm(source)
    sent = pickle.dumps(source.select(rows=np.array([3, 1])))
    assert len(sent) < 10_000
    received, expected = pickle.loads(sent), shortest_paths(*network)[[3, 1]]
    np.testing.assert_array_equal(read_back(received), expected)
    np.testing.assert_array_equal(shortest_paths(**vars(received.reduced())), expected)


@pytest.mark.parametrize("with_xy", [True, False])
def test_order_puts_neighbours_in_a_block(with_xy):
    origins = np.random.default_rng(0).permutation(1024)
    xy = np.column_stack(np.divmod(origins, 32)).astype(float)
    order = NetworkSource(*street_grid(32), origins, np.arange(1024), xy if with_xy else None).order()
    assert sorted(order) == list(range(1024))
    assert np.ptp(xy[order].reshape(-1, 32, 2), axis=1).sum(axis=1).mean() < 16  # 58 as given, 10 at best


@pytest.mark.parametrize(("head", "cost"), [(2, 1.0), (-1, 1.0), (1, -1.0), (1, np.nan)])
def test_arcs_that_the_kernels_cannot_take_are_refused(head, cost):
    with pytest.raises(ValueError, match=r"Node numbers|cost of 0 or more"):
        NetworkSource(2, np.array([0]), np.array([head]), np.array([cost]), np.array([0]), np.array([1]))
