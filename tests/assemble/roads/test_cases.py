"""Small files on which a planner would see at a glance what the answer is, through the command."""

import json
import shlex
from pathlib import Path

import numpy as np
import pytest

from gpu_pmedian_cli.main import run
from tests.road_cases import costs, load_roads

CASES = Path(__file__).parent / "cases"
OSM = "--roads roads.osm --demand demand.csv"
GIS = "--demand a.csv -p 1 --roads"
DIRECT, DETOUR = 200, 2200


@pytest.fixture
def command(monkeypatch, capsys):
    def call(folder, line):
        monkeypatch.chdir(CASES / folder)
        status = run([*shlex.split(line), "--json", "--quiet"])
        printed = capsys.readouterr()
        return json.loads(printed.out) if status == 0 else (status, printed.err)

    return call


@pytest.mark.parametrize(
    ("folder", "options", "mean"),
    [
        ("site-on-motorway", f"{OSM} -p 1", 4600),
        ("site-on-motorway", f"{OSM} -p 1 --sites-where all", 3600),
        ("island", f"{OSM} -p 2 --candidates all", 0),
        ("island", f"{OSM} -p 1 --mode walk --candidates all", 1800),
        ("snap-to-vertex", f"{OSM} --candidates sites.csv -p 1", 1000),
        ("snap-to-vertex", f"{OSM} --candidates sites.csv -p 1 --snap node", 0),
        ("walking", f"{OSM} --candidates sites.csv -p 1 --mode walk", 5300 / 2),
        ("gis-roads", f"{GIS} r_othertags.geojson --candidates b.csv", 3000),
        ("gis-roads", f"{GIS} r_osmlines.geojson --candidates c.csv", 2000),
        ("gis-roads", f"{GIS} r_bridge.geojson --candidates south.csv", 3000),
        ("gis-roads", f"{GIS} r_bridge.geojson --candidates south.csv --join-crossings", 3000),
        ("gis-roads", f"{GIS} r_pgr3.geojson --candidates b.csv", 3000),
        ("gis-roads", f"{GIS} r_pgr.geojson --candidates b.csv", 1000),
        ("gis-roads", f"{GIS} r_abba2.geojson --candidates b.csv --cost time", 3),
        (
            "gis-roads",
            f"{GIS} r_abba2.geojson --candidates b.csv --cost time --speed-column AB_SPEED --direction from-site",
            1,
        ),
        ("gis-roads", f"{GIS} r_minutes.geojson --candidates b.csv --cost time", 3),
        ("gis-roads", f"{GIS} r_minutes.geojson --candidates b.csv --cost time --time-column TF_Minutes,FT_Minutes", 1),
        ("gis-roads", f"{GIS} r_wkt.csv --candidates b.csv --crs EPSG:32632", 1000),
        ("gis-roads", f"{GIS} link.csv --candidates b.csv --crs EPSG:32632", 1000),
    ],
)
def test_the_mean_trip(command, folder, options, mean):
    result = command(folder, f"solve {options}")
    assert (result["mean_cost"], result["status"]) == (pytest.approx(mean, rel=1e-3, abs=1e-3), "optimal")


@pytest.mark.parametrize(
    ("folder", "line", "words"),
    [
        ("island", f"solve {OSM} -p 1 --max-cost 2000", ["at least 2", "'island'", "--islands"]),
        ("island", f"evaluate {OSM} --sites sites.csv", ["mainland"]),
        ("gis-roads", f"solve {GIS} r.tntp", ["GeoPackage", "GMNS"]),
        ("gis-roads", f"solve {GIS} b.csv", ["no column of lines", "GMNS"]),
    ],
)
def test_refusals_name_the_cause(command, folder, line, words):
    status, message = command(folder, line)
    assert status == 2 and all(word in message for word in words) and "GDAL" not in message


def test_people_who_were_moved_are_counted_in_the_result(command):
    assert command("island", f"solve {OSM} -p 1 --islands none")["caveats"]["moved_demand"] == 400


def test_speeds_without_a_unit_on_roads_in_feet_earn_a_warning(command):
    result = command("gis-roads", "solve --roads r_feet.geojson --demand fa.csv --candidates fb.csv -p 1 --cost time")
    assert any("miles an hour" in warning for warning in result["warnings"])


@pytest.mark.parametrize(
    ("folder", "options", "trips"),
    [
        ("snap-to-ferry", {"cost": "time"}, [0]),
        ("snap-to-motorway", {}, [500, 500]),
        ("barriers", {}, [DETOUR] * 6 + [DIRECT]),
        ("barriers", {"mode": "walk"}, [DIRECT] * 3 + [DETOUR] * 2 + [DIRECT] * 2),
        ("access-tags", {}, [DETOUR] * 5 + [DIRECT, DETOUR, DETOUR, DIRECT] + [DETOUR] * 3 + [DIRECT] * 5 + [DETOUR]),
        ("osm-tags-in-gis", {}, [DETOUR] * 5),
    ],
)
def test_each_home_takes_the_way_that_its_tags_allow(folder, options, trips):
    folder = CASES / folder
    data = load_roads(next(folder.glob("roads.*")), folder / "demand.csv", candidates=folder / "sites.csv", **options)
    assert np.diagonal(costs(data)).tolist() == pytest.approx(trips, rel=0.03)


def test_the_plainest_tags():
    folder = CASES / "tags-that-agree"
    data = load_roads(folder / "roads.osm", folder / "demand.csv", candidates=folder / "sites.csv")
    found = dict(zip(data.demand.ids, np.diagonal(costs(data)).round(-2), strict=True))
    closed = ["access=yes+motor_vehicle=no", "vehicle=no", "access=private", "oneway=-1", "highway=proposed"]
    assert {found[name] for name in [*closed, "area=yes", "route=ferry+motor_vehicle=no"]} == {DETOUR}
    assert found["access=no+motorcar=yes"] == found["highway=road"] == DIRECT
