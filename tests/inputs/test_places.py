"""However a table of places was saved, it gives the clean file's result or a refusal that names the cause."""

import gzip
import logging
import zipfile

import geopandas as gpd
import numpy as np
import openpyxl
import pandas as pd
import pytest
import shapely

from gpu_pmedian import InputError
from gpu_pmedian.inputs.places.read import read_demand, read_places
from gpu_pmedian.inputs.tables import delimited

IDS = ["060750479.01", "9007199254740993", "São Tomé", "NA"]
XY = [[10.75, 59.9125], [10.8, 59.95], [10.6, 59.9], [10.7, 60.0]]
WEIGHTS = [1234.5, 950, 0, 1250000]
CLEAN = (
    "id,lon,lat,population\n060750479.01,10.75,59.9125,1234.5\n9007199254740993,10.8,59.95,950\n"
    "São Tomé,10.6,59.9,0\nNA,10.7,60.0,1250000\n"
)
GERMAN = (
    "id;lon;lat;population\n060750479.01;10,75;59,9125;1.234,5\n9007199254740993;10,8;59,95;950\n"
    "São Tomé;10,6;59,9;0\nNA;10,7;60;1.250.000\n"
)
FORMS = {
    "clean": CLEAN,
    "windows lines": CLEAN.replace("\n", "\r\n"),
    "old mac lines": CLEAN.replace("\n", "\r"),
    "no last line end": CLEAN.rstrip(),
    "tabs": CLEAN.replace(",", "\t"),
    "padded": CLEAN.replace(",", " , "),
    "quoted and padded": "".join('"' + line.replace(",", '", "') + '"\n' for line in CLEAN.splitlines()),
    "decimal commas": GERMAN,
    "spaced thousands": GERMAN.replace("1.234", "1\xa0234").replace("1.250.000", "1 250 000"),
    "quoted thousands": CLEAN.replace("1234.5", '"1,234.5"').replace("1250000", '"1,250,000"'),
    "separator line": "sep=;\n" + GERMAN,
    "titles": "People by area, 2020\n\nTable 3,,,\n" + CLEAN,
    "empty rows": CLEAN.replace("\n", "\n\n,,,\n"),
    "trailing separators": CLEAN.replace("\n", ",\n"),
    "comments": "# made by hand\n" + CLEAN.replace("NA,", "# checked\nNA,"),
    "units": CLEAN.replace("population\n", "population\n-,deg,deg,persons\n"),
    "total and note": CLEAN + "Total,,,1252184.5\n\nSource: the census\n",
    "capitals": CLEAN.replace("id,lon,lat,population", "ID,Longitude,LAT,Population"),
    "guarded zeros": CLEAN.replace("060750479.01", '="060750479.01"'),
}


def write(tmp_path, content, name="people.csv"):
    path = tmp_path / name
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    return path


def assert_clean(points):
    assert (list(points.ids), points.xy.tolist(), points.weights.tolist()) == (IDS, XY, WEIGHTS)
    assert points.crs.to_epsg() == 4326


def clean_frame():
    return gpd.GeoDataFrame({"id": IDS, "population": WEIGHTS}, geometry=shapely.points(XY), crs=4326)


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("block", [1 << 20, 100])
def test_every_form_of_csv_gives_the_same_points(tmp_path, monkeypatch, form, block):
    monkeypatch.setattr(delimited, "_BLOCK_BYTES", block)
    assert_clean(read_demand(write(tmp_path, FORMS[form])))


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252", "mac_roman"])
def test_encodings(tmp_path, encoding):
    points = read_demand(write(tmp_path, CLEAN.encode(encoding)))
    assert_clean(points)
    assert bool(points.warnings) == (not encoding.startswith("utf"))


@pytest.mark.parametrize(("name", "encoding"), [("Нижний Новгород", "cp1251"), ("Łódź Bałuty", "cp1250")])
def test_code_pages_of_other_languages(tmp_path, name, encoding):
    assert read_demand(write(tmp_path, f"id,x,y\n{name},1,2\n".encode(encoding))).ids[0] == name


def test_one_stray_byte_does_not_spoil_the_other_names(tmp_path):
    points = read_demand(write(tmp_path, "id,x,y\nSão Tomé Ås,1,2\n".encode() + b"b\xe9,3,4\n"))
    assert points.ids[0] == "São Tomé Ås"


def test_packed_csv(tmp_path):
    assert_clean(read_demand(write(tmp_path, gzip.compress(CLEAN.encode()), "people.csv.gz")))
    with zipfile.ZipFile(tmp_path / "people.zip", "w") as archive:
        archive.writestr("people.csv", CLEAN)
        archive.writestr("__MACOSX/._people.csv", "x")
    assert_clean(read_demand(tmp_path / "people.zip"))


def test_columns_are_found_by_name_and_reported(tmp_path, caplog):
    caplog.set_level(logging.INFO, "gpu_pmedian")
    points = read_demand(write(tmp_path, "jobs,lat,Demand,lon,zone_id\n1,59.9,7,10.7,08\n2,59.8,9,10.6,09\n"))
    assert (points.xy[0].tolist(), points.weights.tolist(), list(points.ids)) == ([10.7, 59.9], [7, 9], ["08", "09"])
    assert all(name in caplog.text for name in ("'zone_id'", "'lon'", "'lat'", "'Demand'"))


@pytest.mark.parametrize(
    ("content", "option", "weights"),
    [
        ("id,x,y,pop_2020,height\na,1,2,5,80\n", None, [5]),
        ("id,x,y,population,jobs\na,1,2,5,80\n", "JOBS", [80]),
        ("id,x,y,population\na,1,2,5\n", "none", [1]),
        ("x y population\n1 2  5\n3   4 6\n", None, [5, 6]),
        ('id,x,y,population\na,1,2,"1,234"\nb,1,2,950\n', None, [1234, 950]),
        ("id;x;y;population\na;1,5;2;1.234\nb;1;2;950\n", None, [1234, 950]),
        ("id;x;y;population\na;1.5;2;1.234\n", None, [1.234]),
        ("id,x,y,population\na,1,2,1'234\n", None, [1234]),
        ('id,wkt,population\na,"POLYGON ((0 0, 2 0, 2 2, 0 0))",4\n', None, [4]),
    ],
)
def test_weights(tmp_path, content, option, weights):
    assert read_demand(write(tmp_path, content), weight_column=option).weights.tolist() == weights


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("id,x,y\na,1,2\n", "counts once"),
        ("id,x,y,population\na,1,2,1.234\nb,1,2,950\n", "thousands"),
        ("lon,lat,weight\n10,60,1\n10.1,60,1\n10,60.1,1\n0,0,1\n", "no real position"),
    ],
)
def test_warnings(tmp_path, content, message):
    assert message in read_demand(write(tmp_path, content)).warnings[0]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("id,x,y,population,demand\na,1,2,3,4\n", "'population', 'demand'.*--weight-column"),
        ("id,x,y,pop2010,pop2020\na,1,2,3,4\n", "'pop2010', 'pop2020'"),
        ("id,x,y,height\na,1,2,3\n", "--weight-column one of 'height'"),
        ("Title\n\nid,x,y,weight\na,1,2,3\n\nb,1,2,-4\n", "row 6, column 'weight': '-4' is a negative"),
        ("id,x,y,weight\na,1,2,3\nb,1,2,\n", "row 3, column 'weight': an empty cell"),
        ("id,x,y,weight\na,1,2,many\nb,1,2,3\n", "row 2, column 'weight': 'many'"),
        ("id,x,y,weight\na,1,2,3\nb,1\n", "row 3, column 'y'"),
        ("id,x,y,weight\na,1,2,0\n", "every weight"),
        ("id,x,y,weight\na,1,2,3\nb,1,2,1,234\nc,1,2,3\n", "row 3: there are 5 cells"),
        ("id;x;y;weight\na;1;2;1.234\nb;1;2;950\n", "three decimals or a thousands separator"),
        ("id;x;y;weight\na;1;2;1,5\nb;1;2;2.5\nc;1;2;3,5\n", "row 3.*another decimal mark"),
        ('x,y,weight,note\n1,2,3,"open\n4,5,6,fine\n', "row 2: an open quote"),
        ("id,weight\na,1\n", "no coordinates"),
        ("from_x,from_y,to_x,to_y\n1,2,3,4\n", "several pairs"),
        ("1,2,3\n4,5,6\n", "no header"),
        ("id,x,y,weight\n", "no rows"),
        ("", "is empty"),
        ("id,lon,lat\na,37.7,-122.4\n", "row 2.*swapped"),
        ("id,lon,lat\na,10,60\nb,10.1,60\nc,10,60.1\nd,60.05,10.05\n", "swapped.*'d'"),
        ("id,lon,lat\na,597000,6643000\n", "--crs"),
    ],
)
def test_refusals_name_the_file_and_the_cause(tmp_path, content, message):
    with pytest.raises(InputError, match=f"people.csv.*{message}"):
        read_demand(write(tmp_path, content))


def test_crs_is_for_coordinates_that_carry_none(tmp_path):
    assert read_demand(write(tmp_path, CLEAN), crs="EPSG:25833").crs.to_epsg() == 4326
    projected = write(tmp_path, "x,y,weight\n262000,6650000,1\n")
    assert read_demand(projected).crs is None
    assert read_demand(projected, crs="EPSG:25833").crs.to_epsg() == 25833
    with pytest.raises(InputError, match="not a known coordinate system"):
        read_demand(projected, crs="Oslo")
    degrees = write(tmp_path, "x,y,weight\n10.7,59.9,1\n10.8,59.8,1\n")
    assert "looks like degrees" in read_demand(degrees, crs=25833).warnings[0]


@pytest.mark.parametrize("block", [1 << 20, 1])
def test_a_cell_of_several_lines(tmp_path, monkeypatch, block):
    monkeypatch.setattr(delimited, "_BLOCK_BYTES", block)
    points = read_places(write(tmp_path, 'x,y,name\n1,2,Mill\n3,4,"Old\nFarm"\n5,6,5" Road\n'))
    assert list(points.ids) == ["Mill", "Old\nFarm", '5" Road']


def test_a_place_called_total_is_kept(tmp_path):
    assert list(read_places(write(tmp_path, "name,x,y\nShell,1,2\nEsso,5,3\nTotal,4,9\n")).ids)[-1] == "Total"


def test_candidates_get_distinct_ids(tmp_path):
    points = read_places(write(tmp_path, "name,x,y\nClinic,1,2\nClinic,1,2\nClinic,3,4\nClinic (2),5,6\n"))
    assert list(points.ids) == ["Clinic", "Clinic (3)", "Clinic (2)"]
    assert points.xy.tolist() == [[1, 2], [3, 4], [5, 6]]


def test_workbook_with_a_title_a_cover_sheet_and_formatted_ids(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["About this file"])
    sheet = book.create_sheet("People")
    for row in (["People by area"], [], [None, "ID", "Lon", "Lat", "Population"]):
        sheet.append(row)
    for name, xy, weight in zip([60750479.01, *IDS[1:]], XY, WEIGHTS, strict=True):
        sheet.append([None, name, *xy, weight])
    sheet["B4"].number_format = "000000000.00"
    book.save(tmp_path / "people.xlsx")
    assert_clean(read_demand(tmp_path / "people.xlsx"))
    book.copy_worksheet(sheet)
    book.save(tmp_path / "people.xlsx")
    with pytest.raises(InputError, match=r"--demand-layer: 'People', 'People Copy'"):
        read_demand(tmp_path / "people.xlsx")
    assert_clean(read_demand(tmp_path / "people.xlsx", layer="people"))


@pytest.mark.parametrize("name", ["a.gpkg", "a.geojson", "a.shp", "a.shp.zip", "a.parquet", "arrow.parquet", "frame"])
def test_gis_formats(tmp_path, name):
    frame, path = clean_frame(), tmp_path / name
    if name.endswith("parquet"):
        frame.to_parquet(path, geometry_encoding="geoarrow" if "arrow" in name else "WKB")
    elif name != "frame":
        frame.to_file(path)
    assert_clean(read_demand(frame if name == "frame" else path))


def test_shapefile_in_a_zipped_folder_without_its_encoding(tmp_path):
    clean_frame().to_file(tmp_path / "a.shp", encoding="cp1252")
    assert {path.suffix for path in read_demand(tmp_path / "a.shp").files} >= {".shp", ".dbf", ".prj"}
    with zipfile.ZipFile(tmp_path / "all.zip", "w") as archive:
        for suffix in ("shp", "shx", "dbf", "prj"):
            archive.write(tmp_path / f"a.{suffix}", f"export/a.{suffix}")
    assert_clean(read_demand(tmp_path / "all.zip"))


def test_layers_are_chosen_by_shape_and_never_guessed(tmp_path):
    path = tmp_path / "all.gpkg"
    gpd.GeoDataFrame(geometry=[shapely.LineString(XY)], crs=4326).to_file(path, layer="roads")
    clean_frame().to_file(path, layer="people")
    assert_clean(read_demand(path))
    clean_frame().to_file(path, layer="jobs")
    with pytest.raises(InputError, match=r"--demand-layer: .*jobs"):
        read_demand(path)
    with pytest.raises(InputError, match="row 1 is a line"):
        read_demand(path, layer="roads")


def test_each_polygon_gives_a_point_inside_it():
    ring = shapely.box(0, 0, 10, 10).difference(shapely.box(1, 1, 9, 9))
    points = read_demand(gpd.GeoDataFrame({"weight": [1, 2]}, geometry=[ring, shapely.box(20, 0, 24, 2)]))
    assert shapely.contains_xy(ring, *points.xy[0])
    assert points.xy[1].tolist() == [22, 1]
    with pytest.raises(InputError, match="row 1: the geometry is missing"):
        read_demand(gpd.GeoDataFrame({"weight": [1, 2]}, geometry=[ring, shapely.Point()]))


def test_frames_keep_their_index_and_whole_numbers():
    frame = pd.DataFrame({"x": [1, 2], "y": [3, 4], "weight": [5, 6]}, index=[2**63 - 1, 7])
    assert list(read_demand(frame).ids) == [str(2**63 - 1), "7"]
    assert list(read_demand(frame.assign(id=[3.0, 4.0])).ids) == ["3", "4"]
    assert read_demand(frame.to_numpy()).weights.tolist() == [5, 6]


def write_raster(path, cells, **profile):
    rasterio = pytest.importorskip("rasterio")
    grid = rasterio.Affine(100, 0, 500_000, 0, -100, 6_600_000)
    shape = {"count": 1, "height": cells.shape[0], "width": cells.shape[1], "dtype": cells.dtype}
    with rasterio.open(path, "w", "GTiff", crs="EPSG:25833", transform=grid, **shape, **profile) as file:
        file.write(cells, 1)
    return path


def test_raster_cells_with_people_become_points(tmp_path):
    cells = np.array([[0, 2.5, -200], [np.nan, 0, 4]], np.float32)
    points = read_demand(write_raster(tmp_path / "a.tif", cells, nodata=-200))
    assert points.xy.tolist() == [[500_150, 6_599_950], [500_250, 6_599_850]]
    assert (list(points.ids), points.weights.tolist(), points.crs.to_epsg()) == (["r0c1", "r1c2"], [2.5, 4], 25833)
    with pytest.raises(InputError, match=r"row 0, column 2: -200.*no-data"):
        read_demand(write_raster(tmp_path / "b.tif", cells))
