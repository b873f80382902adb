"""Straight-line problems, and the sites that users name."""

import json

import geopandas as gpd
import numpy as np
import pandas as pd
import pyproj
import pytest
import shapely

import gpu_pmedian as gp
from gpu_pmedian.assemble.sites import resolve_sites
from gpu_pmedian.outputs.text import write_csv

PEOPLE = pd.DataFrame({"id": ["=a", "b, c", "007"], "lon": [10.7, 10.8, 10.9], "lat": [59.9, 60, 59.95], "weight": 1})
SITE = gpd.GeoDataFrame({"name": ["clinic"]}, geometry=[shapely.Point(10.75, 59.92)], crs=4326)
TO_SITE = sum(pyproj.Geod(ellps="WGS84").inv(PEOPLE.lon, PEOPLE.lat, [10.75] * 3, [59.92] * 3)[2])


def located(frame, crs):
    return gpd.GeoDataFrame(frame[["id", "weight"]], geometry=shapely.points(frame.lon, frame.lat), crs=4326).to_crs(
        crs
    )


def named(problem, spec, **options):
    data, positions = resolve_sites(problem._data, spec, **options)
    return list(data.candidates.ids[positions])


@pytest.mark.parametrize("crs", [4326, 3857, 25832, "+proj=utm +zone=32 +datum=WGS84 +units=us-ft"])
def test_costs_are_metres_in_any_system(crs):
    problem = gp.Problem.from_points(located(PEOPLE, crs), SITE.to_crs(25833))
    assert gp.evaluate(problem, ["clinic"]).objective == pytest.approx(TO_SITE, rel=1e-3)


def test_plain_coordinates_lie_on_a_plane():
    problem = gp.Problem.from_points([[0, 0, 2], [3, 4, 1]])
    assert (gp.evaluate(problem, [1]).objective, problem._data.unit) == (10, None)
    assert "EPSG:4326" in gp.Problem.from_points(PEOPLE.rename(columns={"lon": "x", "lat": "y"})).warnings[0]


@pytest.mark.parametrize(
    ("people", "site", "message"),
    [
        (PEOPLE, {"lon": [59.92], "lat": [10.75]}, "swapped"),
        (located(PEOPLE, 25832), {"lon": [59.92], "lat": [10.75]}, "swapped"),
        (located(PEOPLE, 25832), {"x": [6_644_000], "y": [598_000]}, "swapped"),
        (located(PEOPLE, 25832), {"x": [10.75], "y": [59.92]}, "does not overlap.*crs="),
        (PEOPLE, {"x": [598_000], "y": [6_644_000]}, "does not overlap.*crs="),
        (PEOPLE, {"lon": [-10.75], "lat": [59.92]}, "does not overlap"),
    ],
)
def test_swapped_or_mismatched_coordinates_are_refused(people, site, message):
    with pytest.raises(gp.InputError, match=message):
        gp.Problem.from_points(people, pd.DataFrame(site))
    with pytest.raises(gp.InputError, match=message):
        gp.evaluate(gp.Problem.from_points(people), pd.DataFrame(site))


def test_one_distant_candidate_earns_a_warning():
    sites = pd.DataFrame({"id": ["near", "close", "Bergen"], "lon": [10.7, 10.8, 5.3], "lat": [59.9, 59.9, 60.4]})
    assert "'Bergen'" in gp.Problem.from_points(PEOPLE, sites).warnings[0]


def test_sites_as_ids(tmp_path):
    problem = gp.Problem.from_points(PEOPLE)
    assert named(problem, "007, =a,007") == ["007", "=a"]
    assert named(problem, "b, c") == named(problem, '"b, c"') == named(problem, ["b, c"]) == ["b, c"]
    for content in ("007\n=a\n", "id\n007\n'=a\n", "007,=a", "site,beds\n007,3\n=a,4\n"):
        (tmp_path / "sites.csv").write_text(content)
        assert named(problem, str(tmp_path / "sites.csv")) == ["007", "=a"]
    for spec, message in (("007,z", "no candidate has the id 'z'"), ("gone.csv", "does not exist"), ("", "No site")):
        with pytest.raises(gp.InputError, match=message):
            named(problem, spec)


def test_sites_as_points_become_candidates_whatever_their_ids():
    problem = gp.Problem.from_points(PEOPLE)
    assert gp.evaluate(problem, SITE.to_crs(3857)).objective == pytest.approx(TO_SITE, rel=1e-5)
    assert named(problem, SITE.assign(name="007")) == ["007 (2)"]
    assert len(problem.candidates) == 3


def test_our_own_results_name_all_their_sites(tmp_path):
    problem = gp.Problem.from_points(PEOPLE)
    sites = gp.evaluate(problem, ["=a", "007"]).sites.assign(existing=[True, False])
    write_csv(sites, tmp_path / "sites.csv")
    result = {"format_version": 1, "crs": "EPSG:4326", "sites": sites.to_dict("records")}
    (tmp_path / "result.json").write_text(json.dumps(result))
    for spec in (tmp_path / "sites.csv", tmp_path / "result.json", sites):
        assert named(problem, spec, existing=True) == ["=a", "007"]


def test_a_column_called_existing_chooses_the_rows_that_stay_open():
    problem = gp.Problem.from_matrix(pd.DataFrame(np.eye(3), columns=["A", "B", "C"]))
    sites = gpd.GeoDataFrame({"site": list("ABC"), "existing": list("YNY")}, geometry=[SITE.geometry[0]] * 3)
    assert named(problem, sites, existing=True) == ["A", "C"]
    assert named(problem, sites) == ["A", "B", "C"]
    assert "All 3 sites" in resolve_sites(problem._data, sites)[0].warnings[-1]
    for marks, message in (("NNN", "marks no site"), ("YN?", "neither yes nor no")):
        with pytest.raises(gp.InputError, match=message):
            named(problem, sites.assign(existing=list(marks)), existing=True)
