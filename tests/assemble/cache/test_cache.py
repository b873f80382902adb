"""A run from the cache equals one without it, whatever happened to the files and to the folder in between."""

import logging
import os
import shutil
import sqlite3
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing

import numpy as np
import pytest
from pyproj import CRS

from gpu_pmedian import InputError, Problem
from gpu_pmedian.assemble.cache import encoding, folder, steps
from gpu_pmedian.assemble.load import load
from gpu_pmedian.inputs.roads import read
from gpu_pmedian.options.inputs import RoadInput
from tests.road_cases import ORIGIN, UTM, costs, points, roads

PARTS = {"places", "network", "homes", "candidates", "bar_through_traffic", "reduce_graph", "build_hierarchy"}


def town(length=900):
    """A loop with a one-way street, a lane for residents, a footway, an island and a scrap that is dropped."""
    lines = [
        [(0, 0), (length, 0)],
        [(length, 0), (900, 700), (0, 700)],
        [(0, 700), (0, 0)],
        [(0, 700), (-600, 900)],
        [(0, 0), (-90, -90)],
        [(4000, 0), (4600, 0)],
        [(300, 300), (350, 300)],
    ]
    return roads(
        *lines,
        highway=["primary", "residential", "residential", "service", "footway", "residential", "service"],
        oneway=["no", "yes", "no", "no", "no", "no", "no"],
        access=[None, None, None, "destination", None, None, None],
        name=["Høy gate", "Bakken", None, "Stien", None, "Øya", None],
    )


def people(east=400):
    return points((east, 40), (880, 650), (-580, 880), (4100, 10), (320, 310)).assign(beds=[1, 2, 3, 4, 5.5])


@pytest.fixture
def here(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    town().to_file("roads.gpkg")
    people().to_file("people.gpkg")
    return tmp_path


def account(source="roads.gpkg", demand="people.gpkg", **options):
    """All that a user can learn of a problem."""
    data = load(RoadInput(source, demand, **{"weight_column": "population", **options}))
    arrays = [costs(data), data.weights, data.access_metres, data.moved, data.candidates.xy, data.roads.segments]
    arrays += [data.demand.ids, data.candidates.ids, *(level.candidates for level in data.levels.values())]
    names = data.name_sites(np.arange(len(data.candidates.ids)))
    texts = [data.warnings, data.reading, data.islands, data.files, data.counts, data.crs, data.unit, names]
    return [*((array.dtype, array.tolist()) for array in arrays), *texts]


@pytest.fixture
def made(monkeypatch):
    """The parts that were made, and not recalled."""
    parts, write = [], folder.Folder.write
    monkeypatch.setattr(
        folder.Folder, "write", lambda self, part, *rest: (parts.append(part), write(self, part, *rest))
    )
    return parts


def check(made, *files, **options):
    """Hold a run with the cache to one without, and return the parts that it had to make."""
    made.clear()
    assert account(*files, cache="cache", **options) == account(*files, **options)
    return set(made)


def test_each_option_gets_its_own_result_and_a_second_run_makes_nothing(here, made):
    assert check(made) == PARTS
    points((10, 10), (4500, 5)).to_file("sites.gpkg")
    for options in [
        {},
        {"cost": "time"},
        {"cost": "time", "speeds": {"primary": 10}},
        {"mode": "walk"},
        {"direction": "from-site"},
        {"ignore_oneway": True},
        {"where": "highway <> 'service'"},
        {"sites_where": "highway = 'primary'"},
        {"class_order": "residential,primary"},
        {"join_ends": 400},
        {"snap": "node"},
        {"islands": "none"},
        {"grid": 5000},
        {"level": 0},
        {"candidates": "all"},
        {"candidates": "sites.gpkg"},
        {"weight_column": "beds"},
    ]:
        check(made, **options)
        assert not check(made, **options), options


def test_only_what_depends_on_a_change_is_made_again(here, made):
    check(made)
    assert check(made, grid=5000) <= PARTS - {"places", "network", "homes"}
    people(east=700).to_file("people.gpkg")
    assert check(made) == PARTS - {"network"}
    os.utime("roads.gpkg", (0, 0))
    assert not check(made)
    (here / "moved").mkdir()
    shutil.copy("roads.gpkg", "moved")
    assert check(made, here / "moved" / "roads.gpkg") == {"homes", "candidates"}  # whose warnings name the file


def test_a_change_counts_although_size_and_date_are_the_same(here, made):
    town().to_file("roads.shp")
    check(made, "roads.shp")
    before = os.stat("roads.shp")
    town(length=950).to_file("roads.shp")
    os.utime("roads.shp", ns=(before.st_atime_ns, before.st_mtime_ns))
    assert os.stat("roads.shp").st_size == before.st_size
    assert "network" in check(made, "roads.shp")


def test_a_shapefile_s_side_files_count_and_so_does_the_system_that_it_borrows(here, made):
    town().to_file("roads.shp")
    check(made, "roads.shp")
    (here / "roads.dbf").write_bytes((here / "roads.dbf").read_bytes().replace(b"yes", b"no "))
    assert "network" in check(made, "roads.shp")
    (here / "roads.prj").write_text(CRS(32633).to_wkt("WKT1_ESRI"))
    assert "network" in check(made, "roads.shp")
    (here / "roads.prj").unlink()
    assert "network" in check(made, "roads.shp")
    people().set_crs(32633, allow_override=True).to_file("people.gpkg")
    assert "network" in check(made, "roads.shp")
    assert not check(made, "roads.shp")


def test_the_nodes_of_gmns_count(here, made):
    (here / "link.csv").write_text("link_id,from_node_id,to_node_id,directed\n1,1,2,false\n")
    for east in 900, 800:
        x, y = ORIGIN
        (here / "node.csv").write_text(f"node_id,x_coord,y_coord\n1,{x},{y}\n2,{x + east},{y}\n")
        assert "network" in check(made, "link.csv", crs=UTM)
        assert not check(made, "link.csv", crs=UTM)


def test_an_edit_that_is_still_in_a_geopackage_s_log_counts(here):
    with closing(sqlite3.connect("roads.gpkg", isolation_level=None)) as editor:
        editor.execute("PRAGMA journal_mode = WAL")
    before = account(cache="cache")
    # In another process, since closing a file drops all of this one's locks on it.
    edit = "import os, sqlite3; d = sqlite3.connect('roads.gpkg'); d.execute('DELETE FROM roads WHERE fid = 6'); "
    content = (here / "roads.gpkg").read_bytes()
    subprocess.run([sys.executable, "-c", edit + "d.commit(); os._exit(0)"], check=True)
    assert (here / "roads.gpkg").read_bytes() == content
    assert before != account(cache="cache") == account()


def test_a_file_that_changes_while_it_is_read_is_not_kept(here, made, monkeypatch):
    original, read_roads = (here / "roads.gpkg").read_bytes(), read.read_roads
    with monkeypatch.context() as patch:
        patch.setattr(read, "read_roads", lambda *given: (town(950).to_file("roads.gpkg"), read_roads(*given))[1])
        account(cache="cache")
    (here / "roads.gpkg").write_bytes(original)
    assert check(made) >= {"network", "homes"}


def test_frames_are_read_each_time_and_the_later_steps_recalled(here, made):
    assert check(made, town(), people()) == PARTS - {"places", "network"}
    assert not check(made, town(), people())
    assert "homes" in check(made, town(950), people())


def test_other_rules_and_another_format_start_afresh(here, made, monkeypatch):
    check(made)
    monkeypatch.setattr(encoding, "_FIRST_LINE", encoding.SIGNATURE + b"2\n")
    assert check(made) == PARTS
    monkeypatch.setattr(steps, "rules", lambda: ["others"])
    assert check(made) == PARTS


@pytest.mark.parametrize("seed", range(6))
def test_damaged_files_are_replaced(here, made, seed):
    check(made)
    rng, files = np.random.default_rng(seed), sorted((here / "cache").iterdir())
    for file, other in zip(files, [file.read_bytes() for file in np.roll(files, 1)], strict=True):
        content = bytearray(file.read_bytes())
        content[rng.integers(len(content)) if seed else -20] ^= 1
        file.write_bytes([content, content, content, content[: len(content) // 2], b"", other][seed])
    assert check(made) == PARTS
    assert not check(made)


def test_a_folder_that_cannot_be_written_earns_one_warning_outside_the_result(here, caplog):
    assert account(cache="roads.gpkg/cache") == account()
    assert ["cannot be written" in own.message for own in caplog.records if own.levelno > logging.INFO] == [True]


@pytest.mark.parametrize("cache", ["roads.gpkg", "", True])
def test_what_is_no_folder_is_refused(here, cache):
    with pytest.raises(InputError, match=r"cache.*folder"):
        Problem.from_roads("roads.gpkg", "people.gpkg", cache=cache)


def test_runs_may_write_at_once(here, made):
    expected = account()
    with ThreadPoolExecutor(4) as pool:
        assert list(pool.map(lambda _: account(cache="cache"), range(4))) == [expected] * 4
    assert not check(made)
    assert len(os.listdir("cache")) == len(PARTS)


def test_only_its_own_old_files_are_removed(here, made, monkeypatch):
    check(made)
    old = set((here / "cache").iterdir())
    foreign = {here / "cache" / name for name in ("notes.txt", f"network-{'0' * 32}.gpmcache")}
    abandoned = here / "cache" / f"homes-{'0' * 32}.{'0' * 16}.gpmcache"
    for path in *foreign, abandoned:
        path.write_bytes(b"mine" if path in foreign else encoding.SIGNATURE)
        os.utime(path, (0, 0))
    monkeypatch.setattr(folder, "MOST_BYTES", 0)
    check(made, cost="time")
    left = set((here / "cache").iterdir())
    assert foreign <= left and not abandoned.exists()
    assert [path.name.partition("-")[0] for path in old & left] == ["places"]
    assert not check(made, cost="time")


def test_further_columns_are_read_when_asked_for(here):
    for _ in range(2):
        numbers = load(RoadInput("roads.gpkg", "people.gpkg", cache="cache")).demand.numbers
        assert numbers("beds", "--load-column").tolist() == [1, 2, 3, 4, 5.5]
    people(east=700).to_file("people.gpkg")
    with pytest.raises(InputError, match="was changed"):
        numbers("beds", "--load-column")


def test_notes_that_python_reworded_reach_the_command_with_flags(here, made):
    town()[["geometry"]].to_file("roads.gpkg")
    Problem.from_roads("roads.gpkg", "people.gpkg", cache=here / "cache")
    assert "network" not in check(made)
    assert "--class-column" in str(account(cache="cache"))


def test_a_run_from_the_cache_imports_no_reader(here):
    account(cache="cache")
    script = (
        "import sys, gpu_pmedian\n"
        "gpu_pmedian.Problem.from_roads('roads.gpkg', 'people.gpkg', weight_column='population', cache='cache')\n"
        "print(*{'pandas', 'pyarrow', 'pyogrio', 'shapely', 'scipy.spatial', 'scipy.sparse'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", script], text=True).split() == []
