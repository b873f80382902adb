"""Oversized and damaged files are refused in a sentence, before they use up memory."""

import gzip
import io
import os
import random
import subprocess
import sys
import zipfile

import numpy as np
import pandas as pd
import pytest

import gpu_pmedian as gp
from gpu_pmedian.assemble.sites import resolve_sites
from gpu_pmedian.inputs import limits

UNDER_A_CAP = """
import resource, sys
import pandas, psutil
import gpu_pmedian as gp, gpu_pmedian.assemble.matrix, gpu_pmedian.assemble.points, gpu_pmedian.assemble.instances
cap = psutil.Process().memory_info().data + (1500 << 20)
resource.setrlimit(resource.RLIMIT_DATA, (cap, cap))
for kind, path in zip(sys.argv[1::2], sys.argv[2::2]):
    try:
        getattr(gp.Problem, "from_" + kind)(path)
    except gp.InputError as error:
        print(error)
"""


@pytest.mark.skipif(sys.platform != "linux", reason="needs Linux's limit on a process's data")
def test_huge_inputs_are_refused_under_a_memory_cap(tmp_path):
    (tmp_path / "packed.csv.gz").write_bytes(gzip.compress(b"1,2,3\n" * (1 << 20)) * 1000)
    (tmp_path / "line.csv").write_bytes(b"x," * (20 << 20))
    (tmp_path / "blank.csv").write_text(",".join(f"c{column}" for column in range(5000)) + "\n" * 500_000)
    (tmp_path / "nodes.txt").write_text("900000000 1 5\n1 2 3\n")
    with (tmp_path / "sparse.csv").open("wb") as file:
        file.truncate(limits.TABLE_BYTES + 1)
    with (tmp_path / "shape.npy").open("wb") as file:
        np.lib.format.write_array_header_1_0(file, {"descr": "<f8", "fortran_order": False, "shape": (10**6, 10**6)})
    cases = [
        ("points", "packed.csv.gz", "unpacks to more than"),
        ("points", "line.csv", "in one line"),
        ("matrix", "blank.csv", "no rows"),
        ("orlib", "nodes.txt", "over the limit"),
        ("points", "sparse.csv", "over the limit"),
        ("matrix", "shape.npy", "cannot be read"),
    ]
    arguments = [part for kind, name, _ in cases for part in (kind, name)]
    run = subprocess.run([sys.executable, "-c", UNDER_A_CAP, *arguments], cwd=tmp_path, capture_output=True, text=True)
    assert run.returncode == 0, run.stderr
    for line, (_, name, message) in zip(run.stdout.splitlines(), cases, strict=True):
        assert name in line and message in line


def test_an_archive_is_measured_before_it_is_unpacked(tmp_path, monkeypatch):
    monkeypatch.setattr(limits, "_ANY_RATIO_BYTES", 1000)
    with zipfile.ZipFile(tmp_path / "a.zip", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("a.shp", bytes(1 << 22))
    with pytest.raises(gp.InputError, match="unpacks to more than"):
        gp.Problem.from_points(tmp_path / "a.zip")


def test_a_file_that_only_refers_to_another_is_not_followed(tmp_path):
    (tmp_path / "other.csv").write_text("x,y\n1,2\n")
    layer = f"<OGRVRTLayer name='other'><SrcDataSource>{tmp_path / 'other.csv'}</SrcDataSource></OGRVRTLayer>"
    (tmp_path / "a.gml").write_text(f"<OGRVRTDataSource>{layer}</OGRVRTDataSource>")
    with pytest.raises(gp.InputError, match="refers to data elsewhere"):
        gp.Problem.from_points(tmp_path / "a.gml")


def saved(write):
    write(buffer := io.BytesIO())
    return buffer.getvalue()


def read_sites(path):
    problem = gp.Problem.from_points(pd.DataFrame({"id": ["a", "b"], "lon": [10.5, 10.6], "lat": [59.5, 59.6]}))
    return gp.Problem(resolve_sites(problem._data, path, existing=True)[0])


def read_weights(path):
    return gp.Problem.from_matrix(pd.DataFrame(np.eye(2), ["a", "b"]), demand=path)


def read_with_demand(path):
    return gp.Problem.from_matrix(path, demand=pd.DataFrame({"id": ["a", "b"], "lon": 10, "lat": [59, 60], "pop": 1}))


def read_sheet(path):
    """Damage to a packed workbook only ever breaks its checksum."""
    xml = b'<worksheet xmlns="http://schemas.openxmlformats.org/spreadsheetml/2006/main">%s</worksheet>'
    with (
        zipfile.ZipFile(io.BytesIO(SEEDS["people.xlsx"][1])) as old,
        zipfile.ZipFile(path.with_suffix(".xlsx"), "w") as new,
    ):
        for name in old.namelist():
            new.writestr(name, xml % path.read_bytes() if name.endswith("sheet1.xml") else old.read(name))
    return gp.Problem.from_matrix(path.with_suffix(".xlsx"))


SHEET = (
    b'<sheetData><row r="1"><c r="A1"><v>5</v></c><c r="B1"><v>7</v></c></row><row r="2"><c r="A2"><f>1</f><v>1</v></c>'
    b'</row></sheetData><mergeCells><mergeCell ref="A2:B2"/></mergeCells>'
)
ARCGIS = (
    b"Name,OriginID,DestinationID,Rank,Total_Time,Shape_Length\na - A,1,1,1,4,9\na - B,1,2,3,9,3\na - C,1,3,2,5,1\n"
    b"b - A,2,1,3,8,2\nb - B,2,2,1,1,7\nb - C,2,3,2,6,5\n"
)
HELPERS = (
    b"id,A,B,C,Min,q,pop\na,4,19,31,4,54,90\nb,7,12,26,7,45,12\nc,18,5,17,5,40,34\nd,29,16,6,6,51,7\n"
    b"e,33,21,9,9,63,61\nTotal,91,73,89,31,253,204\n"
)
TABLE = b'{"code":"Ok","durations":[[1.5,null],[3,4]],"sources":[{"location":[10,59]},{"location":[10,60]}]}'
PEOPLE = b'Title\nid,lon,lat,population,existing\na,10.5,59.5,"1,200",Y\nb,10.6,59.6,3,N\n'
FRAME = pd.DataFrame({"id": ["a", "b"], "x": [1.5, 2], "y": [3, 4], "weight": [5, 6]})
SEEDS = {
    "people.csv": (gp.Problem.from_points, PEOPLE),
    "shapes.csv": (gp.Problem.from_points, b"id;wkt;pop\na;POINT (1 2);1,5\nb;POLYGON ((0 0, 2 0, 2 2, 0 0));2\n"),
    "people.xlsx": (gp.Problem.from_points, saved(FRAME.to_excel)),
    "people.parquet": (gp.Problem.from_points, saved(FRAME.to_parquet)),
    "weights.csv": (read_weights, b"area,demand\na,1\nb,2\n"),
    "wide.csv": (gp.Problem.from_matrix, b"id,A,B,weight\na,1.5,,1\nb,9999,4,2\n"),
    "bare.csv": (gp.Problem.from_matrix, b"0,1,2\n1,0,1\n2,1,0\n"),
    "long.csv": (gp.Problem.from_matrix, b"origin,site,cost,demand\na,A,1,5\na,B,2,5\nb,A,3,6\n"),
    "arcgis.csv": (read_with_demand, ARCGIS),
    "helpers.csv": (gp.Problem.from_matrix, HELPERS),
    "triangle.csv": (gp.Problem.from_matrix, b"town,a,b,c,d\na,-,,,\nb,3,-,,\nc,9,6,-,\nd,14,11,7,-\n"),
    "pairs.csv": (gp.Problem.from_matrix, b"a,b,0:04:00\na,c,PT5M\nA,d,1 h 2 min\nb,c,4:30\nb,d,1 days 0:00:01\n"),
    "table.json": (read_with_demand, TABLE),
    "inspire.csv": (
        gp.Problem.from_points,
        b"id,T,M,F\nCRS3035RES100mN2689000E4337000,8,3,5\nCRS3035RES1kmN2E4,9,5,4\n",
    ),
    "geostat.csv": (gp.Problem.from_points, b"GRD_ID,TOT_P\n1kmN2689E4337,8\n100mN26890E43380,2\n"),
    "ssb.csv": (gp.Problem.from_points, b"SSBID0250M;pop\n22600006650000;9\n22602506650250;1\n"),
    "h3.csv": (gp.Problem.from_points, b"h3,n\n8809993b03fffff,1\n8809993b11fffff,2\n"),
    "sheet.xml": (read_sheet, SHEET),
    "wide.parquet": (gp.Problem.from_matrix, saved(FRAME.set_index("id").to_parquet)),
    "costs.npy": (gp.Problem.from_matrix, saved(lambda file: np.save(file, np.eye(2)))),
    "pmed.txt": (gp.Problem.from_orlib, b"3 2 1\n1 2 5\n2 3 7\n"),
    "points.tsp": (gp.Problem.from_tsplib, b"DIMENSION: 2\nNODE_COORD_SECTION\n1 0 0\n2 3 4\nEOF\n"),
    "sites.csv": (read_sites, PEOPLE),
    "result.json": (read_sites, b'{"crs": "EPSG:4326", "sites": [{"id": "a", "x": 10.5, "y": 59.5}]}'),
}
SPLINTERS = [
    *(bytes([byte]) for byte in b"\",;\t\n\r .-#'09[{\0\xff"),
    *(b"\n\n", b",,", b"nan", b"inf", b"1e999", b"1e300", b"\xef\xbb\xbf", b"\xc2\xa0", b"Total", b"null", b"id"),
]


def mutated(content, rng):
    content = bytearray(content)
    for _ in range(rng.randint(1, 7)):
        at = rng.randrange(len(content) + 1)
        new = rng.choice([b"", rng.choice(SPLINTERS), rng.choice(SPLINTERS), content[rng.randint(0, at) : at]])
        same_size = len(content) > 500  # shifting a binary format only ever breaks its index
        content[at : at + (len(new[:4]) if same_size else rng.choice([0, 0, 1, 2, 9, 99]))] = new[
            : 4 if same_size else 99
        ]
    return bytes(content)


def assert_read_or_refused(name, content, folder):
    (folder / name).write_bytes(content)
    try:
        data = SEEDS[name][0](folder / name)._data
    except gp.InputError as error:
        assert str(error).endswith(".")
        return
    assert len(data.demand.ids) == len(data.weights) == len(data.rows)
    assert (data.weights >= 0).all() and 0 < data.weights.sum() < np.inf
    assert len(set(data.candidates.ids)) == data.source.shape[1] > 0
    assert np.isfinite(data.source.cost_bound)


@pytest.mark.filterwarnings("error::RuntimeWarning")
@pytest.mark.parametrize("name", SEEDS)
def test_damaged_files_are_read_or_refused(tmp_path, name):
    """Set GPU_PMEDIAN_FUZZ to the number of rounds for a longer search."""
    rng = random.Random(name)
    for _ in range(int(os.environ.get("GPU_PMEDIAN_FUZZ", 40))):
        assert_read_or_refused(name, mutated(SEEDS[name][1], rng), tmp_path)
