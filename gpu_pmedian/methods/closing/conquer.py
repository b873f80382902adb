"""Closes the gap piece by piece: solve the pieces, share out the sites, and grow the pieces where they disagree."""

from __future__ import annotations

import itertools
import os
from dataclasses import replace

import numpy as np

from gpu_pmedian.arrays import Bools
from gpu_pmedian.methods.closing.counts import share_out
from gpu_pmedian.methods.closing.lists import FREE, Lists
from gpu_pmedian.methods.closing.node import Node
from gpu_pmedian.methods.closing.relaxation import Certificate, Point, relax
from gpu_pmedian.methods.closing.remainder import Remainder, say
from gpu_pmedian.methods.closing.split import Split
from gpu_pmedian.methods.closing.tree import Tree

MARGIN = float(os.environ.get("MARGIN", 0.02))
FIRST_EFFORT = 500_000
LARGEST_PIECE = 0.6
"""When one piece has more than this share of the rows, a single tree does better."""


class Conquest:
    def __init__(self, remainder: Remainder, node: Node) -> None:
        self._remainder, self._search, self._lists = remainder, remainder.search, node.lists
        self._split = Split(node.lists, *_with_margins(node.lists, node.point))
        self._effort = FIRST_EFFORT  # the work that each tree may have had
        self._base = -np.inf  # the bound if the number of sites were free
        self._reach = 0.0

    def run(self) -> None:
        """Return when the search is done, or when splitting is of no more use."""
        split, rows = self._split, len(self._lists.cap)
        while not self._search.done and self._remainder.undercharged is None:
            groups = split.groups()
            sizes = sorted(map(len, groups))
            say("pieces", len(groups), sum(sizes), sizes[-3:], "of", rows, self._search.objective, self._search.bound)
            if max(map(len, groups), default=0) > LARGEST_PIECE * rows:
                return
            split.cut(groups, self._plant)
            while not self._search.done:
                if self._solve_pieces():
                    break
                solved = all(piece.free.finished for piece in split.pieces)
                grew, pending = self._share_sites() if solved else (False, True)
                if grew:
                    break
                if not pending:
                    return
                self._effort *= 2

    def _plant(self, part: Lists, point: Point) -> Tree:
        tolerance = 0.7 * self._search.tolerance * len(part.cap) / len(self._lists.cap)
        allowance = self._remainder.allowance
        return Tree(part, point, tolerance, replace(allowance, node_bytes=allowance.node_bytes // 4))

    def _solve_pieces(self) -> bool:
        """Work on each piece with any number of sites. Return whether they grew."""
        split, incumbent = self._split, self._remainder.incumbent()
        for piece in split.pieces:
            if not piece.free.finished and piece.free.work < self._effort:
                piece.offer(incumbent[piece.names])
                piece.work_on(FREE, self._effort)
        self._base = split.constant + sum(piece.lower.min() for piece in split.pieces) + split.lone_values.min()
        self._remainder.prove(self._base)
        if self._search.done:
            return False
        solutions = [piece.free.solution for piece in split.pieces]
        joined = split.join(solutions, int(split.lone_values.argmin()))
        self._missing = self._lists.count - int(joined.sum())
        say("  free", self._effort, round(self._base,2), "missing", self._missing, [(len(p.lists.cap), p.free.nodes, round(p.free.value - p.free.lower, 2)) for p in split.pieces if not p.free.finished][:6])
        self._offer_with_count(joined)
        return self._grow(solutions, joined)

    def _offer_with_count(self, is_open: Bools) -> None:
        """Open or close the best few to get p sites."""
        lists, is_open = self._lists, is_open.copy()
        while (missing := lists.count - int(is_open.sum())) and not self._search.done:
            site, first, second = lists.serve(is_open)
            change = lists.reduced_costs(first) if missing > 0 else np.bincount(site + 1, second - first, len(is_open) + 1)[1:]
            is_open[np.where(is_open == (missing < 0), change, np.inf).argmin()] ^= True
        if not missing:
            self._remainder.offer(is_open, 10)

    def _share_sites(self) -> tuple[bool, bool]:
        """Bound the counts that seem cheapest until the cheapest is real. Return (pieces grew, work is pending)."""
        split, pieces, search = self._split, self._split.pieces, self._search
        counts, pending, excess = None, [], 0.0
        while not search.done:
            slack = max(search.cutoff - self._base, 0.0)
            # Among equals, prefer the counts that are known.
            tables = [piece.lower - 0.01 * piece.free.tolerance * piece.known() for piece in pieces]
            value, counts = share_out(tables, split.lone_values, self._lists.count, slack + search.tolerance)
            excess = min(split.constant + value - self._base, slack + 0.1 * search.tolerance)
            self._remainder.prove(self._base + excess)
            if counts is None or search.done:
                return False, False
            pending = [(piece, k) for piece, k in zip(pieces, counts, strict=True) if not piece.settled(k)]
            due = [(piece, k) for piece, k in pending if k not in piece.trees or piece.trees[k].work < self._effort]
            if not due:
                break
            steps = {int(np.sign(k - piece.upper.argmin())) for piece, k in due if k not in piece.trees}
            for piece, k in due:
                piece.work_on(k, min(self._effort, 4 * piece.trees[k].work) if k in piece.trees else 0, slack)
            for step, piece in itertools.product(sorted(steps - {0}), pieces):  # these would come up next
                piece.explore(step, min(slack, max(2 * excess, 0.002 * abs(split.price))), slack)
        say("  count", round(self._base + excess,2), sum(len(p.trees) - 1 for p in pieces), len(pending))
        if counts is None or search.done:
            return False, False
        if all(k in piece.solutions for piece, k in zip(pieces, counts, strict=True)):
            solutions = [piece.solutions[k] for piece, k in zip(pieces, counts, strict=True)]
            joined = split.join(solutions, self._lists.count - sum(counts))
            self._remainder.offer(joined, 10)
            if self._grow(solutions, joined):
                if self._missing:
                    self._reach = max(3 * excess, 0.005 * abs(split.price))
                    split.take_cheap_changes(self._missing > 0, min(self._reach, search.cutoff - self._base))
                return True, True
        return False, bool(pending)

    def _grow(self, solutions: list[Bools], joined: Bools) -> bool:
        return self._split.grow(solutions, joined, 0.2 * self._search.tolerance / len(self._lists.cap))


def _with_margins(lists: Lists, point: Point) -> tuple[Point, Certificate]:
    """Return optimal duals that leave few reduced costs near zero.

    A first-order method stops at the edge of the optimal duals, where many candidates seem free to change.
    A spell with prices that tempt every candidate to change pushes the duals inside.
    """
    price = abs(point.shift)
    whole = np.abs(point.share - 0.5) > 0.48
    tempting = replace(lists, price=lists.price + MARGIN * price * whole * np.sign(point.share - 0.5))
    pushed = relax(tempting, point, lambda history: len(history) > 4)[0]
    settled, proof = relax(lists, replace(pushed, share=point.share), lambda history: len(history) > 12)
    return settled, proof
