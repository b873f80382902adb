"""Notices results that suggest that another option was meant, and names that option."""

from __future__ import annotations

import numpy as np

from gpu_pmedian.base.model import Assignment, ProblemData
from gpu_pmedian.goals.goal import Goal
from gpu_pmedian.options.solving import SolveOptions
from gpu_pmedian.solving.request import Request

MOST_MINUTES = 180
"""A limit of up to this many metres may have been meant as minutes. Standards of travel time are seldom longer."""

SLIGHT = 1e-3
"""Opening costs that are less than this share of the objective, with most candidates open, are hardly in its unit."""


def hints(goal: Goal, request: Request, best: Assignment) -> list[str]:
    """Return the warnings for a plan."""
    options, data, new = request.options, goal.data, len(np.setdiff1d(best.sites, request.today))
    said = [minutes_hint(data, options, best)]
    if request.opening is not None and request.p is None and options.budget is None:
        is_least = len(best.sites) <= max(len(request.kept), request.staying, 1) and len(data.candidates.ids) > 1
        is_most = 2 * new > len(data.candidates.ids) and request.opening[best.sites].sum() < SLIGHT * best.objective
        if is_least or is_most:
            said.append(
                f"{'Most candidates open' if is_most else 'No site opens that need not'}, since --opening-cost is in "
                f"the objective's unit, {goal.words.objective}. For prices in money, give --price and --budget instead."
            )
    if isinstance(options.p, int) and options.p == len(request.today) and not options.close:
        said.append(
            f"No site is added, since -p counts the existing ones too. For so many more, give --add {options.p}."
        )
    return [sentence for sentence in said if sentence]


def minutes_hint(data: ProblemData, options: SolveOptions, best: Assignment | None = None) -> str:
    """Return a sentence if a limit in metres looks like minutes, and most trips of the plan, if any, are longer."""
    limits = {"--within": max(options.within) if isinstance(options.within, tuple) else None}
    limits |= {"--max-cost": options.max_cost} if best is None else {}
    for flag, limit in limits.items():
        if data.unit != "m" or not limit or limit > MOST_MINUTES:
            continue
        if best is None or 2 * data.weights[best.cost > limit].sum() > data.weights.sum():
            remedy = "add --cost time" if data.roads is not None else "give --roads with --cost time"
            return f"Costs here are metres, so {flag} {limit:g} means {limit:g} m. For minutes, {remedy}."
    return ""
