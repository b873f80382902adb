import bz2
import gzip
import random

import numpy as np
import osmium
import pytest

from gpu_pmedian.base.errors import InputError
from gpu_pmedian.inputs import limits
from gpu_pmedian.inputs.roads.options import ReadOptions
from gpu_pmedian.inputs.roads.read import read_roads
from tests.road_cases import between, load_roads, lonlat_points, osm_xml, warned

# A square at the equator, whose sides are nearly 1,113 m east to west and 1,106 m north to south.
NODES = {1: (0, 0), 2: (0.01, 0), 3: (0.01, 0.01), 4: (0, 0.01)}
DIRECT, AROUND = 1113.195, 1113.195 + 2 * 1105.743
STREET = {"highway": "residential"}
PLACES = lonlat_points(NODES[1], NODES[2])


@pytest.fixture
def write(tmp_path):
    def to_file(ways, nodes=NODES, **options):
        (path := tmp_path / "town.osm").write_text(osm_xml(nodes, ways, **options))
        return path

    return to_file


@pytest.mark.parametrize(
    ("tags", "there_and_back"),
    [
        (STREET, [DIRECT, DIRECT]),
        (STREET | {"oneway": "yes"}, [DIRECT, AROUND]),
        (STREET | {"oneway": "-1"}, [AROUND, DIRECT]),
        (STREET | {"junction": "roundabout"}, [DIRECT, AROUND]),
        ({"highway": "motorway"}, [DIRECT, AROUND]),
        ({"highway": "motorway", "oneway": "no"}, [DIRECT, DIRECT]),
        ({"highway": "footway"}, [AROUND, AROUND]),
        ({"route": "ferry"}, [DIRECT, DIRECT]),
    ],
)
def test_tags_decide_where_a_car_may_go(write, tags, there_and_back):
    path = write([([1, 2], tags), ([2, 3, 4, 1], STREET)])
    assert between(path, PLACES)[[0, 1], [1, 0]] == pytest.approx(there_and_back)


def test_every_packing_and_order_reads_alike(write, tmp_path):
    ways = [([1, 4, 3, 2], STREET)]
    plain = write(ways)
    with osmium.SimpleWriter(tmp_path / "a.pbf") as writer:
        osmium.apply(plain, writer)
    (tmp_path / "a.osm.gz").write_bytes(gzip.compress(plain.read_bytes()))
    (tmp_path / "a.osm.bz2").write_bytes(bz2.compress(plain.read_bytes()))
    (tmp_path / "a.xml").write_text(osm_xml(dict(reversed(NODES.items())), ways, ways_first=True), encoding="utf-8-sig")
    inline = osm_xml({}, ways)
    for name, (x, y) in NODES.items():
        inline = inline.replace(f'ref="{name}"', f'ref="{name}" lon="{x}" lat="{y}"')
    (tmp_path / "inline.osm").write_text(inline)
    assert [between(path, PLACES)[0, 1] for path in tmp_path.iterdir()] == pytest.approx([AROUND] * 6)


def test_a_missing_node_breaks_its_way(write):
    path = write([([1, 99, 2, 3], STREET), ([3, 4, 1, 98], STREET)])
    assert between(path, PLACES)[0, 1] == pytest.approx(AROUND)
    assert warned(load_roads(path, PLACES), "lacks 2 nodes of 2 roads")


def test_ways_join_by_id_and_not_by_position_and_planned_roads_count(write):
    path = write([([1, -5], STREET), ([2, 3, 4, 1], STREET)], NODES | {-5: NODES[2]})
    data = load_roads(path, PLACES, candidates="all")
    assert sorted(data.candidates.ids) == ["n-5", "n1", "n2", "n3", "n4"] and data.counts["segments"] == 4
    assert not data.warnings


def test_where_may_name_any_tag(write):
    path = write([([1, 2], STREET | {"toll": "yes"}), ([2, 3, 4, 1], STREET)])
    assert between(path, PLACES, where="toll IS NULL")[0, 1] == pytest.approx(AROUND)


def test_minutes_come_from_speed_limits_and_timetables_and_no_site_is_at_sea(write):
    path = write([([1, 2], STREET | {"maxspeed": "60 mph", "maxspeed:backward": "RO:urban"})])
    expected = np.array([96.56064, 50]) ** -1 * DIRECT * 0.06 / 0.8
    assert between(path, PLACES, cost="time")[[0, 1], [1, 0]] == pytest.approx(expected)
    path = write([([1, 4, 2], {"route": "ferry", "duration": "00:25"}), ([2, 3], STREET)])
    assert between(path, PLACES, cost="time", snap="node")[0, 1] == pytest.approx(25)
    assert sorted(load_roads(path, PLACES).candidates.ids) == ["n2", "n3"]


def test_entities_and_files_without_roads_are_refused(write):
    with pytest.raises(InputError, match="no road that a car may use"):
        load_roads(write([([1, 2], {"highway": "steps"})]), PLACES)
    with pytest.raises(InputError, match="none of their nodes"):
        load_roads(path := write([([1, 2], STREET)], {}), PLACES)
    path.write_text(path.read_text().replace("<osm ", '<!DOCTYPE osm [<!ENTITY a "b">]><osm '))
    with pytest.raises(InputError, match="entities"):
        load_roads(path, PLACES)


def test_packed_files_obey_the_limit_on_unpacked_size(write, tmp_path, monkeypatch):
    monkeypatch.setattr(limits, "_ANY_RATIO_BYTES", 0)
    padded = write([([1, 2], STREET)]).read_bytes() + b" " * 20_000_000
    (path := tmp_path / "padded.osm.gz").write_bytes(gzip.compress(padded))
    with pytest.raises(InputError, match="unpacks to more than"):
        load_roads(path, PLACES)


def test_mutated_files_are_read_or_refused(write):
    path, rng, outcomes = write([([1, 2, 3], STREET)]), random.Random(0), set()
    text = path.read_text()
    for _ in range(60):
        at = rng.choice([index for index, letter in enumerate(text) if letter == '"']) + 1
        path.write_text(text[:at] + rng.choice(["-", "9" * 20, "x", "1e", "9", "<", "y" * 2000]) + text[at:])
        try:
            outcomes.add(bool(len(read_roads(path, ReadOptions()).shapes.xy)))
        except InputError as error:
            outcomes.add("refused" if "town.osm" in str(error) else str(error))
    assert outcomes == {True, "refused"}
