"""Covering's relaxation and annealing: the same bits on every backend, and plans within the rules."""

import itertools

import numpy as np
import pytest

from gpu_pmedian.backends.cpu.routines import CpuRoutines
from gpu_pmedian.backends.examples import cooled, random_chain, relaxed_cover
from gpu_pmedian.backends.rule_table import NOBODY


@pytest.mark.parametrize(("rows", "size", "limited"), [(70, 45, True), (33, 20, False), (1, 3, True)])
def test_a_round_gives_the_bits_of_one_thread_on_the_cpu(routines, rows, size, limited):
    found, wanted = (relaxed_cover(own, 1, rows, size, limited=limited) for own in (routines, CpuRoutines(1)))
    for one, other in zip(found, wanted, strict=True):
        np.testing.assert_array_equal(one, other)
    assert wanted[0].any() and np.isfinite(wanted[1]).all()


def test_a_mixed_batch_of_chains_gives_the_plans_of_one_thread_on_the_cpu(routines):
    shapes = [(90, 40, 600, False), (60, 70, 900, True), (40, 1100, 1500, True), (9000, 8, 1, False)]
    chains = [random_chain(seed, *shape, limited=limited) for seed, (*shape, limited) in enumerate(shapes)]
    found, wanted = cooled(routines, chains), cooled(CpuRoutines(1), chains)
    np.testing.assert_array_equal(found, wanted)
    assert all((slots != chain.first_slots).any() for slots, chain in zip(wanted, chains, strict=True))


def covered(chain, columns):
    rows = [chain.row[chain.start[j] : chain.start[j + 1]] for j in columns]
    return int(chain.weight[np.unique(np.concatenate(rows))].sum())


@pytest.mark.parametrize("seed", range(4))
def test_a_long_chain_finds_the_best_plan_of_a_small_problem(seed):
    chain = random_chain(seed, 40, 14, 50_000, limited=False)
    best = max(covered(chain, plan) for plan in itertools.combinations(range(14), 4))
    assert covered(chain, cooled(CpuRoutines(1), [chain])[0]) == best


def test_a_chain_breaks_no_upper_limit_and_keeps_its_sites_apart(routines):
    chain = random_chain(7, 60, 50, 1000, limited=True)
    rules, (slots,) = chain.rules, cooled(routines, [chain])
    sites = slots[slots != NOBODY]
    assert len(set(sites)) == len(sites) >= 3 and (rules.group[sites] == 1).sum() <= 1
    assert rules.coefficient[rules.start[sites + 1] - 1].sum() <= rules.most[2]
    for one, other in itertools.combinations(sites, 2):
        assert np.linalg.norm(rules.point[one] - rules.point[other]) >= 1 or rules.exempt[[one, other]].all()


def test_stopped_chains_return_their_start(routines):
    chain = random_chain(0, 40, 14, 1000, limited=False)
    np.testing.assert_array_equal(routines.cool([chain], 1 << 30, lambda: True).result(0), chain.first_slots)
