"""Capacities as users meet them, held to HiGHS and to published optima."""

import json
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import gpu_pmedian as gp
from gpu_pmedian.base.errors import InputError, RunError
from gpu_pmedian.solving.capacity import allocation
from tests.capacity_cases import Case, optimum, random_case

NOBODY = np.empty(0, np.int64)


def solve_case(case, **options):
    problem = gp.Problem.from_matrix(case.cost, case.weight)
    if len(case.existing):
        options |= {"existing": problem.candidates.id[case.existing].tolist(), "close": case.close}
    return problem, gp.solve(
        problem, case.p, capacity=case.capacity, loads=case.load, split=case.split, opening_cost=case.opening, **options
    )


def question(case, seed):
    """Return options, and what each pair and each point without a site then pays."""
    max_cost = 14 if seed % 5 == 0 else None
    within = [None, 8, None, (4, 12)][seed % 4]
    usable = np.isfinite(case.cost) & ((case.cost <= (max_cost or np.inf)) | (case.weight == 0)[:, None])
    unit, leaving = np.where(usable, case.cost, 0), None
    if within is not None:
        unit = unit > within if within == 8 else np.clip((unit - 4) / 8, 0, 1)
        leaving = np.where((case.weight > 0) & bool(max_cost), np.inf, case.weight)
    options = {"max_cost": max_cost} | ({} if within is None else {"goal": "coverage", "within": within})
    return options, np.where(usable, case.weight[:, None] * unit, np.inf), leaving


def check_against_highs(seed, **sizes):
    case = random_case(seed, **sizes)
    options, paid, leaving = question(case, seed)
    best = optimum(case, paid, leaving)
    if np.isinf(best):
        with pytest.raises(InputError, match="There is no solution"):
            solve_case(case, **options)
        return
    problem, solution = solve_case(case, **options)
    assert solution.status == "optimal" and solution.objective == pytest.approx(best, rel=2e-6, abs=1e-6)
    assert solution.lower_bound <= best + 1e-6

    rows, sites = solution.allocation, solution.sites
    point, share = pd.Index(problem.demand.id).get_indexer(rows.id), rows.get("share", np.ones(len(rows)))
    site, served = pd.Index(problem.candidates.id).get_indexer(rows.site), rows.site.notna().to_numpy()
    opened = pd.Index(problem.candidates.id).get_indexer(sites.id)
    held = np.bincount(site[served], (share * case.load[point])[served], len(case.capacity))
    assert ("share" in rows) == case.split and np.allclose(np.bincount(point, share), 1)
    assert np.allclose(rows.weight, share * case.weight[point]) and np.isin(site[served], opened).all()
    assert (held <= case.capacity + 1e-9).all() and np.allclose(sites.load, held[opened])
    pays = np.where(served, paid[point, site], case.weight[point])
    assert (share * pays).sum() + case.prices[opened].sum() == pytest.approx(solution.objective)
    result = json.loads(json.dumps(solution.to_dict(), allow_nan=False))
    further = served & (case.cost[point, site] > case.cost[:, opened].min(axis=1)[point])
    assert result["capacity"]["displaced_demand"] == pytest.approx(rows.weight[further].sum())
    assert result["unreached_demand"] == pytest.approx(rows.weight[~served].sum())


@pytest.mark.parametrize("seed", range(100, 160))
def test_every_question_agrees_with_highs(seed):
    check_against_highs(seed, points=(5, 11))


@pytest.mark.parametrize("split", [False, True])
def test_evaluate_finds_the_best_allocation(split):
    rng = np.random.default_rng(1)
    cost, weight = rng.uniform(1, 20, (30, 6)), rng.integers(1, 9, 30).astype(float)
    capacity, given = np.ceil(weight.sum() / 3) + 1, np.array([0, 2, 5])
    problem = gp.Problem.from_matrix(cost, weight)
    found = gp.evaluate(problem, problem.candidates.id[given].tolist(), capacity=capacity, split=split)
    best = optimum(Case(cost, weight, weight, np.full(6, capacity), 3, split, given, 0, None))
    assert found.objective == pytest.approx(best) and found.gap <= 1e-6 and best > weight @ cost[:, given].min(axis=1)
    assert found.sites.id.tolist() == problem.candidates.id[given].tolist()


def street(**columns):
    return pd.DataFrame({"id": list("abcdef"), "x": [0.0, 1, 2, 3, 4, 50], "y": 0.0, **columns})


def test_columns_are_read_and_existing_sites_keep_their_own_capacity():
    demand = street(weight=1, pupils=[2, 2, 2, 2, 2, 1], places=7)
    problem = gp.Problem.from_points(demand, demand, weight_column="weight")
    old = pd.DataFrame({"id": ["old"], "x": [0.2], "y": [0.0], "capacity": [4]})
    solution = gp.solve(problem, 2, capacity="places", load_column="pupils", existing=old)
    assert sorted(zip(solution.sites.capacity, solution.sites.load, strict=True)) == [(4, 4), (7, 7)]
    assert solution.to_dict()["capacity"]["existing_within_capacity"] is False


def test_points_on_one_road_node_may_go_to_different_sites():
    import geopandas
    from shapely import LineString

    ends = [(500_000.0 + 1000 * step, 6_600_000.0) for step in range(3)]
    roads = geopandas.GeoDataFrame(geometry=[LineString(ends[:2]), LineString(ends[1:])], crs=25833)
    demand = pd.DataFrame({"x": 500_000.0, "y": [6_600_001.0, 6_600_002.0], "weight": [5, 4]})
    solution = gp.solve(gp.Problem.from_roads(roads, demand, candidates="all", crs="EPSG:25833"), 2, capacity=5)
    assert solution.status == "optimal" and solution.objective == pytest.approx(4000, rel=1e-3)


def test_ample_capacity_changes_nothing_even_among_equal_covers():
    rng = np.random.default_rng(2)
    problem = gp.Problem.from_matrix(rng.uniform(1, 20, (25, 8)), rng.integers(1, 9, 25))
    for options in {}, {"goal": "coverage", "within": 25}:
        plain, ample = gp.solve(problem, 3, **options), gp.solve(problem, 3, capacity=1e9, **options)
        assert (ample.objective, ample.mean_cost) == pytest.approx((plain.objective, plain.mean_cost))


ISLANDS = np.where(np.array([0, 0, 0, 1, 1])[:, None] == np.array([0, 0, 0, 1]), 1.0, np.inf)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"p": 2, "capacity": 5}, "load is 14, but 2 sites can hold at most 10.*p to at least 3 or.* at least 7"),
        ({"p": 4, "capacity": 4}, r"2 demand points \(.*\) with a load of 5 can reach only sites that hold 4"),
        ({"p": 2, "capacity": 7}, "2 parts.*at least 3 sites"),
        ({"p": 4, "capacity": [4, 4, 4, 5], "loads": [5, 1, 1, 1, 1]}, "no site can take 1 demand point.*split=True"),
        ({"p": 3, "capacity": 5}, "enough capacity in all, but no way.*split=True"),
        ({"p": 2, "split": True}, "split=True has no meaning without capacity"),
        ({"p": 2, "loads": [1] * 5}, "loads has no meaning without capacity"),
        ({"p": 2, "capacity": -1}, "a load of 0 or more"),
        ({"p": 2, "capacity": "beds"}, "no file with columns"),
        ({"p": 2, "capacity": [9, 9, np.nan, 9]}, "no capacity of 0 or more"),
        ({"p": 2, "capacity": 9, "loads": [1, 2]}, "each of the 5 demand points"),
        ({"p": 2, "capacity": 9, "loads": [1, 2, 3, 4, -5]}, "no load of 0 or more"),
        ({"p": 2, "capacity": 9, "goal": "longest"}, "not supported with goal"),
        ({"p": 2, "capacity": 9, "method": "swap"}, "not supported by method swap"),
    ],
)
def test_refusals_say_why(options, message):
    with pytest.raises(InputError, match=message):
        gp.solve(gp.Problem.from_matrix(ISLANDS, [3, 3, 3, 3, 2]), **options)


def test_an_overloaded_plan_is_never_given(monkeypatch):
    honest = allocation.capacity_task

    def lax(store, weight, capacities, *others, **named):
        return honest(store, weight, replace(capacities, capacity=capacities.capacity * 9), *others, **named)

    monkeypatch.setattr(allocation, "capacity_task", lax)
    with pytest.raises(RunError, match="overloads a site"):
        gp.solve(gp.Problem.from_points(street(weight=1)), 2, capacity=3)


def test_an_interruption_returns_a_checked_plan():
    def interrupt(progress):
        if progress.stage == "bound":
            raise KeyboardInterrupt

    solution = gp.solve(gp.Problem.from_points(street(weight=1)), 2, capacity=3, progress=interrupt)
    assert solution.status == "feasible" and solution.sites.load.tolist() == [3, 3]


def test_saved_files_show_the_shares_and_the_loads(tmp_path):
    problem = gp.Problem.from_points(street(weight=[1, 1, 3, 1, 1, 1]))
    gp.solve(problem, 2, existing=["e"], capacity=4, split=True).save(tmp_path)
    rows, page = pd.read_csv(tmp_path / "allocation.csv"), (tmp_path / "report.html").read_text(encoding="utf-8")
    assert rows.groupby("site").weight.sum().tolist() == pytest.approx([4, 4]) and len(rows) == 7
    assert "cannot use their nearest site" in page and "Capacity" in page


def test_orlib_holds_several_capacitated_problems(tmp_path):
    path = tmp_path / "two.txt"
    path.write_text("2\n1 0\n1 1 5\n1 0 0 5\n2 6\n3 2 4\n1 0 0 3\n2 1 1 3\n3 5 5 1\n")
    assert gp.solve(gp.Problem.from_orlib(path, instance=2)).objective == 5
    assert gp.solve(gp.Problem.from_orlib(path, instance=2), capacity=6).objective == 1
    with pytest.raises(InputError, match="from 1 to 2"):
        gp.Problem.from_orlib(path, instance=3)
    with pytest.raises(InputError, match="not supported with goal"):
        gp.solve(gp.Problem.from_orlib(path, instance=2), goal="longest")
    path.write_text(path.read_text()[:-8])
    with pytest.raises(InputError, match="cut short"):
        gp.Problem.from_orlib(path, instance=2)


@pytest.mark.parametrize(("split", "best"), [(False, 3_049_574_528.44), (True, 3_048_608_424.26)])
def test_san_francisco(data_dir, split, best):
    columns = {"origin_column": "DestinationName", "site_column": "name", "cost_column": "distance"}
    problem = gp.Problem.from_matrix(data_dir / "matrices" / "sf_long.csv", weight_column="demand", **columns)
    solution = gp.solve(problem, 4, capacity=250_000, split=split)
    assert solution.status == "optimal" and solution.objective == pytest.approx(best, abs=0.01)


@pytest.mark.parametrize(("instance", "best"), [(1, 713), (10, 829), (11, 1006)])
def test_published_optima(data_dir, instance, best):
    solution = gp.solve(gp.Problem.from_orlib(data_dir / "orlib" / "pmedcap1.txt", instance=instance))
    assert (solution.objective, solution.lower_bound) == (best, best)
