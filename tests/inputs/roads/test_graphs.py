import random

import networkx as nx
import numpy as np
import pytest
import shapely

from gpu_pmedian.base.errors import InputError
from tests.road_cases import ORIGIN, UTM, between, load_roads, points

PLACES = points((0, 0), (600, 0))


def town(as_text=False):
    """Nodes 7 and 8, a straight one-way street from 7 to 8, and a two-way street with a bend."""
    graph = nx.MultiDiGraph(crs=UTM)
    graph.add_nodes_from([(7, {"x": ORIGIN[0], "y": ORIGIN[1]}), (8, {"x": ORIGIN[0] + 600, "y": ORIGIN[1]})])
    bend = shapely.LineString(np.add(ORIGIN, [(0, 0), (300, 400), (600, 0)]))
    graph.add_edge(7, 8, highway="primary", maxspeed="60")
    for tail, head in ((7, 8), (8, 7)):
        data = {"geometry": bend, "highway": ["service", "tertiary"], "maxspeed": ["20", "40"]}
        graph.add_edge(tail, head, **{key: str(value) if as_text else value for key, value in data.items()})
    return graph


@pytest.fixture
def saved(tmp_path):
    nx.write_graphml(town(as_text=True), path := tmp_path / "town.graphml")
    return path


def test_a_graph_and_its_graphml_keep_directions_bends_classes_and_speeds(saved):
    for source in (town(), saved):
        assert between(source, PLACES).tolist() == [[0, 600], [1000, 0]]
        assert between(source, PLACES, cost="time") == pytest.approx(np.array([[0, 0.6], [2, 0]]) / 0.8)
        assert between(source, PLACES, ignore_oneway=True)[1, 0] == 600
        assert between(source, PLACES, where="highway <> 'primary'")[0, 1] == 1000
        data = load_roads(source, PLACES, candidates="all", levels="all")
        assert data.candidates.ids.tolist() == ["n7", "n8", "n1-1"] and data.counts["segments"] == 3
        assert [level.road_class for level in data.levels.values()] == ["primary", "tertiary"]


def test_an_undirected_graph_runs_both_ways_but_for_its_one_way_streets():
    graph = nx.MultiGraph(crs=UTM)
    graph.update(town().edges(data=True), town().nodes(data=True))
    assert between(graph, PLACES).tolist() == [[0, 600], [600, 0]]
    graph.edges[7, 8, 0].update({"oneway": True, "from": 8, "to": 7})
    assert between(graph, PLACES).tolist() == [[0, 1000], [600, 0]]


def test_entities_and_nodes_without_a_position_are_refused(saved):
    saved.write_text(saved.read_text().replace("<graphml ", '<!DOCTYPE g [<!ENTITY a "b">]><graphml '))
    with pytest.raises(InputError, match="entities"):
        load_roads(saved, PLACES)
    graph = town()
    graph.add_edge(8, 9)
    with pytest.raises(InputError, match="node 9 has no position"):
        load_roads(graph, PLACES)


def test_mutated_graphml_is_read_or_refused(saved):
    rng, text, outcomes = random.Random(0), saved.read_text(), set()
    for _ in range(150):
        at = rng.randrange(len(text))
        saved.write_text(text[:at] + rng.choice(["", "x", "-", "e99", "nan", " "]) + text[at + rng.randint(0, 3) :])
        try:
            outcomes.add(load_roads(saved, PLACES).counts["nodes"] >= 2)
        except InputError as error:
            outcomes.add("refused" if "town.graphml" in str(error) else str(error))
    assert outcomes == {True, "refused"}


def test_tags_for_one_direction_follow_an_edge_that_was_reversed():
    graph = nx.MultiDiGraph(crs=UTM)
    graph.add_nodes_from(town().nodes(data=True))
    for tail, head in ((7, 8), (8, 7)):
        graph.add_edge(tail, head, reversed=tail == 8, highway="primary", **{"maxspeed": 45, "maxspeed:forward": 90})
    assert between(graph, PLACES, cost="time").ravel() == pytest.approx([0, 0.5, 1, 0])
