"""Relaxations in lanes: true bounds and true decisions, and the same bits on every backend."""

from dataclasses import replace

import numpy as np
import pytest

from gpu_pmedian.backends.cpu.routines import CpuRoutines
from gpu_pmedian.backends.examples import SET_SIZE, SETS, random_group, relaxed
from gpu_pmedian.backends.relaxations import CLOSED, OPEN


def test_a_mixed_batch_gives_the_bits_of_one_thread_on_the_cpu(routines):
    def batch(own):
        shapes = [
            (70, 45, 4, "f4"),
            (9, 5, -1, "f4"),
            (33, 70, 6, "f8"),
            (1, 4, 1, "f4"),
            (2100, 6, 2, "f4"),
            (5, 1100, 9, "f8"),
        ]
        return relaxed(own, [random_group(own, seed, *shape) for seed, shape in enumerate(shapes)])

    for found, wanted in zip(batch(routines), batch(CpuRoutines(1)), strict=True):
        np.testing.assert_array_equal(found, wanted)


@pytest.mark.parametrize("count", [-1, 3])
def test_bounds_and_decisions_hold_for_every_solution(routines, count):
    rows, size = 25, 9
    lists, group = (
        random_group(CpuRoutines(1), 5, rows, size, count, "f4").lists.lists,
        random_group(routines, 5, rows, size, count, "f4"),
    )
    costs = np.full((rows, size), np.inf)
    costs[np.repeat(np.arange(rows), np.diff(lists.start)), lists.candidate] = lists.cost
    solutions = (np.arange(1 << size)[:, None] >> np.arange(size) & 1).astype(bool)
    solutions = solutions[(solutions @ lists.counted == count) | (count < 0)]
    trips = np.minimum(np.where(solutions[:, None], costs, np.inf).min(axis=2), lists.cap)
    values = lists.offset + trips.sum(axis=1) + solutions @ lists.price
    in_sets = (solutions[:, group.set_member] * group.set_coefficient).reshape(-1, SETS, SET_SIZE).sum(axis=2)

    def obey(decided):
        return solutions[:, decided == OPEN].all(axis=1) & ~solutions[:, decided == CLOSED].any(axis=1)

    group = replace(group, cutoff=1.1 * values.min(), steps=20)
    before = group.decided.copy()
    relaxed(routines, [group])
    near = 0
    for lane, bound in enumerate(group.bounds.max(axis=0)):
        mine = obey(before[lane]) & (in_sets >= group.need[lane]).all(axis=1) & (values <= group.cutoff)
        assert bound <= values[mine].min(initial=np.inf)
        assert obey(group.decided[lane])[mine].all()
        near += bound > 0.97 * values[mine].min(initial=np.inf)
    assert near >= 3 and (group.decided != before).any()


def test_a_stopped_batch_proves_nothing(routines):
    group = random_group(routines, 0, 9, 5, 2, "f4")
    assert routines.relax([group], lambda: True) == [0]
    assert (group.bounds == -np.inf).all()
