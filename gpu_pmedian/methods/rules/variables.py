"""Puts the rules into a SCIP model."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from gpu_pmedian.methods.rules.rules import Rules

MODEL_PAIRS = 200_000
"""A model states the spacing in full if at most this many pairs of candidates clash. Listing them takes a second."""


def site_variables(model: Any, rules: Rules, costs: Sequence[float]) -> list[Any]:
    """Add a binary variable for each candidate, with this cost in the objective, and hold them to the rules.

    If too many pairs of candidates clash, the model has only a part of that rule, and its solution may be no plan.
    """
    from pyscipopt import quicksum

    rules = rules.stated(MODEL_PAIRS)
    opened = [model.addVar(vtype="B", lb=int(kept), obj=cost) for kept, cost in zip(rules.state, costs, strict=True)]
    if rules.apart is not None and rules.apart.barred.any():
        model.addCons(quicksum(opened[j] for j in np.flatnonzero(rules.apart.barred).tolist()) <= 0)
    sites = quicksum(own for j, own in enumerate(opened) if rules.counted is None or rules.counted[j])
    model.addCons((sites >= rules.least) <= min(rules.most, max(rules.size, rules.least)))
    own = rules.constraints
    start, (lower, upper) = np.searchsorted(own.owner, np.arange(len(own) + 1)), own.binding.reshape(2, -1)
    for number in np.flatnonzero(lower | upper).tolist():
        entries = slice(start[number], start[number + 1])
        terms = zip(own.coefficient[entries].tolist(), own.candidate[entries].tolist(), strict=True)
        total = quicksum(coefficient * opened[j] for coefficient, j in terms)
        if lower[number]:
            model.addCons(total >= own.least[number])
        if upper[number]:
            model.addCons(total <= own.most[number])
    return opened
