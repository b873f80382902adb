"""The climb on knapsacks: true savings and bounds, and the same bits on every backend."""

import itertools

import numpy as np
import pytest
from scipy.optimize import Bounds, LinearConstraint, milp

from gpu_pmedian.backends.cpu.routines import CpuRoutines
from gpu_pmedian.backends.examples import climb_results, climbed, random_knapsacks
from gpu_pmedian.backends.relaxations import CLOSED, OPEN


@pytest.mark.parametrize("limited", [False, True])
@pytest.mark.parametrize(
    ("points", "size", "whole", "steps"), [(300, 10, True, 3), (40, 35, False, 4), (25, 9, True, 0)]
)
def test_a_climb_gives_the_bits_of_one_thread_on_the_cpu(routines, points, size, whole, steps, limited):
    problem = random_knapsacks(points, points, size, whole=whole, limited=limited)
    found, wanted = (climb_results(own, *problem, steps) for own in (routines, CpuRoutines(1)))
    for one, other in zip(found, wanted, strict=True):
        np.testing.assert_array_equal(one, other)
    assert np.isfinite(wanted[0]).all()


def best_savings(lists, column, dual):
    own = slice(lists.start[column], lists.start[column + 1])
    profit, load = dual[lists.point[own]] - lists.cost[own], lists.load[lists.point[own]]
    fits = LinearConstraint(load, ub=lists.capacity[column])
    return -milp(
        -profit, constraints=fits, bounds=Bounds(0, 1), integrality=lists.whole, options={"mip_rel_gap": 0}
    ).fun


@pytest.mark.parametrize("whole", [False, True])
def test_the_leaders_are_the_best_sites_by_their_true_savings(routines, whole):
    lists, rules = random_knapsacks(3, 30, 9, whole=whole, limited=False)
    (bound, _), climb, out = climbed(routines, lists, rules, 3)
    worth = np.array([best_savings(lists, column, climb.best) for column in range(9)]) - lists.opening[:-1]
    plans = [plan for plan in itertools.combinations(range(9), 4) if 0 in plan and 1 not in plan]
    assert lists.state[0] == OPEN and lists.state[1] == CLOSED and out.price.any()
    assert bound == pytest.approx(climb.best.sum() - max(worth[list(plan)].sum() for plan in plans), rel=1e-6)
    assert (np.delete(out.worth[:-1] - worth, 1) > -1e-6).all()
    assert out.share.sum() == pytest.approx(4)


def test_rules_that_allow_no_sites_give_an_infinite_bound(routines):
    lists, rules = random_knapsacks(0, 20, 4, whole=True, limited=False)
    assert climbed(routines, lists, rules, 2)[0][0] == np.inf
