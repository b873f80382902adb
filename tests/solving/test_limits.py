"""A trip exactly on a limit is within it, and one clearly beyond is not, wherever the costs come from and live."""

import itertools

import numpy as np
import pandas as pd
import pytest

import gpu_pmedian as gp
from tests.road_cases import points, roads


def along_a_road(rng):
    stops = np.r_[0, rng.integers(100, 3000, 25).cumsum()]
    kmh, way = float(rng.choice([30, 50, 70, 90])), int(rng.integers(0, 20))
    lines = roads(*([(a, 0), (b, 0)] for a, b in itertools.pairwise(stops)))
    homes, options = points(*((x, way) for x in stops)), {"cost": "time", "speeds": {"default": kmh, "access": 4}}
    problem = gp.Problem.from_roads(lines, homes, candidates=points((stops[-1], 0)), count_access=True, **options)
    return problem, 0.06 * (stops[-1] / kmh + way / 4)


def in_a_straight_line(rng):
    length = round(rng.uniform(0.1, 90), 1)
    homes = pd.DataFrame({"x": [500_000.0], "y": [6_600_000.0], "population": 1})
    return gp.Problem.from_points(homes, homes.assign(y=homes.y + length), crs="EPSG:25833"), length


def from_a_matrix(dtype):
    def make(rng):
        cost = round(rng.uniform(0.1, 90), 1)
        return gp.Problem.from_matrix(np.array([[cost], [0]], dtype)), cost

    return make


@pytest.mark.parametrize("make", [along_a_road, in_a_straight_line, from_a_matrix("f4"), from_a_matrix("f8")])
def test_the_limit_is_met_exactly_and_missed_by_a_little(make):
    for seed in range(12):
        problem, longest = make(np.random.default_rng(seed))
        result = gp.solve(problem, 1, max_cost=longest).to_dict()
        assert result["status"] == "optimal"
        assert longest * (1 - 1e-6) <= result["trips"]["longest"] <= longest
        with pytest.raises(gp.InputError, match="no candidate is within"):
            gp.solve(problem, 1, max_cost=longest * (1 - 3e-6))


def test_whole_costs_get_no_allowance():
    with pytest.raises(gp.InputError, match="no candidate is within"):
        gp.solve(gp.Problem.from_matrix(np.array([[2**24]], "f4")), 1, max_cost=2**24 - 1)
