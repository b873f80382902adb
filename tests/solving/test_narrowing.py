"""With every node a candidate, a solve that leaves nodes out finds the optimum of the whole matrix."""

import numpy as np
import pandas as pd
import pytest

import gpu_pmedian as gp
from tests.helpers import brute_force
from tests.road_cases import costs, points, roads


def town(seed):
    """A ring with two spokes and a dead end, partly one-way, with several vertices to a road."""
    rng = np.random.default_rng(seed)
    corners = np.array([[0, 0], [900, 0], [900, 700], [0, 700], [450, 350], [1500, 900]], float)
    ends = [(0, 1), (1, 2), (2, 3), (3, 0), (0, 4), (4, 2), (2, 5)]
    lines = [
        np.linspace(corners[a], corners[b], 4) + np.r_[[[0, 0]], rng.normal(0, 30, (2, 2)), [[0, 0]]] for a, b in ends
    ]
    network = roads(*lines, oneway=[*rng.integers(2, size=4), 0, 0, 0], road_class=[1, 1, 2, 2, 2, 2, 2])
    vertices = np.unique(np.concatenate(lines), axis=0)
    return network, points(*rng.permutation(vertices)[:5]).assign(population=[*rng.integers(1, 9, 4), 0])


@pytest.mark.parametrize("seed", range(4))
def test_the_result_holds_for_every_node(seed):
    network, people = town(seed)
    problem = gp.Problem.from_roads(network, people, candidates="all", direction=["to-site", "from-site"][seed % 2])
    ids, matrix, weights = list(problem.candidates["id"]), costs(problem._data), people.population.to_numpy()
    assert len(ids) == 20
    for p, existing in (1, []), (2, []), (3, [ids[-1]]), (2, [ids[5]]), (19, []), (19, [ids[0]]), (2, []):
        solution = gp.solve(problem, p, existing=existing or None)
        capped = np.minimum(matrix, matrix[:, [ids.index(site) for site in existing]].min(axis=1, initial=1e9)[:, None])
        chosen = [ids.index(site) for site in solution.sites["id"]]
        assert len(set(chosen)) == p and set(existing) <= set(solution.sites["id"])
        assert solution.status == "optimal"
        assert solution.objective == pytest.approx(brute_force(capped, weights, p - len(existing))[0], rel=1e-6)
        assert solution.objective == pytest.approx(weights @ matrix[:, chosen].min(axis=1), rel=1e-6)
    result = solution.to_dict()
    assert result["counts"]["candidates"] == 20 and "holds for every node" in result["reading"][-1]


def test_a_limit_or_another_goal_searches_every_node():
    """Only the middle of the road is near both ends."""
    network, people = roads([(0, 0), (500, 0), (1000, 0)]), points((0, 0), (1000, 0))
    problem = gp.Problem.from_roads(network, people, candidates="all")
    assert gp.solve(problem, 1).allocation["cost"].max() == pytest.approx(1000)
    for options in {"max_cost": 600}, {"goal": "longest"}, {"goal": "fair", "doubling": 100}:
        assert gp.solve(problem, 1, **options).allocation["cost"].max() == pytest.approx(500)


def test_a_study_sets_each_level_beside_every_node(tmp_path):
    network, people = town(0)
    everywhere = gp.Problem.from_roads(network, people, candidates="all")
    matrix, weights = costs(everywhere._data), people.population.to_numpy()
    options = {"p": [1, 2], "methods": "auto,greedy", "grid": 600}
    table = gp.study(network, people, levels="0:1,all", out=tmp_path, **options)
    limit = table[(table.level == "all") & (table.method == "auto")]
    assert list(limit.candidates) == [20, 20] and set(limit.status) == {"optimal"}
    assert list(limit.objective) == pytest.approx([brute_force(matrix, weights, p)[0] for p in (1, 2)], rel=1e-6)
    grids = gp.study(network, people, **options)
    assert list(table.objective[table.level != "all"]) == pytest.approx(list(grids.objective), rel=1e-6)
    beside = pd.read_csv(tmp_path / "every_node.csv")
    best = grids[grids.method == "auto"].sort_values(["p", "level"]).objective.to_numpy()
    assert list(beside.excess_percent) == pytest.approx(100 * (best / limit.objective.repeat(2) - 1), abs=1e-4)
    assert any("with every node a candidate" in sentence for sentence in table.attrs["conclusions"])
    texts = [path.read_text() for kind in ("csv", "json") for path in tmp_path.glob(f"*.{kind}")]
    assert not any(number in text for text in texts for number in ("1048576", "1,048,576"))
    assert set(gp.study(network, people, levels=["all"], **options).level) == {"all"}
