"""Closes the gap on the host: tighten the relaxation, then branch, piece by piece if there are many sites."""

from __future__ import annotations

import os

import numpy as np

from gpu_pmedian.methods.closing.conquer import Conquest
from gpu_pmedian.methods.closing.relaxation import cheapest
from gpu_pmedian.methods.closing.remainder import Remainder, say
from gpu_pmedian.methods.closing.tree import Tree

MANY_SITES = 40
"""With fewer sites there is nothing to split."""
FEW_FRACTIONS = 15
"""With shares that are this near to whole in all, a small tree is tried before splitting."""


def close(remainder: Remainder) -> None:
    """Return when the search is done, or when the remainder's radii have proved too short."""
    search = remainder.search
    remainder.tighten()
    node = remainder.node
    if node is None:
        remainder.prove(np.inf)
    if node is None or search.done:
        return
    tree = Tree(node.lists, node.point, search.tolerance, remainder.allowance)
    if node.lists.count >= MANY_SITES and not os.environ.get("NOSPLIT"):
        if np.minimum(node.point.share, 1 - node.point.share).sum() < FEW_FRACTIONS:
            _branch(remainder, tree, 20)
        if not search.done:
            Conquest(remainder, node).run()
    _branch(remainder, tree, np.inf)
    say("nodes", tree.nodes, tree.work / 1e6, tree.lower, tree.value)


def _branch(remainder: Remainder, tree: Tree, nodes: float) -> None:
    search = remainder.search
    while tree.nodes < nodes and not tree.finished and not search.done and remainder.undercharged is None:
        tree.limit = search.cutoff
        tree.run(0)
        remainder.offer(tree.solution)
        remainder.prove(tree.lower)
