from itertools import combinations, product

import numpy as np
import pandas as pd
import pytest

import gpu_pmedian as gp
from gpu_pmedian.base.errors import InputError
from tests.area_cases import box, distances, inside, local, places, polygons, town
from tests.helpers import brute_force, score
from tests.road_cases import ORIGIN, UTM, costs, load_roads, roads, warned

ZONE = [[(0, 0), (4000, 0), (4000, 4000)], box(0, 2000, 2500, 4000)]
FLOOD = [(1000, 1000), (3000, 1000), (2000, 2000)]
AREAS = {"sites_in": polygons(*ZONE), "sites_not_in": polygons(FLOOD)}


def allowed(frame):
    return np.array([any(inside(xy, ring) for ring in ZONE) and not inside(xy, FLOOD) for xy in local(frame)])


def problem_of(kind, people, plots):
    if kind == "matrix":
        table = pd.DataFrame(distances(people, plots), people.id, plots.id)
        return gp.Problem.from_matrix(table, demand=people, candidates=plots, crs=UTM, **AREAS)
    return gp.Problem.from_points(people, candidates=plots, crs=UTM, **AREAS)


def streets(step=250, size=4000):
    """A lattice of roads, of which every fourth is a main road."""
    marks = range(0, size + 1, step)
    lines = [[(a, b)[::turn] for b in marks] for turn in (1, -1) for a in marks]
    return roads(*lines, highway=["primary" if a % 1000 == 500 else "residential" for a in marks] * 2)


@pytest.mark.parametrize("kind", ["points", "matrix"])
@pytest.mark.parametrize("seed", range(6))
def test_the_plan_is_the_best_among_the_allowed_candidates_and_any_existing_sites(seed, kind):
    people, plots = town(seed, plots=18)
    problem, far, free = problem_of(kind, people, plots), distances(people, plots), np.flatnonzero(allowed(plots))
    assert problem.candidates.id.tolist() == plots.id[free].tolist()
    best = brute_force(far[:, free], people.population, 3)[0]
    assert gp.solve(problem, 3).objective == pytest.approx(best)

    # One problem serves them in turn, so costs that were kept for other sites would show.
    for old in np.flatnonzero(~allowed(plots))[:2]:
        today = [old, free[0]]
        plans = {close: [] for close in (0, 1)}
        for sites in combinations([*free, old], 3):
            for close in range(len(set(today) - set(sites)), 2):
                plans[close].append(score(far, people.population, sites))
        for close, values in plans.items():
            found = gp.solve(problem, 3, existing=plots.id[today].tolist(), close=close or None, alternatives=2)
            others = [plan["objective"] for plan in found.alternatives]
            assert found.status == "optimal" and [found.objective, *others] == pytest.approx(sorted(values)[:3])
        assert gp.evaluate(problem, [plots.id[old]]).objective == pytest.approx(score(far, people.population, [old]))
    assert gp.solve(problem, 3).objective == pytest.approx(best)


@pytest.mark.parametrize("seed", range(4))
def test_what_an_area_costs_is_measured_against_the_best_plan_under_the_other(seed):
    people, plots = town(seed, plots=18)
    far, old = distances(people, plots), np.flatnonzero(~allowed(plots))[0]
    stated = gp.solve(problem_of("points", people, plots), 3, existing=plots.id[old]).to_dict()["rules"]
    left = {
        "--sites-in": [not inside(xy, FLOOD) for xy in local(plots)],
        "--sites-not-in": [any(inside(xy, ring) for ring in ZONE) for xy in local(plots)],
    }
    assert [rule["option"] for rule in stated] == list(left)
    for rule in stated:
        pairs = combinations(np.flatnonzero(left[rule["option"]]), 2)
        best = min(score(far, people.population, [old, *pair]) for pair in pairs)
        assert rule["without"]["proven"] and rule["without"]["objective"] == pytest.approx(best, rel=1e-4)


def test_on_roads_the_grid_is_laid_afresh_without_the_area():
    options = {"crs": UTM, "grid": 1000, "districts": polygons(box(0, 0, 1900, 4000), box(1900, 0, 4000, 4000))}
    today, people = places([(2000, 1500)], "old"), town(0)[0]
    free, barred = (
        gp.solve(gp.Problem.from_roads(streets(), people, **options, **area), 4, existing=today, per_district=2)
        for area in ({}, {"sites_not_in": polygons(*ZONE)})
    )
    without = barred.to_dict()["rules"][-1]["without"]
    assert barred.objective > free.objective == pytest.approx(without["objective"], rel=1e-4)


def test_given_sites_are_told_which_areas_they_break_and_a_closed_site_there_is_no_leeway():
    people = places([(2000, 1010), (2000, 990)], "h", population=[1, 9])
    plots = places([(2000, 1000), (2000, 990), (0, 1000)], "c")
    problem = problem_of("points", people.assign(y=people.y - [0, 400]), plots)
    broken = gp.evaluate(problem, plots.id.tolist()).to_dict()["broken_rules"]
    assert [(text.split(":")[0], text[-5:-1]) for text in broken] == [
        ("--sites-in", "'c2'"),
        ("--sites-not-in", "'c0'"),
    ]
    moved = gp.solve(problem, 1, existing="c0", close=1)
    assert moved.closed == ["c0"] and moved.to_geopandas("leeway").empty


def test_an_existing_site_in_a_forbidden_area_keeps_its_columns():
    people = places([(2000, 1500), (3500, 500)], "h", population=10)
    plots = places([(2000, 1500), (3500, 500), (3600, 500)], "c", beds=[4, 16, 9], ward=["A", "B", "B"])
    problem = gp.Problem.from_points(people.assign(ward=["B", "A"]), candidates=plots, districts="ward", **AREAS)
    sites = gp.solve(problem, 2, existing="c0", capacity="beds", split=True).sites
    assert sites[["id", "capacity", "district"]].to_numpy().tolist() == [["c1", 16, "B"], ["c0", 4, "A"]]


@pytest.mark.parametrize("crs", [UTM, 4326])
def test_road_nodes_on_the_edge_are_inside_in_any_system(crs):
    lines, flood = streets(1000).to_crs(crs), polygons(box(1000, 1000, 2000, 2000)).to_crs(crs)
    people = places([(0, 0), (4000, 4000)], "h", population=1)
    for option, count in ("sites_in", 4), ("sites_not_in", 21):
        assert len(load_roads(lines, people, crs=UTM, candidates="all", **{option: flood}).candidates.ids) == count


def test_the_areas_apply_before_the_grid_rule():
    people = town(0)[0]
    found = gp.Problem.from_roads(streets(), people, crs=UTM, grid=1000, **AREAS).candidates
    nodes = places(list(product(range(0, 4001, 250), repeat=2)), "n")
    cells = {tuple(cell) for cell in local(nodes)[allowed(nodes)] // 1000}
    assert allowed(found).all() and sorted(map(tuple, local(found) // 1000)) == sorted(cells)


@pytest.mark.parametrize("seed", range(4))
def test_every_allowed_node_counts_though_its_better_neighbour_is_forbidden(seed):
    rng = np.random.default_rng(seed)
    line = [(100 * step, 0) for step in range(41)]
    homes = rng.choice(41, 6, replace=False)
    people = places(np.array(line)[homes], "h", population=rng.integers(1, 9, 6))
    floods = [box(100 * at - 100, -9, 100 * at + 100, 9) for at in homes[:4]]
    free = [x for x, y in line if not any(inside((x, y), ring) for ring in floods)]
    problem = gp.Problem.from_roads(roads(line), people, crs=UTM, candidates="all", sites_not_in=polygons(*floods))
    found = gp.solve(problem, 3)
    assert found.objective == brute_force(np.abs(100 * homes[:, None] - free), people.population, 3)[0]
    assert found.status == "optimal" and set(local(found.sites)[:, 0]) <= set(free)


def test_neither_leeway_nor_the_look_beyond_the_grid_enters_a_forbidden_area():
    people = places([(2000, 1250), (2050, 1250), (250, 1000), (3750, 250)], "h", population=[50, 50, 30, 1])
    problem = gp.Problem.from_roads(streets(125), people, crs=UTM, **AREAS)
    found = gp.solve(problem, 2)
    other = gp.evaluate(problem, found.beyond_grid["sites"])
    leeway = other.to_geopandas("leeway"), found.to_geopandas("leeway")
    near = pd.concat([own.get_coordinates() for own in leeway])
    assert len(near) and all(allowed(frame).all() for frame in (found.sites, other.sites, near))


def test_given_candidates_on_roads_are_judged_where_they_stand_and_not_where_they_snap():
    plots = places([(100, 40), (800, 5)], "c")
    options = {"crs": UTM, "candidates": plots, "sites_not_in": polygons(box(0, -10, 1000, 10))}
    problem = gp.Problem.from_roads(roads([(0, 0), (1000, 0)]), places([(1000, 0)], "h", population=1), **options)
    assert problem.candidates.id.tolist() == ["c0"] and gp.solve(problem, 1).objective == pytest.approx(900)
    assert gp.solve(problem, 2, existing="c1").objective == pytest.approx(200)
    assert gp.solve(problem, 2, existing=places([(700, 0)], "old")).objective == pytest.approx(300)


def test_the_cache_tells_areas_apart_by_their_option_and_their_content(tmp_path):
    people, path = town(0)[0], tmp_path / "area.gpkg"
    for ring, option in product([FLOOD, box(0, 0, 900, 900), FLOOD], ["sites_in", "sites_not_in", "barriers"]):
        polygons(ring).to_file(path)
        cached, plain = (
            load_roads(streets(500), people, crs=UTM, cache=cache, **{option: path}) for cache in (tmp_path / "c", None)
        )
        assert cached.candidates.ids.tolist() == plain.candidates.ids.tolist() and cached.warnings == plain.warnings
        assert np.array_equal(costs(cached), costs(plain))


def test_a_study_leaves_out_a_level_that_has_no_allowed_node():
    options = {"crs": UTM, "sites_in": polygons(box(0, 0, 300, 300)), "p": 1, "methods": "auto"}
    results = gp.study(streets(), town(0)[0], **options)
    assert results.level.tolist() == [1] and any("level 0" in warning for warning in results.attrs["warnings"])
    with pytest.raises(InputError, match="Choose a level of at least 1"):
        gp.study(streets(), town(0)[0], levels=[0, 1], **options)


def test_areas_that_leave_nothing_are_refused_and_one_that_takes_nothing_is_doubted():
    people, plots = town(0)
    corner = polygons(box(10, 10, 20, 20))
    with pytest.raises(InputError, match="None of the 14 candidates is left by sites_in"):
        gp.Problem.from_points(people, candidates=plots, crs=UTM, sites_in=corner)
    with pytest.raises(InputError, match=r"None of the \d+ road nodes is left"):
        gp.Problem.from_roads(streets(), people, crs=UTM, sites_in=corner)
    assert warned(gp.Problem.from_points(people, crs=UTM, sites_not_in=corner), "rules nothing out")


def test_tsplib_points_take_areas(tmp_path):
    path = tmp_path / "three.tsp"
    path.write_text("DIMENSION: 3\nEDGE_WEIGHT_TYPE: EUC_2D\nNODE_COORD_SECTION\n1 0 0\n2 400 0\n3 1000 0\nEOF\n")
    flood = polygons(np.array(box(400, -5, 500, 5)) - ORIGIN, crs=None)
    assert gp.solve(gp.Problem.from_tsplib(path, sites_not_in=flood), 1).objective == 1400


def test_large_polygons_as_candidates_lead_to_sites_in():
    people = town(0)[0]
    with pytest.raises(InputError, match=r"one large polygon.*sites_in="):
        gp.Problem.from_roads(streets(), people, crs=UTM, candidates=polygons(FLOOD).to_crs(4326))
    assert warned(gp.Problem.from_points(people, crs=UTM, candidates=polygons(*ZONE)), "2 large polygons", "sites_in=")
    assert not gp.Problem.from_points(people, crs=UTM, candidates=polygons(box(0, 0, 90, 90))).warnings
