import itertools

import networkx as nx
import numpy as np
import pytest

from gpu_pmedian.base.errors import InputError
from gpu_pmedian.base.model import Places
from tests.road_cases import ORIGIN, between, costs, load_roads, points, roads, warned

TOWN = roads(
    [(0, 0), (600, 0), (1200, 0)], [(600, 0), (600, 700)], [(600, 700), (600, 800), (0, 800)], road_class=[2, 10, 30]
)
HOMES = points((0, 0), (0, 800))


def named(*ids):
    return Places(np.array(ids, dtype=object))


@pytest.mark.parametrize("direction", ["to-site", "from-site"])
@pytest.mark.parametrize("cost", ["length", "time"])
@pytest.mark.parametrize("seed", range(4))
def test_costs_equal_dijkstra_on_the_largest_strong_component(seed, cost, direction):
    rng = np.random.default_rng(seed)
    xy = rng.uniform(0, 1000, (30, 2))
    lines = [rng.choice(30, rng.integers(2, 4), replace=False) for _ in range(35)]
    oneway, speed = rng.integers(-1, 2, 35), rng.integers(10, 90, 35)
    graph = nx.MultiDiGraph()
    for line, way, kmh in zip(lines, oneway, speed, strict=True):
        for one, two in itertools.pairwise(line):
            weight = np.hypot(*(xy[one] - xy[two])) / (kmh * 1000 / 60 if cost == "time" else 1)
            graph.add_edges_from([(one, two)] * int(way >= 0) + [(two, one)] * int(way <= 0), weight=weight)
    kept = sorted(max(nx.strongly_connected_components(graph), key=len))
    shortest = dict(nx.all_pairs_dijkstra_path_length(graph))
    expected = np.array([[shortest[one][two] for two in kept] for one in kept])

    frame, places = roads(*(xy[line] for line in lines), oneway=oneway, speed=speed), points(*xy[kept])
    data = load_roads(frame, places, candidates=places, cost=cost, direction=direction, islands="none")
    assert costs(data) == pytest.approx(expected if direction == "to-site" else expected.T, rel=1e-5)
    assert (data.counts["nodes"], data.counts["dropped_nodes"]) == (len(kept), len(graph) - len(kept))
    assert data.unit == {"length": "m", "time": "min"}[cost]


def test_levels_restrict_candidates_and_never_costs():
    data = load_roads(TOWN, HOMES, levels="all")
    assert [(level.road_class, len(level.candidates)) for level in data.levels.values()] == [
        ("2", 3),
        ("10", 4),
        ("30", 5),
    ]
    assert [level.road_km for level in data.levels.values()] == pytest.approx([1.2, 1.9, 2.6])
    assert costs(load_roads(TOWN, HOMES, levels=[0]))[1].tolist() == [2000, 1400, 2000]
    assert len(load_roads(TOWN, HOMES, levels=[1], candidates="all").candidates.ids) == 4


def test_an_id_means_one_node_whatever_the_grid_level_or_filter(tmp_path):
    TOWN.iloc[::-1].to_file(path := tmp_path / "town.gpkg")
    for source in (path, TOWN.iloc[::-1]):
        filtered = load_roads(source, HOMES, candidates="all", where="road_class = 2")
        coarse = load_roads(source, HOMES, grid=5000)
        ids = filtered.candidates.ids[[2, 0]]
        data, positions = coarse.add_candidates(coarse, named(*ids))
        assert data.candidates.ids[[0, *positions]].tolist() == [coarse.candidates.ids[0], *ids]
        assert (data.candidates.xy[positions] - ORIGIN).tolist() == [[1200, 0], [0, 0]]
        assert costs(data)[0, positions].tolist() == [1200, 0]
    with pytest.raises(InputError, match="has the id n99-0"):
        data.add_candidates(data, named("n99-0"))


def test_added_places_are_snapped_and_reuse_only_a_candidate_that_is_the_same():
    first = load_roads(TOWN, HOMES, grid=5000)
    name = first.candidates.ids[0]
    assert first.add_candidates(first, first.candidates)[1].tolist() == [0]
    places = Places(np.array(["clinic", name], dtype=object), np.add(ORIGIN, [(10, 790), (1200, 5)]))
    data, positions = first.add_candidates(first, places)
    assert data.candidates.ids.tolist() == [name, "clinic", f"{name} (given)"]
    assert costs(data)[0, positions].tolist() == [2000, 1200]
    assert data.add_candidates(data, named("clinic"))[1].tolist() == [1]


def test_text_classes_take_their_order_from_the_option_or_from_openstreetmap():
    def order(values, **options):
        data = load_roads(TOWN.assign(road_class=values), HOMES, levels="all", **options)
        return [level.road_class for level in data.levels.values()]

    assert order(["residential", "primary_link", "trunk"]) == ["trunk", "primary", "residential"]
    assert order(["K", "e ", None], class_order="E, K") == ["E", "K", "other"]
    assert order([10.0, 9.0, 9.0]) == order(["10", "9", "9"]) == ["9", "10"]
    with pytest.raises(InputError, match=r"\(E, K\).*--class-order"):
        order(["K", "E", "E"])


@pytest.mark.parametrize(
    ("ring", "chord", "there_and_back"),
    [
        ("yes", None, [100, 300]),
        (True, False, [100, 300]),
        (-1.0, np.nan, [300, 100]),
        ("F", "B", [100, 300]),
        ("T", "B", [300, 100]),
        ("T", "F", [100, 300]),
        ("TF", "", [300, 100]),
        ("N", "N", [100, 100]),
    ],
)
def test_the_two_directions_of_a_one_way_street_cost_differently(ring, chord, there_and_back):
    lines = roads([(0, 0), (100, 0), (100, 100), (0, 100), (0, 0)], [(0, 0), (-5, 0)], ONEWAY=[ring, chord])
    places = points((0, 0), (100, 0))
    assert between(lines, places)[[0, 1], [1, 0]].tolist() == there_and_back
    assert between(lines, places, ignore_oneway=True)[[0, 1], [1, 0]].tolist() == [100, 100]


def test_closed_roads_connectors_and_compass_points_are_no_one_way_streets():
    assert load_roads(TOWN.assign(oneway=["", "FT", "N"]), HOMES).counts == {
        "nodes": 3,
        "segments": 2,
        "dropped_nodes": 1,
    }
    model = load_roads(TOWN.assign(link_type=["primary", "service", "centroid_connector"]), HOMES)
    assert model.counts["nodes"] == 4 and warned(model, "1 centroid connectors")
    compass = load_roads(TOWN.assign(direction=["N", "S", "E"]), HOMES)
    assert compass.counts["nodes"] == 6 and warned(compass, "'direction' is not read")


def test_each_source_of_speed_yields_to_the_more_explicit():
    lines = roads([(0, 0), (1000, 0)], [(1000, 0), (2000, 0)], highway="residential", maxspeed=["60", "none"])

    def minutes(frame=lines, **options):
        return between(frame, points((0, 0), (2000, 0)), cost="time", **options)[[0, 1], [1, 0]]

    assert minutes() == pytest.approx([60 / 48 + 60 / 25] * 2)
    assert minutes(speeds="residential=20") == pytest.approx([3 + 3] * 2)
    assert minutes(speeds={"residential": 20}, speed_column="MaxSpeed") == pytest.approx([1 + 3] * 2)
    assert minutes(lines.assign(highway="K")) == pytest.approx([2 * 60 / 48] * 2)
    assert minutes(lines.drop(columns="maxspeed").assign(speed_ab=60, speed_ba=[30, None])) == pytest.approx([2, 3])


def test_a_ferry_marked_in_another_column_can_have_its_own_speed():
    lines = roads([(0, 0), (1000, 0)], [(1000, 0), (2000, 0)], road_class="E", kind=["road", "bilferje"])
    places = points((0, 0), (2000, 0))
    assert between(lines, places, cost="time", speeds="E=60,bilferje=10")[0, 1] == pytest.approx(7)
    assert warned(load_roads(lines, places, cost="time", speeds="E=60"), "ferries", "bilferje=20")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"levels": [3]}, r"level 3.*0 \(2\), 1 \(10\), 2 \(30\)"),
        ({"levels": [-1]}, "level -1"),
        ({"levels": [0], "candidates": HOMES}, "--candidates"),
        ({"grid": 0}, "--grid"),
        ({"grid": float("nan")}, "--grid"),
        ({"join_ends": -1}, "--join-ends"),
        ({"cost": "money"}, "length or time"),
        ({"direction": "back"}, "to-site or from-site"),
        ({"class_column": "kind"}, "no column 'kind'.*road_class"),
        ({"class_order": "A,B"}, "none of the classes"),
        ({"class_order": "2,2"}, "each class once"),
        ({"oneway_column": "road_class"}, "feature 1: '10' in column 'road_class'"),
        ({"cost": "time", "speeds": "2=50"}, "10, 30 have no speed"),
        ({"cost": "time", "speeds": "2=fast"}, "speed of '2'"),
        ({"cost": "time", "speeds": "50"}, "each class one speed"),
        ({"speeds": "2=50"}, "--cost time"),
        ({"where": "road_class = 5"}, "no road meets"),
        ({"where": "kind = 5"}, "no such column.*road_class"),
    ],
)
def test_bad_options_are_explained(options, message):
    with pytest.raises(InputError, match=message):
        load_roads(TOWN, HOMES, **options)


def test_roads_from_which_nobody_returns_are_refused():
    with pytest.raises(InputError, match="--ignore-oneway"):
        load_roads(TOWN.assign(oneway=1), HOMES)


@pytest.mark.parametrize(("grid", "candidates"), [(500, 88_661), (2000, 28_845), (5000, 8_979)])
def test_norway_has_the_known_counts(data_dir, grid, candidates):
    data = load_roads(
        data_dir / "norway/n1000_roads.gpkg",
        data_dir / "norway/pop_1km_2019_xy.csv",
        where="typeVeg IN ('enkelBilveg','bilferje')",
        class_order="E,R,F,K,P",
        crs="EPSG:25833",
        grid=grid,
        snap="node",
        sites_where="all",
        islands="none",
    )
    assert (data.counts["nodes"], data.counts["dropped_nodes"]) == (128_862, 131_936 - 128_862)
    assert len(data.candidates.ids) == candidates
    assert round(data.access_metres.mean()) == 798 and warned(data, "44.5 km")


@pytest.mark.parametrize(
    ("name", "demand"),
    [
        ("porto_alegre/poa_osm.pbf", "porto_alegre/poa_hexgrid.csv"),
        ("coquimbo/coquimbo.gpkg", "coquimbo/coquimbo.gpkg"),
        ("osm/Helsinki.osm.pbf", "other/helsinki_population_grid_2020.gpkg"),
    ],
)
def test_public_files_need_no_option_and_give_the_speeds_of_a_town(data_dir, name, demand):
    metres, minutes = (
        load_roads(data_dir / name, data_dir / demand, cost=cost, grid=2000) for cost in ("length", "time")
    )
    assert metres.counts["dropped_nodes"] < 0.2 * metres.counts["nodes"]
    assert 18 < 0.06 * costs(metres).sum() / costs(minutes).sum() < 70
