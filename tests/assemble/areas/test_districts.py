import numpy as np
import pandas as pd
import pytest
import shapely

import gpu_pmedian as gp
from gpu_pmedian.base.errors import InputError
from gpu_pmedian.inputs.places import attributes
from tests.area_cases import box, distances, local, metres_outside, places, polygons, town
from tests.road_cases import ORIGIN, UTM, roads, warned

RINGS = [[(0, 0), (3000, 0), (0, 3000)], [(3000, 0), (3000, 3000), (0, 3000)], box(3500, 2000, 3700, 3700)]
NAMES = ["West", "East", "West"]


def nearest_ring(frame):
    return [NAMES[np.argmin([round(metres_outside(xy, ring), 6) for ring in RINGS])] for xy in local(frame)]


def named(problem, which):
    data = problem._data
    return [data.districts.names[at] for at in getattr(data, which).district]


@pytest.mark.parametrize("seed", range(5))
def test_a_place_is_in_the_first_polygon_that_holds_it_or_else_in_the_nearest(seed):
    people, plots = town(seed)
    problem = gp.Problem.from_points(people, candidates=plots, crs=UTM, districts=polygons(*RINGS, name=NAMES))
    assert named(problem, "demand") == nearest_ring(people) and named(problem, "candidates") == nearest_ring(plots)
    outside = sum(min(metres_outside(xy, ring) for ring in RINGS) > 0 for xy in local(people))
    assert warned(problem, f"{outside} of the 40 demand points", "outside every polygon")
    today = places([(10, 10), (2900, 2900), (3300, 100)], "old")
    sites = gp.solve(problem, 4, existing=today).sites
    assert (
        sites.district.tolist() == nearest_ring(sites) and sites.district[sites.existing].tolist()[1:] == ["East"] * 2
    )


@pytest.mark.parametrize("crs", [4326, 3857, 25832, "+proj=utm +zone=33 +ellps=GRS80 +units=us-ft"])
def test_the_polygons_may_be_in_another_system(crs):
    people = town(0)[0]
    people[["x", "y"]] += np.array([13, 29])  # off the edges, which bend in another system
    districts = polygons(*RINGS, name=NAMES).to_crs(crs)
    assert named(gp.Problem.from_points(people, crs=UTM, districts=districts), "demand") == nearest_ring(people)


def test_the_nearest_district_is_found_in_metres_and_across_the_date_line():
    shapes = [shapely.box(179.9, 70.04, 180, 70.1), shapely.box(-179.95, 69.9, -179.9, 70.03)]
    people = pd.DataFrame({"lon": [179.98, 180.07], "lat": [70.0, 70.0], "population": 1})  # 4.5 km south, 2.7 km west
    districts = polygons(box(0, 0, 1, 1), box(0, 0, 1, 1), name=["North", "East"]).set_geometry(shapes, crs=4326)
    assert named(gp.Problem.from_points(people, districts=districts), "demand") == ["East", "East"]


def test_a_column_names_the_districts_and_a_site_without_it_takes_its_nearest_demand_points():
    people, plots = town(1)
    plots[["x", "y"]] += np.random.default_rng(0).uniform(-200, 200, (len(plots), 2))
    people["ward"] = [f"Ward {row % 11}" for row in range(len(people))]
    expected = people.ward[distances(people, plots).argmin(axis=0)].tolist()
    problem = gp.Problem.from_points(people, candidates=plots, crs=UTM, districts="ward")
    assert problem._data.districts.names == tuple(f"Ward {number}" for number in range(11))
    assert named(problem, "demand") == people.ward.tolist() and named(problem, "candidates") == expected

    costs = pd.DataFrame(distances(people, plots), people.id, plots.id)
    by_cost = gp.Problem.from_matrix(costs, demand=people[["id", "population", "ward"]][::-1], districts="ward")
    assert named(by_cost, "candidates") == expected

    plots["ward"] = ["ward 3", None, "Harbour", *expected[3:]]
    problem = gp.Problem.from_points(people, candidates=plots, crs=UTM, districts="ward")
    assert named(problem, "candidates") == ["Ward 3", expected[1], "Harbour", *expected[3:]]
    assert warned(problem, "'Harbour'", "without people")
    given = places(local(people)[:2] + 1, "g", ward=["Ward 7", ""])
    assert gp.evaluate(problem, given).sites.district.tolist() == ["Ward 7", "Ward 1"]


def test_an_untidy_column():
    people = places([(0, 0), (100, 0), (900, 0), (1000, 0)], "h", population=1, ward=["North", "", "north", "South"])
    problem = gp.Problem.from_points(people, districts="ward")
    assert named(problem, "demand") == named(problem, "candidates") == ["North", "North", "north", "South"]
    assert warned(problem, "empty for 'h1'") and warned(problem, "both 'North' and 'north'")
    with pytest.raises(InputError, match="candidates have '1', but the demand has"):
        gp.Problem.from_points(people, candidates=places([(0, 0)], "c", ward=1), districts="ward")


def test_the_column_is_found_in_a_large_file_and_through_the_cache(tmp_path, monkeypatch):
    monkeypatch.setattr(attributes, "KEPT_BYTES", 0)
    places([(0, 0), (900, 0)], "h", population=1, ward=["007", "08"]).to_csv(tmp_path / "people.csv", index=False)
    for _ in range(2):
        options = {"crs": UTM, "districts": "ward", "cache": tmp_path / "cache"}
        problem = gp.Problem.from_roads(roads([(0, 0), (900, 0)]), tmp_path / "people.csv", **options)
        assert named(problem, "demand") == named(problem, "candidates") == ["007", "08"]


def test_the_columns_of_the_file_are_known_by_district():
    frame = polygons(*RINGS, name=NAMES, least=[2, 1, None], area=[5, 6, 7])
    districts = gp.Problem.from_points(town(0)[0], crs=UTM, districts=frame)._data.districts
    assert dict(zip(districts.names, districts.numbers("least", "--per-district"), strict=True)) == {
        "East": 1,
        "West": 2,
    }
    with pytest.raises(InputError, match="repeats the district 'West' in rows that differ in 'area'"):
        districts.numbers("area", "--per-district")


def test_the_nodes_beyond_the_grid_have_districts():
    line = [(100 * step, 0) for step in range(21)]
    frame = polygons(box(0, -50, 950, 50), box(950, -50, 2000, 50), name=["A", "B"])
    data = gp.Problem.from_roads(roads(line), places(line[::4], "h", population=1), crs=UTM, districts=frame)._data
    every = data.grid.lifted(data).candidates
    assert len(every.ids) == 21 and every.district.tolist() == (every.xy[:, 0] - ORIGIN[0] > 950).tolist()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"districts": "ward"}, "has no column 'ward'"),
        ({"districts": "wards.gpkg"}, "wards.gpkg"),
        ({"districts": "id", "district_column": "name"}, "no meaning where districts= is a column"),
        ({"district_column": "name"}, "no meaning without districts="),
        ({"districts": polygons(*RINGS, name=NAMES), "district_column": "code"}, "has no column 'code'"),
        ({"districts": polygons(*RINGS, name=["A", "", "B"])}, "row 1, column 'name'"),
        ({"districts": polygons(*RINGS, crs=25830)}, "lies far from"),
        ({"districts": 5}, "needs polygons"),
    ],
)
def test_refusals(options, message):
    with pytest.raises(InputError, match=message):
        gp.Problem.from_points(town(0)[0], crs=UTM, **options)


def test_polygons_need_coordinates():
    for options in {"districts": polygons(*RINGS)}, {"sites_in": polygons(*RINGS)}:
        with pytest.raises(InputError, match="a file with coordinates"):
            gp.Problem.from_matrix(np.ones((2, 2)), **options)


def test_a_column_of_names_among_the_groups_leads_to_districts():
    problem = gp.Problem.from_points(town(0)[0].assign(ward="North", old=["1", "many"] + ["2"] * 38))
    with pytest.raises(InputError, match="give it to districts="):
        gp.solve(problem, 2, group_columns="ward")
    with pytest.raises(InputError, match="'many' is not a number"):
        gp.solve(problem, 2, group_columns="old")
