"""Closes the gap on the host: tighten the relaxation, then branch, piece by piece if there are many sites."""

from __future__ import annotations

import numpy as np

from gpu_pmedian.methods.proof.closing.decomposition import Decomposition
from gpu_pmedian.methods.proof.closing.reduced import ReducedProblem
from gpu_pmedian.methods.proof.closing.tree import Tree

MANY_SITES = 40
"""With fewer sites there is nothing to split."""
FEW_FRACTIONS = 15
"""With shares that are this near to whole in all, a small tree is tried before splitting."""


def close(reduced: ReducedProblem) -> None:
    """Return when the search is done, or when the reduced problem's radii have proved too short."""
    reduced.tighten()
    if not reduced.goes_on:
        return
    lists, point = reduced.node.lists, reduced.node.point
    tree = Tree(lists, point, reduced.search.tolerance, reduced.budget)
    if MANY_SITES <= lists.count < len(lists.price) and len(lists.cap):
        if np.minimum(point.share, 1 - point.share).sum() < FEW_FRACTIONS:
            _branch(reduced, tree, 20)
        if reduced.goes_on:
            Decomposition(reduced, lists, point).run()
    _branch(reduced, tree, np.inf)


def _branch(reduced: ReducedProblem, tree: Tree, nodes: float) -> None:
    tree.offer(reduced.incumbent())
    while reduced.goes_on and tree.nodes < nodes:
        tree.limit = reduced.search.cutoff
        tree.run(0)
        reduced.offer(tree.solution)
        reduced.prove(tree.lower)
        if tree.finished:
            return
