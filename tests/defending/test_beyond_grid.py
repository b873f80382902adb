"""The look among all nodes, against brute force on costs from SciPy."""

import itertools
import logging

import numpy as np
import pandas as pd
import pytest
from scipy.sparse import coo_array
from scipy.sparse.csgraph import dijkstra

import gpu_pmedian as gp
from gpu_pmedian.base.errors import CheckError
from gpu_pmedian.defending import beyond_grid
from gpu_pmedian_cli.finish import summary
from tests.road_cases import points, roads

SIDE = 6
FEWEST = {"p": "fewest", "goal": "coverage", "within": 520, "share": 0.85}


class Town:
    """Crooked streets between 6 x 6 junctions that are `step` metres apart. People live at each."""

    def __init__(self, seed=0, step=170.0, **options):
        rng, number = np.random.default_rng(seed), np.arange(SIDE**2).reshape(SIDE, SIDE)
        self.xy = step * (np.indices((SIDE, SIDE)).reshape(2, -1).T + rng.uniform(0.1, 0.5, (SIDE**2, 2))).round(3)
        ends = np.r_[np.c_[number[1:].ravel(), number[:-1].ravel()], np.c_[number.T[1:].ravel(), number.T[:-1].ravel()]]
        metres = np.hypot(*(self.xy[ends[:, 0]] - self.xy[ends[:, 1]]).T)
        self.costs = dijkstra(coo_array((metres, ends.T), shape=(SIDE**2,) * 2).tocsr(), directed=False)
        self.weights = rng.integers(1, 50, SIDE**2)
        self.inputs = roads(*self.xy[ends]), points(*self.xy).assign(population=self.weights)
        self.problem = gp.Problem.from_roads(*self.inputs, **options)

    def trips(self, p, kept=()):
        """Everybody's trip under each plan of p junctions."""
        plans = [plan for plan in itertools.combinations(range(SIDE**2), p) if set(kept) <= set(plan)]
        return self.costs[np.array(plans)].min(axis=1)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(
    ("question", "score"),
    [
        ({}, lambda trips, weights: trips @ weights),
        ({"goal": "longest"}, lambda trips, _: trips.max(axis=1)),
        ({"goal": "coverage", "within": 300}, lambda trips, weights: (trips > 300) @ weights),
    ],
)
def test_the_look_finds_the_best_nodes_and_the_plan_stays_the_grids(seed, question, score):
    town = Town(seed)
    solution, best = gp.solve(town.problem, 3, **question), score(town.trips(3), town.weights).min()
    assert solution.status == "optimal" and set(solution.sites.id) <= set(town.problem.candidates.id)
    assert best < 0.98 * solution.objective
    found = solution.beyond_grid
    assert found == solution.to_dict()["beyond_grid"] and found["p"] == 3
    assert found["objective"] == pytest.approx(best, rel=1e-3)
    assert gp.evaluate(town.problem, found["sites"], **question).objective == pytest.approx(found["objective"])


def test_fewer_sites_are_told_of_everywhere_with_the_option_that_gives_them(tmp_path):
    town = Town()
    solution, enough = gp.solve(town.problem, **FEWEST), 0.85 * town.weights.sum()
    least = next(p for p in range(1, 5) if ((town.trips(p) <= 520) @ town.weights).max() >= enough)
    assert solution.beyond_grid["p"] == least < solution.p_lower_bound == len(solution.sites)
    solution.save(tmp_path)
    said = f"found that {least} sites will do. Give"
    for text in summary(solution.to_dict()), (tmp_path / "report.html").read_text(encoding="utf-8"):
        assert f"{said} --candidates all" in text and "candidates (on a 500 m grid) to cover 85%; fewer cannot" in text
    assert f"{said} candidates=" in solution._repr_html_()


def test_existing_sites_off_the_grid_stay_in_the_better_plan():
    town = Town()
    found = gp.solve(town.problem, 3, existing=points(town.xy[0]).assign(id="Old")).beyond_grid
    assert "Old" in found["sites"] and len(set(found["sites"])) == 3
    assert found["objective"] == pytest.approx((town.trips(3, kept=[0]) @ town.weights).min(), rel=1e-3)


@pytest.mark.parametrize("question", [{"p": 3, "capacity": 330}, {"opening_cost": 30_000}])
def test_capacities_and_opening_costs_hold_at_every_node(question):
    town = Town()
    best = gp.solve(gp.Problem.from_roads(*town.inputs, candidates="all"), **question)
    found = gp.solve(town.problem, **question).beyond_grid
    assert best.status == "optimal" and found["objective"] == pytest.approx(best.objective, rel=1e-3)


@pytest.mark.parametrize("options", [{"grid": 600}, {"candidates": "all"}, {"step": 4000}])
def test_there_is_no_look_from_a_chosen_grid_or_beside_long_trips(options, monkeypatch):
    monkeypatch.setattr(beyond_grid, "_look", lambda *_: pytest.fail("It looked."))
    result = gp.solve(Town(**options).problem, 2).to_dict()
    assert "beyond_grid" not in result and "coarse" not in summary(result)


def test_a_gain_below_one_per_cent_is_not_told_of():
    people = points((0, 0), (250, 0), (251, 0), (490, 0)).assign(population=[10, 1, 2, 10])
    streets = roads([(0, 0), (250, 0)], [(250, 0), (251, 0), (490, 0)], [(250, 0), (250, 20)])
    result = gp.solve(gp.Problem.from_roads(streets, people), 1).to_dict()
    assert result["objective"] == pytest.approx(4902)  # one metre further on, it would be 4,901
    assert "beyond_grid" not in result and "found no plan that is clearly better" in summary(result)


@pytest.mark.parametrize("obstacle", ["size", "time", "method", "array", "memory"])
def test_without_a_look_the_grid_is_still_called_coarse(obstacle, monkeypatch):
    problem = Town().problem
    if obstacle == "size":
        monkeypatch.setattr(beyond_grid, "MOST_NODES", SIDE**2 - 1)
    if obstacle == "memory":
        monkeypatch.setattr(beyond_grid, "prepare_aside", raising(MemoryError()))
    prices = np.ones(len(problem.candidates))
    options = {"time": {"time_limit": 0}, "method": {"method": "swap"}, "array": {"opening_cost": prices}}
    result = gp.solve(problem, 3, **options.get(obstacle, {})).to_dict()
    assert result["grid"] == {"metres": 500, "coarse": True, "looked_beyond": False} and "beyond_grid" not in result
    assert "better sites may lie between its candidates. Give --candidates all" in summary(result)


def raising(error):
    def step(*_):
        raise error

    return step


@pytest.mark.parametrize("step", ["prepare_aside", "Run"])
@pytest.mark.parametrize("stop", [KeyboardInterrupt, ZeroDivisionError, CheckError])
def test_nothing_that_stops_the_look_loses_the_plan(step, stop, monkeypatch):
    problem = Town().problem
    whole = gp.solve(problem, 3)
    monkeypatch.setattr(beyond_grid, step, raising(stop()))
    if stop is KeyboardInterrupt:
        kept = gp.solve(problem, 3)
    else:
        with pytest.raises(gp.RunError) as caught:
            gp.solve(problem, 3)
        kept = caught.value.solution
    pd.testing.assert_frame_equal(kept.sites, whole.sites)
    assert kept.status == "optimal" and kept.beyond_grid is None and len(kept.warnings) == len(whole.warnings) + 1


def test_the_look_adds_no_notes_and_leaves_later_ones_alone(caplog, monkeypatch):
    logger, prepare = logging.getLogger("gpu_pmedian"), beyond_grid.prepare_aside
    monkeypatch.setattr(beyond_grid, "prepare_aside", lambda *given: logger.info("During.") or prepare(*given))
    with caplog.at_level(logging.INFO, "gpu_pmedian"):
        assert gp.solve(Town().problem, 3).beyond_grid
        logger.info("After.")
    assert "During." not in caplog.messages and "After." in caplog.messages


def test_a_study_never_looks(monkeypatch):
    monkeypatch.setattr(beyond_grid, "_is_coarse", lambda *_: pytest.fail("It looked."))
    assert len(gp.study(*Town().inputs, p=[2], methods="auto")) == 1


def test_a_walk_in_porto_alegre_needs_fewer_sites_than_the_grid_says(data_dir):
    files = data_dir / "porto_alegre/poa_osm.pbf", data_dir / "porto_alegre/poa_hexgrid.csv"
    problem, cover = gp.Problem.from_roads(*files, mode="walk", cost="time"), {"goal": "coverage", "within": 15}
    solution = gp.solve(problem, "fewest", share=0.9, **cover)
    assert solution.p_lower_bound == 28 and solution.beyond_grid["p"] <= 26
    assert gp.evaluate(problem, solution.beyond_grid["sites"], **cover).coverage["share"] >= 0.9
