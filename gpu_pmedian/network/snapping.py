"""The nearest node to each point."""

from __future__ import annotations

import numpy as np

from gpu_pmedian.base.arrays import Floats, Ints

_TIED_NODES = 4


class Snapper:
    """A search tree over nodes."""

    def __init__(self, xy: Floats) -> None:
        from scipy.spatial import KDTree

        self._xy = xy
        # Nodes far outnumber the questions, so the tree is built the quick way.
        self._tree = KDTree(xy, leafsize=128, balanced_tree=False, compact_nodes=False)
        self.box: Floats = np.array([self._tree.mins, self._tree.maxes])

    def nearest(self, points: Floats) -> tuple[Ints, Floats]:
        """Return each point's node and the metres to it. Of nodes equally near, the westernmost is taken."""
        metres, nodes = self._tree.query(points, k=range(1, min(_TIED_NODES, len(self._xy)) + 1))
        x, y = self._xy[nodes, 0], self._xy[nodes, 1]
        best = np.lexsort((y, x, metres > metres[:, :1] + 1e-6))[:, 0]
        rows = np.arange(len(points))
        return nodes[rows, best], metres[rows, best]
