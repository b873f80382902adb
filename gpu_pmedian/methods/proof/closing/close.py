"""Closes the gap: tighten the relaxation, then branch, piece by piece if there are many sites."""

from __future__ import annotations

import numpy as np

from gpu_pmedian.methods.proof.closing.decomposition import Decomposition
from gpu_pmedian.methods.proof.closing.reduced import ReducedProblem
from gpu_pmedian.methods.proof.closing.tree import Tree

MANY_SITES = 40
"""With fewer sites there is nothing to split."""
FEW_FRACTIONS, SMALL_TREE = 15, 20
"""With shares that are this near to whole in all, a tree of so many nodes is tried before splitting."""


def close(reduced: ReducedProblem) -> None:
    """Return when the search is done, or when the reduced problem has to be made anew."""
    reduced.tighten()
    if not reduced.goes_on:
        return
    lists, point = reduced.part.lists, reduced.part.point
    tree = Tree(lists, point, reduced.tolerance, reduced.budget)
    if MANY_SITES <= lists.count < len(lists.price) and len(lists.cap):
        if np.minimum(point.share, 1 - point.share).sum() < FEW_FRACTIONS:
            _branch(reduced, tree, SMALL_TREE)
        if reduced.goes_on:
            Decomposition(reduced, lists, point).run()
    _branch(reduced, tree, np.inf)


def _branch(reduced: ReducedProblem, tree: Tree, nodes: float) -> None:
    tree.offer(reduced.incumbent())
    offered = np.inf
    while reduced.goes_on and tree.nodes < nodes:
        tree.limit = reduced.search.cutoff
        reduced.budget.run(tree.search(0))
        if tree.value < offered:
            offered = tree.value
            reduced.offer(tree.solution)
        reduced.prove(tree.lower)
        if tree.finished:
            return
