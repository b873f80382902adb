"""The goals by name."""

from __future__ import annotations

import numpy as np

from gpu_pmedian.base.arrays import Floats
from gpu_pmedian.base.model import ProblemData, Question
from gpu_pmedian.goals.coverage import Coverage
from gpu_pmedian.goals.fair import Fair
from gpu_pmedian.goals.goal import Goal
from gpu_pmedian.goals.longest import Longest
from gpu_pmedian.goals.mean import Mean
from gpu_pmedian.options.questions import GoalOptions


def goal_of(question: Question, data: ProblemData, opening: Floats | None = None) -> Goal:
    """Return the goal that a question names."""
    if question.within is not None:
        return Coverage(data, *question.within, opening=opening)
    if question.doubling is not None:
        return Fair(data, question.doubling)
    return Longest(data) if question.goal == "longest" else Mean(data, opening=opening)


def question_of(options: GoalOptions) -> Question:
    """Return what these options ask."""
    within = None if options.within is None else np.atleast_1d(options.within)[[0, -1]].tolist()
    return Question(options.goal, None if within is None else (within[0], within[1]), options.doubling)
