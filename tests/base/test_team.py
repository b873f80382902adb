"""Work that is shared out among threads gives the bits of one thread."""

import threading

import numpy as np
import pytest

from gpu_pmedian.backends import examples
from gpu_pmedian.backends.cpu.routines import CpuRoutines
from gpu_pmedian.base import team
from gpu_pmedian.base.threads import Ahead

CALLS = {
    "relax": lambda own: examples.relaxed(own, [examples.random_group(own, 0, 5200, 90, 7, "f4")]),
    "cover": lambda own: examples.relaxed_cover(own, 0, 900, 1500, limited=True),
    "chains": lambda own: examples.cooled(
        own, [examples.random_chain(k, 99, 80, 10**5, limited=True) for k in range(7)]
    ),
    "whole": lambda own: examples.climb_results(
        own, *examples.random_knapsacks(0, 900, 90, whole=True, limited=True), 9
    ),
    "split": lambda own: examples.climb_results(
        own, *examples.random_knapsacks(1, 900, 90, whole=False, limited=False), 9
    ),
}


@pytest.mark.parametrize("name", CALLS)
def test_any_number_of_threads_gives_the_same_bits(name):
    wanted = CALLS[name](CpuRoutines(1))
    for threads in 2, 3, 5, 2:
        for one, other in zip(CALLS[name](CpuRoutines(threads)), wanted, strict=True):
            np.testing.assert_array_equal(one, other)


def test_ctrl_c_while_a_team_starts_dismisses_it(monkeypatch):
    boards, began = [], threading.Event()

    def interrupted(threads, follow):
        threading.Thread(target=follow, args=(0,), daemon=True).start()
        assert began.wait(60)
        raise KeyboardInterrupt

    monkeypatch.setattr(team, "beside", interrupted)
    with pytest.raises(KeyboardInterrupt):
        team.together(2, lambda board, _: boards.append(board) or began.set())
    assert boards[0][team._DISMISSED]


def test_without_spare_threads_only_the_jobs_that_are_asked_for_are_done():
    done = []
    jobs = Ahead(1, 5, lambda number, _: done.append(number) or 10 * number)
    assert [jobs.result(0), jobs.result(1)] == [0, 10] and done == [0, 1]


def test_a_spare_thread_works_ahead_and_is_told_when_its_job_is_abandoned():
    began, ended = threading.Event(), threading.Event()

    def job(number, abandoned):
        if number == 1:
            began.set()
            while not abandoned():
                ended.wait(0.001)
            ended.set()
        return number

    jobs = Ahead(2, 3, job)
    assert began.wait(60) and jobs.result(0) == 0 and not ended.is_set()
    jobs.close()
    assert ended.wait(60)


def test_the_error_of_a_job_reaches_whoever_asks_for_it():
    with pytest.raises(ZeroDivisionError):
        Ahead(2, 1, lambda number, _: 1 / number).result(0)
