"""Closes the gap on the host: tighten the relaxation, then branch, piece by piece if there are many sites."""

from __future__ import annotations

import numpy as np

from gpu_pmedian.methods.closing.conquer import Conquest
from gpu_pmedian.methods.closing.remainder import Remainder
from gpu_pmedian.methods.closing.tree import Tree

MANY_SITES = 40
"""With fewer sites there is nothing to split."""
FEW_FRACTIONS = 15
"""With shares that are this near to whole in all, a small tree is tried before splitting."""


def close(remainder: Remainder) -> None:
    """Return when the search is done, or when the remainder's radii have proved too short."""
    remainder.tighten()
    if not remainder.goes_on:
        return
    lists, point = remainder.node.lists, remainder.node.point
    tree = Tree(lists, point, remainder.search.tolerance, remainder.allowance)
    if MANY_SITES <= lists.count < len(lists.price) and len(lists.cap):
        if np.minimum(point.share, 1 - point.share).sum() < FEW_FRACTIONS:
            _branch(remainder, tree, 20)
        if remainder.goes_on:
            Conquest(remainder, lists, point).run()
    _branch(remainder, tree, np.inf)


def _branch(remainder: Remainder, tree: Tree, nodes: float) -> None:
    tree.offer(remainder.incumbent())
    while remainder.goes_on and tree.nodes < nodes:
        tree.limit = remainder.search.cutoff
        tree.run(0)
        remainder.offer(tree.solution)
        remainder.prove(tree.lower)
        if tree.finished:
            return
