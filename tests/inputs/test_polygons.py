import json
import os
import shutil
import struct
from pathlib import Path

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
import shapely
from pyogrio import raw

import gpu_pmedian as gp
from gpu_pmedian.base.errors import InputError
from gpu_pmedian.inputs.crs import parse_crs
from gpu_pmedian.inputs.places.polygons import polygon_names, read_polygons
from tests.area_cases import box, polygons
from tests.road_cases import UTM, points, roads, warned

WARDS = polygons(box(0, 0, 10, 10), box(10, 0, 30, 10), name=["Østby", "Å"])


def read(source, column=None, crs=None, skip=False):
    found = read_polygons(source, "--districts", parse_crs(crs), skip)
    return found, polygon_names(found.table, column, "--district-column")[0].tolist()


@pytest.mark.parametrize("suffix", ["gpkg", "shp", "geojson", "fgb", "parquet", "zip", "csv", "xlsx", "gml"])
def test_every_format_gives_the_same_polygons(tmp_path, suffix):
    path = tmp_path / f"wards.{suffix}"
    if suffix == "zip":
        (tmp_path / "parts").mkdir()
        WARDS.to_file(tmp_path / "parts" / "wards.shp")
        shutil.make_archive(path.with_suffix(""), "zip", tmp_path / "parts")
    elif suffix in ("csv", "xlsx"):
        table = WARDS.to_wkt()
        (table.to_csv if suffix == "csv" else table.to_excel)(path, index=False)
    else:
        (WARDS.to_parquet if suffix == "parquet" else WARDS.to_file)(path)
    found, names = read(path, crs=UTM)
    assert dict(zip(names, shapely.area(found.shapes), strict=True)) == {"Østby": 100, "Å": 200}
    assert found.crs.equals(UTM) and not found.warnings and path in found.files


def test_geometries_need_no_frame():
    for source in WARDS.geometry, list(WARDS.geometry), WARDS.union_all():
        assert shapely.area(read(source)[0].shapes).sum() == 300


def test_invalid_polygons_keep_all_their_land():
    bow = shapely.Polygon([(0, 0), (2, 2), (2, 0), (0, 2)])
    overlapping = shapely.MultiPolygon([shapely.box(0, 0, 2, 2), shapely.box(1, 0, 3, 2)])
    holed = shapely.force_3d(shapely.Polygon(box(0, 0, 4, 4), [box(1, 1, 2, 2)]))
    mixed = shapely.GeometryCollection([shapely.box(0, 0, 1, 5), shapely.LineString([(7, 7), (8, 8)])])
    found = read(gpd.GeoSeries([bow, overlapping, holed, mixed, None, shapely.Point(0, 0)]), skip=True)[0]
    assert shapely.area(found.shapes).tolist() == [2, 6, 15, 5] and shapely.is_valid(found.shapes).all()
    assert warned(found, "2 of its 6 rows", "row 4")


def test_geojson_in_metres_with_an_open_ring_takes_the_stated_system(tmp_path):
    shape = {"type": "Polygon", "coordinates": [box(500_000, 6_600_000, 500_010, 6_600_010)]}
    (path := tmp_path / "ward.geojson").write_text(json.dumps({"type": "Feature", "properties": {}, "geometry": shape}))
    assert read(path)[0].crs is None and shapely.area(read(path)[0].shapes) == [100]
    assert read(path, crs=UTM)[0].crs.equals(UTM)


def test_arcs_become_straight_edges(tmp_path):
    ring = struct.pack("<BII6d", 1, 8, 3, 0, 0, 20, 0, 0, 0)  # a whole circle, as a CircularString
    circle = np.array([struct.pack("<BII", 1, 10, 1) + ring], object)
    raw.write(str(path := tmp_path / "round.gpkg"), circle, [], [], geometry_type="Unknown", crs=UTM)
    assert shapely.area(read(path)[0].shapes) == pytest.approx([100 * np.pi], rel=0.01)


def test_the_layer_of_polygons_is_found_among_others(tmp_path):
    path = tmp_path / "town.gpkg"
    points((0, 0)).to_file(path, layer="sites")
    WARDS.to_file(path, layer="wards")
    assert read(path)[1] == ["Østby", "Å"]
    WARDS[:1].to_file(path, layer="lakes")
    with pytest.raises(InputError, match=r"several layers of polygons.*wards.*lakes"):
        read(path)
    WARDS[1:].to_file(path, layer="Districts")
    assert read(path)[1] == ["Å"]


@pytest.mark.parametrize(
    ("columns", "expected"),
    [
        ({"code": ["N1", "N2", "N3"], "district": ["a", "b", "c"]}, "abc"),
        ({"GID_2": ["x.1", "x.2", "x.3"], "NAME_0": "X", "NAME_1": ["p", "p", "q"], "NAME_2": ["a", "b", "c"]}, "abc"),
        ({"objtype": "Kommune", "kommunenavn": ["a", "a", "b"], "area": [1.5, 2, 3]}, "aab"),
        ({"name": None, "zone_id": [7, 8, 9], "population": [5, 6, 7]}, "789"),
        ({"area": [1.5, 2, 3]}, "012"),
    ],
)
def test_the_column_of_names_is_detected(columns, expected):
    assert read(polygons(*[box(0, 0, 1, 1)] * 3).assign(**columns))[1] == list(expected)


def test_names_that_merge_what_another_column_tells_apart_are_doubted():
    table = read(polygons(*[box(0, 0, 1, 1)] * 3, name=["a", "a", "b"], code=["N1", "N2", "N3"]))[0].table
    assert "'code'" in polygon_names(table, None, "--district-column")[1][0]
    assert polygon_names(table, "name", "--district-column")[1] == []


@pytest.mark.parametrize(
    ("source", "message"),
    [
        (points((0, 0)), "only points"),
        (roads([(0, 0), (5, 5)]), "only lines"),
        (pd.DataFrame({"name": ["a"]}), "has no shapes"),
        (
            pd.DataFrame({"wkt": ["POLYGON ((0 0, 1 0, 1 1, 0 0))", "POLYGON ((0 0, 1"]}),
            "row 1: the geometry is missing or damaged",
        ),
        (gpd.GeoSeries([shapely.box(0, 0, 1, np.inf)]), "damaged"),
        (gpd.GeoSeries([shapely.box(0, 0, 1, 1), None]), "row 1: .* --skip-unplaced"),
    ],
)
def test_what_is_no_polygon_is_refused(source, message):
    with pytest.raises(InputError, match=message):
        read(source)


def test_swapped_axes_are_named():
    swapped = WARDS.to_crs(4326).transform(lambda xy: xy[:, ::-1])
    with pytest.raises(InputError, match="swapped"):
        gp.Problem.from_points(points((0, 0), (20, 5)), sites_not_in=swapped)


@pytest.mark.skipif("GPU_PMEDIAN_DATA" not in os.environ, reason="needs the public data")
def test_norways_counties():
    folder = Path(os.environ["GPU_PMEDIAN_DATA"], "norway")
    counties = folder / "Fylker-M.geojson"
    problem = gp.Problem.from_points(folder / "pop_1km_2019_xy.csv", crs=UTM, districts=counties)
    assert warned(problem, "6.0% of the people, lie outside")
    some = problem.demand[::40]
    shapes = gpd.read_file(counties).to_crs(UTM)
    apart = shapely.distance(shapely.points(some[["x", "y"]])[:, None], shapes.make_valid().to_numpy())
    data = problem._data
    assert [data.districts.names[at] for at in data.demand.district[::40]] == shapes.name[apart.argmin(axis=1)].tolist()
