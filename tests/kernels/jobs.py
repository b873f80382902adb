"""Small jobs that together call every kernel, with the argument types that users' jobs give it.

They use only the command and the public functions, so they outlast changes to the kernels. Keep each solve to about
a second: one that meets its time limit calls different kernels on different days.
"""

from functools import partial

import numpy as np
import osmium
import pandas as pd
from osmium.osm import mutable

import gpu_pmedian as gp
from gpu_pmedian_cli.main import run

solve = partial(gp.solve, time_limit=30)


def command(*words):
    assert run([*map(str, words), "--quiet"]) == 0, words


def island(folder):
    return "--roads", folder / "demo" / "demo_roads.gpkg", "--demand", folder / "demo" / "demo_population.csv"


def town(folder, **options):
    """A hundred homes of the demo's island."""
    people = pd.read_csv(island(folder)[3])[::30]
    return gp.Problem.from_roads(island(folder)[1], people, **{"grid": 4000, **options})


def scattered(count, seed=0):
    rng = np.random.default_rng(seed)
    return np.c_[rng.uniform(0, 50_000, (count, 2)), rng.integers(1, 100, count)]


def rugged(dtype, shape=(60, 50), seed=0):
    """Costs without geometry leave a gap between the bound and the optimum, so that the trees have work."""
    rng = np.random.default_rng(seed)
    return gp.Problem.from_matrix(rng.uniform(1000, 50_000, shape).astype(dtype), rng.integers(1, 100, shape[0]))


def defend(solution):
    """Work out loss and leeway, as writing the files does, without the time that the maps take."""
    return solution._with_margins()


def mean(problem):
    plan = solve(problem, 6, gap=0)
    sites = list(plan.sites["id"])
    defend(plan)
    defend(gp.evaluate(problem, sites))
    defend(solve(problem, 5, existing=sites[:3], close=1, gap=0))
    defend(solve(problem, opening_cost=plan.objective / 10, gap=0))
    defend(solve(problem, 3, goal="fair", doubling=9000))
    solve(problem, 3, alternatives=2)
    solve(problem, 3, method="exact")
    for method in "greedy", "swap", "anneal", "genetic":
        solve(problem, 3, method=method)


def many_sites(dtype):
    """With many sites the proof goes piece by piece, and with many candidates only some are priced again."""
    for side, p in (100, 60), (30, 110):
        xy = np.random.default_rng(0).integers(0, side, (300, 2))
        problem = gp.Problem.from_matrix(np.abs(xy[:, None] - xy).sum(axis=2).astype(dtype) + dtype(0.1))
        solve(problem, p, gap=0)
    solve(problem, 5, method="greedy")


def covering(problem):
    longest = defend(solve(problem, 6, goal="longest")).best.objective
    defend(solve(problem, 7, max_cost=longest))
    defend(solve(problem, "fewest", max_cost=0.9 * longest + 0.1))
    defend(solve(problem, 6, goal="coverage", within=0.6 * longest))
    defend(solve(problem, 4, goal="coverage", within=(0.3 * longest, longest)))
    solve(problem, "fewest", goal="coverage", within=longest, share=0.8)
    today = list(problem.candidates["id"][:4])
    solve(problem, 5, goal="longest", existing=today, close=2)
    solve(problem, 5, goal="coverage", within=0.6 * longest, existing=today, close=2)


def capacities(problem):
    capacity = problem.demand["weight"].sum() / 3.6
    for split in False, True:
        plan = solve(problem, 4, capacity=capacity, split=split, gap=1e-3)
        gp.evaluate(problem, list(plan.sites["id"]), capacity=capacity, split=split, gap=1e-3)
    solve(problem, 5, capacity=capacity, existing=list(problem.candidates["id"][:4]), close=2, gap=1e-2)


def everything(problem):
    for questions in mean, covering, capacities:
        questions(problem)


def roads(_):
    command("demo")


def files(folder):
    command("demo", "--out", folder / "demo")


def more_on_roads(folder):
    mean(town(folder))
    mean(rugged(np.float32))
    many_sites(np.float32)
    command("solve", *island(folder), "-p", 3, "--candidates", "all")
    command("matrix", *island(folder), "--grid", 8000, "--out", folder / "costs.npy")
    command("study", *island(folder), "--grid", 8000, "-p", 2, "--levels", "0:1", "--out", folder / "study")
    for _ in range(2):
        command("solve", *island(folder), "-p", 2, "--grid", 8000, "--cache", folder / "cache")
    options = {"cost": "time", "speeds": {1: 90, 2: 70, 3: 40}, "direction": "from-site", "count_access": True}
    solve(town(folder, **options, join_ends=20, join_crossings=True, snap="node"), 3)


def covers(folder):
    covering(town(folder))
    covering(rugged(np.float32))


def loads(folder):
    capacities(town(folder))
    capacities(rugged(np.float32, (30, 15)))


def rules(_):
    problem = gp.Problem.from_points(scattered(200))
    for question in {}, {"goal": "coverage", "within": 12_000}, {"goal": "longest"}:
        defend(solve(problem, 6, spacing=19_000, **question))
    solve(problem, 2, spacing=35_000)


def straight_lines(folder):
    everything(gp.Problem.from_points(scattered(60)))
    lonlat = pd.DataFrame(scattered(60) / (50_000, 50_000, 1) + (10, 50, 0), columns=["lon", "lat", "population"])
    everything(gp.Problem.from_points(lonlat))
    lonlat.loc[0, ["lon", "lat"]] = -60, -10  # Points that lie so far apart take the general formula.
    gp.solve(gp.Problem.from_points(lonlat), 3)


def doubles(folder):
    mean(rugged(np.float64))
    many_sites(np.float64)
    covering(rugged(np.float64))
    capacities(rugged(np.float64, (30, 15)))


def pbf(folder):
    with osmium.SimpleWriter(folder / "street.osm.pbf") as writer:
        for node in range(1, 9):
            writer.add(mutable.Node(id=node, location=(10 + node / 100, 50), tags={"barrier": "kerb"}))
        writer.add(mutable.Way(id=1, nodes=list(range(1, 9)), tags={"highway": "residential"}))
    (folder / "homes.csv").write_text("lon,lat,population\n10.01,50,5\n10.08,50,7\n")
    command("solve", "--roads", folder / "street.osm.pbf", "--demand", folder / "homes.csv", "-p", 1)


JOBS = {
    "roads": roads,
    "files": files,
    "mean": more_on_roads,
    "covering": covers,
    "capacities": loads,
    "straight lines": straight_lines,
    "rules": rules,
    "float64": doubles,
    "pbf": pbf,
}
"""The sections of `signatures.txt`. A run that lacks one kernel compiles the rest of its section beside it."""

UNREACHED = {"methods.rules.rounding._best_repair"}
"""These kernels are called by no small job, so they are compiled only when a run needs them."""
