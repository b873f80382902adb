import json
import sqlite3
import struct
import zipfile
from contextlib import closing

import numpy as np
import pandas as pd
import pyarrow as pa
import pyogrio
import pytest
import shapely

from gpu_pmedian.base.errors import InputError
from gpu_pmedian.inputs import limits
from gpu_pmedian.inputs.roads import wkb
from tests.road_cases import ORIGIN, UTM, between, load_roads, points, roads, warned

TOWN = roads([(0, 0), (300, 0)], [(300, 0), (300, 200), (300, 400)], [(0, 0), (300, 400)], kind=["vei", "gå", "sti"])
ENDS = points((0, 0), (300, 400))
FEET = "+proj=utm +zone=33 +ellps=GRS80 +units=us-ft"


def decode(rows):
    return wkb.decode(pa.array(rows, pa.large_binary()), "roads", np.arange(len(rows)))


@pytest.mark.parametrize(
    "name", ["a.gpkg", "a.shp", "a.geojson", "a.fgb", "a.parquet", "geoarrow.parquet", "a.zip", None]
)
def test_every_format_gives_the_same_costs_with_and_without_where(tmp_path, name):
    source = tmp_path / name if name else TOWN
    if name == "a.zip":
        TOWN.to_file(tmp_path / "a.shp")
        with zipfile.ZipFile(source, "w") as archive:
            for suffix in ("shp", "shx", "dbf", "prj", "cpg"):
                archive.write(tmp_path / f"a.{suffix}", f"export/a.{suffix}")
    elif name and name.endswith("parquet"):
        TOWN.to_parquet(source, geometry_encoding="WKB" if name == "a.parquet" else "geoarrow")
    elif name:
        TOWN.to_file(source)
    assert between(source, ENDS)[0, 1] == 500
    assert between(source, ENDS, where="kind IN ('vei', 'gå')")[0, 1] == 700


def test_the_layer_of_lines_is_found_and_several_must_be_chosen_among(tmp_path):
    ENDS.to_file(path := tmp_path / "a.gpkg", layer="homes")
    TOWN.to_file(path, layer="all")
    assert between(path, ENDS)[0, 1] == 500
    TOWN[:2].to_file(path, layer="cars")
    with pytest.raises(InputError, match="--roads-layer"):
        between(path, ENDS)
    assert between(path, ENDS, roads_layer="cars")[0, 1] == 700


def test_feet_become_metres_with_or_without_a_prj(tmp_path):
    TOWN.to_crs(FEET).to_file(path := tmp_path / "a.shp")
    assert between(path, ENDS)[0, 1] == pytest.approx(500)
    data = load_roads(path, ENDS.to_crs(FEET), candidates="all")
    assert data.candidates.xy[0] == pytest.approx(ORIGIN * 3937 / 1200, abs=1e-3)
    assert data.roads.xy[0] == pytest.approx(ORIGIN, abs=1e-3) and data.roads.crs.axis_info[0].unit_name == "metre"
    path.with_suffix(".prj").unlink()
    assert between(path, ENDS, crs=FEET)[0, 1] == pytest.approx(500)
    with pytest.raises(InputError, match=r"carries no coordinate system.*--crs"):
        between(path, ENDS.to_crs(4326))


def test_roads_without_a_system_are_read_with_a_warning_of_what_was_assumed():
    degrees = TOWN.to_crs(4326).set_crs(None, allow_override=True)
    assert between(degrees, ENDS)[0, 1] == pytest.approx(500 / 0.9996)
    assert warned(load_roads(degrees, ENDS), "longitude and latitude")
    toy = roads(np.array([(0, 0), (3, 4)]) - ORIGIN, crs=None)
    places = pd.DataFrame({"x": [0, 3], "y": [0, 4], "population": 1})
    assert between(toy, places)[0, 1] == 5 and warned(load_roads(toy, places), "taken to be metres")
    with pytest.raises(InputError, match="look like longitude"):
        load_roads(degrees.set_crs(UTM), ENDS)


def test_geojson_in_metres_that_names_no_system_needs_the_option(tmp_path):
    (path := tmp_path / "a.geojson").write_text(json.dumps(TOWN.__geo_interface__))
    with pytest.raises(InputError, match=r"feature 0: \(500000, 6600000\).*--crs"):
        between(path, ENDS)
    assert between(path, ENDS, crs=UTM)[0, 1] == 500


def test_parts_of_a_multi_line_stay_apart_and_what_is_no_line_is_left_out():
    one, two, _ = shapely.force_3d(TOWN.geometry.to_numpy(), 99)
    shapes = [shapely.MultiLineString([two, one]), None, shapely.LineString(), shapely.Point(ORIGIN)]
    frame = roads(*[[(0, 0), (1, 1)]] * 4).set_geometry(shapes, crs=UTM)
    assert between(frame, ENDS)[0, 1] == 700
    assert warned(load_roads(frame, ENDS), "3 of 4 features")


def test_arcs_are_followed(tmp_path):
    arc = struct.pack("<BII6d", 1, 8, 3, *np.add(ORIGIN, [(0, 0), (100, 100), (200, 0)]).ravel())
    table = pa.table({"geometry": [arc]})
    pyogrio.write_arrow(table, path := tmp_path / "a.gpkg", geometry_name="geometry", geometry_type="Unknown", crs=UTM)
    assert between(path, points((0, 0), (200, 0)))[0, 1] == pytest.approx(100 * np.pi, rel=1e-3)


def test_text_in_a_legacy_code_page_is_still_a_class(tmp_path):
    TOWN.to_file(path := tmp_path / "a.gpkg", SPATIAL_INDEX="NO")
    with closing(sqlite3.connect(path)) as database, database:
        database.execute("UPDATE a SET kind = CAST(? AS TEXT) WHERE fid = 2", ["gå".encode("cp1252")])
    assert load_roads(path, ENDS, levels=[0], class_order="gå,vei,sti").levels[0].road_km == 0.4


@pytest.mark.parametrize("bad", [np.inf, 1e300])
def test_a_vertex_that_is_nowhere_names_its_feature(bad):
    with pytest.raises(InputError, match="feature 1"):
        load_roads(roads([(0, 0), (5, 0)], [(5, 0), (bad, 0)]), ENDS)


def test_too_many_vertices_are_refused(monkeypatch):
    monkeypatch.setattr(limits, "NODES", 6)
    with pytest.raises(InputError, match="limit of 6"):
        load_roads(TOWN, ENDS)


@pytest.mark.parametrize("kind", ["", "Z", "M", "ZM"])
@pytest.mark.parametrize("multi", [False, True])
@pytest.mark.parametrize(("flavor", "byte_order"), [("iso", 1), ("extended", 1), ("iso", 0)])
def test_every_flavour_of_wkb_decodes_alike(kind, multi, flavor, byte_order):
    extra = " 9" * len(kind)
    bodies = [f"(1 2{extra}, 3 4{extra})", f"(5 6{extra}, 7 8{extra}, 9 0{extra})"]
    texts = [f"MULTILINESTRING {kind} ({body})" if multi else f"LINESTRING {kind} {body}" for body in bodies]
    shapes = decode(shapely.to_wkb(shapely.from_wkt(texts), flavor=flavor, byte_order=byte_order))
    assert shapes.xy.ravel().tolist() == [1, 2, 3, 4, 5, 6, 7, 8, 9, 0]
    assert (shapes.sizes.tolist(), shapes.feature.tolist()) == ([2, 3], [0, 1])


def test_a_line_of_one_vertex_is_no_road():
    lone = struct.pack("<BII2d", 1, 2, 1, 5, 5)
    assert decode([lone, None, TOWN.geometry[0].wkb]).feature.tolist() == [2]


def test_mutated_wkb_is_refused_or_read_as_geos_reads_it():
    rng, outcomes = np.random.default_rng(0), set()
    line = TOWN.geometry[1]
    for original in (line.wkb, shapely.MultiLineString([line]).wkb) * 500:
        mutant = bytearray(original[: rng.choice([len(original), rng.integers(1, len(original))])])
        mutant[rng.integers(min(len(mutant), 24))] = rng.choice([0, 1, 2, 5, 8, 128, 255])
        try:
            xy = decode([bytes(mutant)]).xy
        except InputError:
            outcomes.add("refused")
            continue
        if len(xy) > 1:
            outcomes.add("read")
            assert np.array_equal(xy, shapely.get_coordinates(shapely.from_wkb(bytes(mutant))), equal_nan=True)
    assert outcomes == {"read", "refused"}
