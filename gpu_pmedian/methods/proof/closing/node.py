"""A node of the search tree: what is left of a problem after some decisions."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from gpu_pmedian.base.arrays import Bools, Floats, Ints
from gpu_pmedian.methods.proof.closing import kernels
from gpu_pmedian.methods.proof.closing.lists import FREE, Lists
from gpu_pmedian.methods.proof.closing.relaxation import Certificate, Point

WHOLE = 0.03
"""Shares that sum to within this of 0 or 1 are not worth branching on."""
MOST_REQUIRED = 6
"""Requiring a ball settles no candidate. After so many in a row a single candidate is branched on, so trees end."""


@dataclass(frozen=True)
class Node:
    """Any solution of `lists`, with `opened`, is one of the root's and costs no more there."""

    lists: Lists
    point: Point
    names: Ints  # each candidate's number in the root
    opened: Ints  # the root's candidates that are open for good
    bound: float = -np.inf
    depth: int = 0
    required: int = 0  # balls required since a candidate was last settled

    @classmethod
    def root(cls, lists: Lists, point: Point) -> Node:
        return cls(lists, point, np.arange(len(lists.price)), np.empty(0, np.int64))

    def solution(self, is_open: Bools) -> Ints:
        """Return the root's candidates that a solution of this node opens."""
        return np.r_[self.opened, self.names[is_open]]

    def fix(self, proof: Certificate, cutoff: float) -> Node | None:
        """Settle every candidate and entry whose other choice would lift the bound above the cutoff.

        A row that is served at a cost above its dual adds the difference to the bound.
        """
        room, penalty = cutoff - proof.bound, proof.penalties(self.lists)
        settled = penalty > room
        limit = np.nextafter(proof.dual + room, np.inf)
        return self.decide(settled & proof.chosen, settled & ~proof.chosen, limit, np.where(proof.chosen, 0, penalty))

    def decide(
        self, opens: Bools, closes: Bools, limit: Floats | None = None, penalty: Floats | None = None
    ) -> Node | None:
        """Open and close candidates, and drop entries as `Lists.take` does. None if the count cannot be met."""
        lists, point, keep = self.lists, self.point, ~(opens | closes)
        count = lists.count
        if count != FREE:
            count -= int((opens & lists.counted).sum())
            if not 0 <= count <= int((keep & lists.counted).sum()):
                return None
        cap = lists.serve(opens)[1] if opens.any() else lists.cap
        if penalty is not None and limit is not None:
            lists = lists.take(keep, limit, penalty=penalty).take(keep[keep], cap)
        else:
            lists = lists.take(keep, cap if limit is None else np.minimum(cap, limit))
        rows = lists.lengths > 0
        offset = lists.offset + float(self.lists.price[opens].sum() + cap[~rows].sum())
        start = np.r_[lists.start[:-1][rows], lists.start[-1:]]
        return replace(
            self,
            lists=replace(lists, start=start, cap=cap[rows], count=count, offset=offset),
            point=Point(point.dual[rows], point.sigma[rows], point.share[keep], point.shift),
            names=self.names[keep],
            required=self.required if keep.all() else 0,
            opened=np.r_[self.opened, self.names[opens]],
        )

    def ball(self) -> tuple[int, Bools]:
        """Return the set to branch on: a row with its nearest candidates, whose shares sum to a fraction.

        Closing one candidate only moves its share to the one next door. Closing a whole ball cannot be dodged.
        The row with most at stake is taken; trying several costs more than it saves.
        """
        lists, share = self.lists, self.point.share
        stake = np.zeros(len(lists.cap))
        kernels.ball_stakes(*lists.arrays, self.point.dual, share, WHOLE, stake)
        row = int(stake.argmax())
        if stake[row] <= 0 or self.required >= MOST_REQUIRED:
            return row, np.arange(len(share)) == np.abs(share - 0.5).argmin()
        members = lists.candidate[lists.start[row] : lists.start[row + 1]]
        ball = np.zeros(len(share), bool)
        ball[members[np.cumsum(share[members]) <= 1 - WHOLE]] = True
        return row, ball

    def split(self, row: int, ball: Bools, penalty: float) -> list[Node]:
        """Return the children in which no candidate of the ball opens, and in which some does.

        `penalty` must exceed the distance from this node's bound to the cutoff.
        """
        nothing = np.zeros(len(ball), bool)
        some = self.decide(ball, nothing) if ball.sum() == 1 else self._require(row, ball, penalty)
        return [replace(child, depth=self.depth + 1) for child in (self.decide(nothing, ball), some) if child]

    def _require(self, row: int, ball: Bools, penalty: float) -> Node:
        """Add a row that the ball serves for nothing, and that otherwise pays the penalty."""
        lists, point = self.lists, self.point
        members = np.flatnonzero(ball).astype(np.uint32)
        rows_per_site = len(point.dual) / max(1.0, float(point.share.sum()))
        step = point.sigma[row] * max(1.0, rows_per_site / 8)
        lists = replace(
            lists,
            start=np.r_[lists.start, lists.start[-1:] + np.uint64(len(members))],
            candidate=np.r_[lists.candidate, members],
            cost=np.r_[lists.cost, np.zeros(len(members))],
            cap=np.r_[lists.cap, max(penalty, step)],
        )
        point = replace(point, dual=np.r_[point.dual, 0], sigma=np.r_[point.sigma, step])
        return replace(self, lists=lists, point=point, required=self.required + 1)
