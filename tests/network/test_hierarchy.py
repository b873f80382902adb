import numpy as np
import pytest

from gpu_pmedian.network import adjacency, contraction
from gpu_pmedian.network.hierarchy import build_hierarchy
from gpu_pmedian.network.reduction import reduce_graph
from tests.costs.oracles import random_network, shortest_paths, street_grid


def test_reduction_keeps_the_costs_and_leaves_no_chain_or_parallel_arc():
    for seed in range(100):
        network = random_network(seed)
        graph = reduce_graph(*network)
        np.testing.assert_array_equal(shortest_paths(**vars(graph)), shortest_paths(*network))
        arcs = set(zip(graph.tail.tolist(), graph.head.tolist(), strict=True))
        assert len(arcs) == len(graph.tail) and all(a != b for a, b in arcs)
        neighbours = np.bincount([a for a, _ in arcs | {(b, a) for a, b in arcs}], minlength=graph.nodes)
        assert (np.delete(neighbours, np.r_[graph.origins, graph.targets]) > 2).all()


def up_then_down(hierarchy):
    """Follow the class's description, a whole level at a time, as a GPU does."""
    costs = np.full((hierarchy.nodes, len(hierarchy.origins)), np.inf)
    costs[hierarchy.origins, np.arange(len(hierarchy.origins))] = 0
    levels = list(zip(hierarchy.level_start[:-1], hierarchy.level_start[1:], strict=True))

    def arcs(start, other, cost, begin, end):
        span = slice(start[begin], start[end])
        assert (other[span] < begin).all()
        return np.arange(begin, end).repeat(np.diff(start[begin : end + 1])), other[span], cost[span, None]

    for level in levels[::-1]:
        node, head, cost = arcs(hierarchy.up_start, hierarchy.up_head, hierarchy.up_cost, *level)
        np.minimum.at(costs, head, costs[node] + cost)
    for level in levels:
        node, tail, cost = arcs(hierarchy.down_start, hierarchy.down_tail, hierarchy.down_cost, *level)
        np.minimum.at(costs, node, costs[tail] + cost)
    return costs[hierarchy.targets].T


def test_levels_can_be_swept_in_parallel_whatever_the_size_of_the_calls(monkeypatch):
    monkeypatch.setattr(adjacency, "ARCS_PER_CALL", 7)
    monkeypatch.setattr(contraction, "NODES_PER_CALL", 3)
    for seed in range(300, 360):
        network = random_network(seed)
        np.testing.assert_array_equal(up_then_down(build_hierarchy(reduce_graph(*network))), shortest_paths(*network))


@pytest.mark.parametrize("symmetric", [False, True])
def test_a_graph_so_dense_that_searches_give_up(symmetric):
    rng = np.random.default_rng(0)
    tail, head = rng.integers(150, size=(2, 3000))
    cost = rng.integers(50, 100, 3000).astype(float)
    arcs = (np.r_[tail, head], np.r_[head, tail], np.r_[cost, cost]) if symmetric else (tail, head, cost)
    network = (150, *arcs, np.arange(150), np.arange(150))
    np.testing.assert_array_equal(up_then_down(build_hierarchy(reduce_graph(*network))), shortest_paths(*network))


def test_a_hub_is_contracted_last():
    spokes, hub = np.arange(1, 2001), np.zeros(2000, int)
    hierarchy = build_hierarchy(reduce_graph(2001, np.r_[hub, spokes], np.r_[spokes, hub], np.ones(4000), hub, spokes))
    assert hierarchy.level_start.tolist() == [0, 1, 2001]


@pytest.mark.parametrize("one_way", [0, 0.4])
def test_a_street_grid_keeps_its_costs_with_few_shortcuts(one_way):
    network = (*street_grid(90, one_way=one_way, lengths=(1000, 1030)), np.arange(0, 8100, 811), np.arange(8100))
    hierarchy = build_hierarchy(reduce_graph(*network))
    np.testing.assert_array_equal(up_then_down(hierarchy), shortest_paths(*network))
    assert len(hierarchy.up_head) < 8 * 8100
