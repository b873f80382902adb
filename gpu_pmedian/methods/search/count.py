"""Guesses a good number of sites where that number is free. The descent then opens and closes sites one by one."""

from __future__ import annotations

import numpy as np

from gpu_pmedian.base.errors import NoPlanYetError
from gpu_pmedian.methods.errors import RulesClashError
from gpu_pmedian.methods.rules.leaders import fewest_allowed
from gpu_pmedian.methods.rules.rules import Rules
from gpu_pmedian.methods.search.local import first_solution
from gpu_pmedian.methods.state import Search

FIRST_GUESS = 8
"""The first trial has this many sites, if the rules allow that."""
GUESSES = 6
"""At most this many numbers of sites are tried, since each costs a rough solve."""
CLOSE_ENOUGH = 1.3
"""Guessing ends once the next guess is within this factor of the last. The descent does the rest."""
LARGEST_LEAP = 8
"""A guess is at most this many times the last one. With slight opening costs the formula has no limit."""


def first_solution_of_any_size(search: Search) -> None:
    """Solve roughly for a few numbers of sites, and offer the results.

    In the plane, trips shrink as 1 over the square root of the number of sites. At the best number they therefore cost
    twice as much as the openings, and each guess aims at that ratio. Without opening costs there is one guess.
    """
    task, rules = search.task, search.task.rules
    least, most = max(fewest_allowed(rules), 1), task.most
    p = min(max(_affordable(rules) or FIRST_GUESS, least), most)
    for _ in range(GUESSES if least <= most else 0):
        trial = Search(task.with_count(p), search.gap, seed=search.seed, within=search)
        try:
            first_solution(trial)
        except (RulesClashError, NoPlanYetError):  # The rules allow no plan of this size, though they may allow others.
            break
        search.offer(trial.best, trial.objective)
        opening = rules.cost(trial.best)
        factor = min(
            (max(trial.objective - opening, 0.0) / max(2 * opening, 1e-100 * trial.objective, 1e-300)) ** (2 / 3),
            LARGEST_LEAP,
        )
        p, before = int(np.clip(round(p * factor), least, most)), p
        if search.done or rules.opening is None or 1 / CLOSE_ENOUGH <= p / before <= CLOSE_ENOUGH:
            break
    first_solution(search)


def _affordable(rules: Rules) -> int:
    """Return how many sites of the mean price a budget pays for, or 0 if there is none that binds."""
    own, number = rules.constraints, rules.constraints.budget
    return 0 if number is None else int(own.most[number] / own.totals(np.ones(rules.size))[number] * rules.size)
