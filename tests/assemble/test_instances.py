"""OR-Library and TSPLIB files."""

import networkx as nx
import numpy as np
import pytest

import gpu_pmedian as gp

TSP = "NAME : t\nDIMENSION : 3\nEDGE_WEIGHT_TYPE : EUC_2D\nNODE_COORD_SECTION\n1 0 0\n2 1.9e0 0\n3 2 2\nEOF\n"


def write(tmp_path, content):
    (tmp_path / "instance.txt").write_text(content)
    return tmp_path / "instance.txt"


@pytest.mark.parametrize(("edges", "scale"), [(60, 1), (8, 1), (60, 0.5), (60, 9000)])
def test_orlib_costs_are_shortest_paths_with_the_last_of_repeated_edges(tmp_path, edges, scale):
    rng = np.random.default_rng(edges)
    lines = [(*rng.integers(1, 13, 2), scale * rng.integers(0, 9)) for _ in range(edges)]
    graph = nx.empty_graph(range(1, 13))
    graph.add_weighted_edges_from(lines)
    expected = dict(nx.all_pairs_dijkstra_path_length(graph))
    text = f" 12 {edges} 3 \n" + "".join(f" {tail} {head} {cost}\n" for tail, head, cost in lines)
    data = gp.Problem.from_orlib(write(tmp_path, text))._data
    assert data.source._dense().tolist() == [[expected[i].get(j, np.inf) for j in graph] for i in graph]
    assert (data.default_p, data.candidates.ids[0]) == (3, "1")


def test_tsplib_distances_are_rounded_down(tmp_path):
    assert gp.evaluate(gp.Problem.from_tsplib(write(tmp_path, TSP)), ["1"]).objective == 1 + 2
    assert "GEO" in gp.Problem.from_tsplib(write(tmp_path, TSP.replace("EUC_2D", "GEO"))).warnings[0]


@pytest.mark.parametrize(
    ("kind", "content", "message"),
    [
        ("orlib", "3 2 1\n1 2 5\n", "announces 2 edges"),
        ("orlib", "3 2 1\n1 2 5\n1 4 5\n", "line 3"),
        ("orlib", "3 2 1\n1 2 5\n\n1 x 5\n", "line 4"),
        ("orlib", "3 1 1\n1 2 -5\n", "negative"),
        ("orlib", "3 1 4\n1 2 5\n", "p from 1"),
        ("orlib", "99999999 1 1\n1 2 5\n", "limit"),
        ("orlib", "20\n1 713\n50 5 120\n1 2 62 3\n", "20 capacitated problems; choose one"),
        ("tsplib", TSP.replace("3 2 2\n", ""), "DIMENSION is 3"),
        ("tsplib", TSP.replace("3 2 2", "3 2 nan"), "line 7"),
        ("tsplib", TSP.replace("3 2 2", "2 2 2"), "numbered '2'"),
        ("tsplib", "EDGE_WEIGHT_SECTION\n0 1\n", "no NODE_COORD_SECTION"),
    ],
)
def test_refusals(tmp_path, kind, content, message):
    with pytest.raises(gp.InputError, match=f"instance.txt.*{message}"):
        getattr(gp.Problem, f"from_{kind}")(write(tmp_path, content))
