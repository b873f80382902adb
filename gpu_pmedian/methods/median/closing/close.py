"""Closes the gap of a tightened problem by branching, piece by piece if there are many sites."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from gpu_pmedian.methods.median.closing.decomposition import Decomposition
from gpu_pmedian.methods.median.closing.lists import FREE
from gpu_pmedian.methods.median.closing.reduced import ReducedProblem
from gpu_pmedian.methods.median.closing.tree import MedianTree

MANY_SITES = 40
"""A problem is split into pieces only if it has at least this many sites. With fewer there is little to split."""
FEW_FRACTIONS, SMALL_TREE = 100, 6
"""If the shares' distances from 0 or 1 add up to less than `FEW_FRACTIONS`, a single tree may be quicker than
splitting, and is tried first. It goes on while it is expected to double in size fewer than `SMALL_TREE` more times."""


def close(reduced: ReducedProblem, most_work: float = np.inf) -> bool:
    """Go on until the search is done, or the reduced problem has to be made anew. Return whether the work ran out."""
    if not reduced.goes_on:
        return False
    lists, point = reduced.part.lists, reduced.part.point
    tree = MedianTree(lists, point, reduced.tolerance, reduced.budget)
    tree.offer(reduced.incumbent())
    sites = round(point.share.sum()) if lists.count == FREE else lists.count
    if MANY_SITES <= sites < len(lists.price) and len(lists.cap) and not lists.rules.is_constrained:
        if np.minimum(point.share, 1 - point.share).sum() < FEW_FRACTIONS:
            _branch(reduced, tree, lambda: tree.doublings_left < SMALL_TREE and tree.nodes < 4 << SMALL_TREE)
        if reduced.goes_on:
            Decomposition(reduced, lists, point).run()
            tree.offer(reduced.incumbent())
    _branch(reduced, tree, lambda: tree.work < most_work)
    return reduced.goes_on and not tree.finished


def _branch(reduced: ReducedProblem, tree: MedianTree, worthwhile: Callable[[], bool]) -> None:
    offered = np.inf
    while reduced.goes_on and worthwhile():
        tree.limit = reduced.search.cutoff
        reduced.budget.run(tree.search(0))
        if tree.value < offered:
            offered = tree.value
            reduced.offer(tree.solution)
        reduced.prove(tree.lower)
        if tree.finished:
            if reduced.goes_on and tree.value < np.inf:  # The lists undercharge it, by too little for `offer`.
                reduced.underestimated = reduced.part.solution(tree.solution)
            return
