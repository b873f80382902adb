"""San Francisco, whose answers were found by enumeration."""

import pytest

import gpu_pmedian as gp

TODAY = ["Store_1", "Store_3", "Store_5", "Store_7"]


@pytest.mark.parametrize(
    ("question", "objective", "stores"),
    [
        ({"p": 4, "goal": "coverage", "within": 5000}, 79_866, [2, 11, 12, 15]),
        ({"p": 4, "goal": "coverage", "within": "2000:6000"}, 273_975.13, [2, 7, 14, 15]),
        ({"p": 4, "goal": "longest"}, 7_403.0638, [7, 11, 13, 15]),
        ({"p": 4, "goal": "fair", "doubling": 1000}, 3_751.4006, [2, 11, 12, 15]),
        ({"p": "fewest", "max_cost": 5000}, 2_109_589_914.75, [2, 3, 6, 7, 11, 12, 14, 15]),
        ({"p": "fewest", "goal": "coverage", "within": 4000, "share": 0.9}, 85_093, [3, 4, 7, 11, 14, 18]),
        ({"opening_cost": 2e8}, 3_547_055_166.68, [2, 7, 11, 12, 14, 15]),
        ({"p": 4, "existing": TODAY, "close": 1}, 3_192_335_151.79, [3, 5, 7, 16]),
    ],
)
def test_san_francisco(data_dir, question, objective, stores):
    columns = {"origin_column": "DestinationName", "site_column": "name", "cost_column": "distance"}
    problem = gp.Problem.from_matrix(data_dir / "matrices" / "sf_long.csv", weight_column="demand", **columns)
    solution = gp.solve(problem, **question)
    assert (solution.status, solution.objective) == ("optimal", pytest.approx(objective, rel=3e-8))
    assert set(solution.sites["id"]) == {f"Store_{number}" for number in stores}
    assert solution.closed == ["Store_1"] * ("close" in question)
