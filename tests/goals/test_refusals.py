"""Bad values and combinations are refused with their remedy."""

import shlex

import numpy as np
import pandas as pd
import pytest

import gpu_pmedian as gp
from gpu_pmedian_cli.main import run

COSTS = pd.DataFrame({"id": list("abc"), "s": [1, 9, 4], "t": [9, 7, 4], "u": [8, 2, 9]})


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ("-p 1 --goal coverage", "needs --within"),
        ("-p 1 --within 3", "only with --goal coverage"),
        ("-p 1 --goal coverage --within 30min", "without a unit"),
        ("-p 1 --goal coverage --within inf", "0 or more"),
        ("-p 1 --goal coverage --within 6:2", "a shorter trip and then a longer"),
        ("-p 1 --goal fair", "needs --doubling"),
        ("-p 1 --goal fair --doubling 0", "above 0"),
        ("-p 1 --goal longest --doubling 1", "only with --goal fair"),
        ("-p 1 --goal longest --method greedy", "not supported by method greedy"),
        ("-p least", "the word fewest"),
        ("-p fewest", "give --max-cost"),
        ("-p fewest --goal coverage --within 3 --share 90", "0.9 for 90%"),
        ("-p 1 --goal coverage --within 3 --share 0.5", "only with -p fewest"),
        ("-p fewest --goal coverage --within 3 --share 0.9", "Lower --share to 0.666666, raise --within to 4,"),
        ("-p fewest --max-cost 3", "Raise --max-cost to 4,"),
        ("-p fewest --max-cost 9 --opening-cost 1", "not supported with -p fewest"),
        ("--goal longest --opening-cost 1", "not supported with --goal longest"),
        ("--opening-cost nan", "0 or more"),
        ("--opening-cost rent", "--candidates with a file"),
        ("--opening-cost 1 --method exact", "use auto or swap"),
        ("-p 1 --close 1", "only with --existing"),
        ("-p 1 --existing s,t,u --close 1", "--close 2"),
    ],
)
def test_a_refusal_has_status_2_and_the_remedy(tmp_path, capsys, options, words):
    COSTS.to_csv(path := tmp_path / "costs.csv", index=False)
    assert run(["solve", "--matrix", str(path), *shlex.split(options)]) == 2
    assert words in capsys.readouterr().err


def test_opening_costs_come_from_a_column_and_existing_sites_need_none():
    places = pd.DataFrame({"id": list("uts"), "rent": [3, 100, np.nan]})
    problem = gp.Problem.from_matrix(COSTS, candidates=places)
    solution = gp.solve(problem, opening_cost="rent", existing=["s"])
    assert (sorted(solution.sites["id"]), solution.objective, solution.mean_cost) == (["s", "u"], 7 + 3, 7 / 3)
    assert gp.evaluate(problem, ["t"], opening_cost="rent").objective == 20 + 100
    with pytest.raises(gp.InputError, match=r"column 'rent' has no cost of 0 or more for .?s"):
        gp.solve(problem, opening_cost="rent")
    with pytest.raises(gp.InputError, match="each of the 3 candidates"):
        gp.solve(problem, opening_cost=[1, 2])
