"""A grid of streets and an island, with homes that lie off the road and share nodes."""

import numpy as np

import gpu_pmedian as gp
from tests.road_cases import costs, points, roads

QUESTIONS = [
    {"p": 4, "goal": "coverage", "within": 900},
    {"p": 1, "goal": "coverage", "within": 900},
    {"p": 4, "goal": "coverage", "within": (500, 1500), "max_cost": 2600},
    {"p": 4, "goal": "longest"},
    {"p": 4, "goal": "fair", "doubling": 400},
    {"p": 3, "goal": "fair", "doubling": 5},
    {"p": "fewest", "max_cost": 2200},
    {"p": "fewest", "goal": "coverage", "within": 1100, "share": 0.6},
]


def town():
    """Return the problem, every trip with its way to the road, and the weights."""
    rng, steps = np.random.default_rng(3), np.arange(0, 3001, 500)
    streets = [[(x, y) for x in steps] for y in steps] + [[(x, y) for y in steps] for x in steps]
    homes = points(*rng.uniform(0, 3000, (90, 2)), *rng.uniform(8000, 8400, (8, 2)))
    homes["population"] = rng.integers(0, 9, len(homes))
    places = points(*500 * np.column_stack(np.divmod(rng.choice(49, 11, replace=False), 7)), (8000, 8000))
    lines = roads(*streets, [(8000, 8000), (8400, 8400)])
    problem = gp.Problem.from_roads(lines, homes, candidates=places, count_access=True, snap="node")
    data = problem._data
    return problem, costs(data) + data.access_cost[:, None], data.weights
