"""The linear relaxation of `Lists`, by a first-order method that restarts well from a neighbouring solution.

The method is Chambolle and Pock's, with diagonal steps and with restarts to the average (Applegate and others,
PDLP). It is trusted with nothing: every bound is the Lagrangian function of its duals, over all candidates.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from gpu_pmedian.base.arrays import Bools, Floats
from gpu_pmedian.methods.proof.closing import kernels
from gpu_pmedian.methods.proof.closing.lists import FREE, Lists

PERIOD = 40
"""Steps between restarts."""
DUAL_STEP = 0.03
"""A dual's longest step, as a share of its row's step scale."""
STEP_PER_GAP = 0.3
"""One step of all the rows of a site moves its savings by at most this share of the gap."""
SHORTEST_STEP = 0.01
"""As a share of the longest."""


@dataclass(frozen=True)
class Point:
    """Where the method stands."""

    dual: Floats  # [rows], at most the caps
    sigma: Floats  # [rows]: the duals' longest steps
    share: Floats  # [candidates]: how far each is open
    shift: float = 0.0  # the multiplier of the count


@dataclass(frozen=True)
class Certificate:
    """Duals and the bound that they prove."""

    dual: Floats
    reduced: Floats
    bound: float
    chosen: Bools  # the candidates that the Lagrangian problem opens

    @classmethod
    def of(cls, lists: Lists, dual: Floats) -> Certificate:
        reduced = lists.reduced_costs(dual)
        chosen = cheapest(lists, reduced)
        paid = float(dual.sum())
        terms = reduced[chosen]
        rounding = 1e-13 * (
            abs(lists.offset) + abs(paid) + float(np.abs(terms).sum() + np.abs(lists.price[chosen]).sum())
        )
        return cls(dual, reduced, lists.offset + paid + float(terms.sum()) - rounding, chosen)

    def penalties(self, lists: Lists) -> Floats:
        """Return by how much the bound rises when a chosen candidate must close, or another must open."""
        if lists.count == FREE:
            return np.abs(self.reduced)
        last_in = self.reduced[lists.counted & self.chosen].max(initial=-np.inf)
        first_out = self.reduced[lists.counted & ~self.chosen].min(initial=np.inf)
        exchange = np.where(self.chosen, first_out - self.reduced, self.reduced - last_in)
        return np.where(lists.counted, exchange, np.abs(self.reduced))


def cheapest(lists: Lists, score: Floats) -> Bools:
    """Open the candidates with the least total score that the count allows."""
    chosen = score < 0
    if lists.count != FREE:
        counted = np.flatnonzero(lists.counted)
        chosen[counted] = False
        if lists.count:
            chosen[counted[np.argpartition(score[counted], lists.count - 1)[: lists.count]]] = True
    return chosen


def relax(
    lists: Lists, point: Point, enough: Callable[[list[float]], bool], gap: float = np.inf
) -> tuple[Point, Certificate]:
    """Improve the point until `enough(the best bound after each period)`. Return it and the best certificate.

    The smaller the `gap` between the problem's bound and its best solution, the less the duals have to move, so
    their steps shrink, which lets those of the shares grow.
    """
    best = latest = Certificate.of(lists, np.minimum(point.dual, lists.cap))
    history = [best.bound]
    per_site = max(float(point.sigma.sum()), 1e-300) / max(float(point.share.sum()), 1.0)
    pace = min(max(STEP_PER_GAP * gap, SHORTEST_STEP * per_site), per_site) / per_site
    while not enough(history):
        point, latest = _period(lists, point, latest, pace * point.sigma)
        best = latest if latest.bound > best.bound else best
        history.append(best.bound)
    return point, best


def _period(lists: Lists, point: Point, priced: Certificate, sigma: Floats) -> tuple[Point, Certificate]:
    """Take steps on the candidates that are in use or nearly worth opening."""
    working = (point.share > 0) | priced.chosen
    wanted = 2 * int(working.sum()) + 20
    core = lists
    if 3 * wanted < 2 * len(working):
        working[np.argpartition(priced.reduced, wanted)[:wanted]] = True
        core = lists.take(working, np.minimum(lists.cap, priced.dual + PERIOD * sigma))
    else:
        working[:] = True
    dual, share, load = priced.dual.copy(), point.share[working], np.zeros(len(core.price))
    kernels.step_sizes(*core.arrays, dual, share, sigma, load)
    tau = 1 / np.where(load > 0, load, sigma.mean())
    work = np.tile(priced.reduced[working], (3, 1))
    mean_dual, mean_share = np.zeros(len(dual)), np.zeros(len(share))
    shift = kernels.primal_dual(
        *core.arrays, core.cap, core.price, core.counted, core.count,
        sigma, tau, PERIOD, point.shift, dual, share, work, mean_dual, mean_share,
    )  # fmt: skip
    last, mean = Certificate.of(lists, dual), Certificate.of(lists, np.minimum(mean_dual, lists.cap))
    shares = np.zeros(len(working))
    priced, shares[working] = (mean, mean_share) if mean.bound > last.bound else (last, share)
    return Point(priced.dual, point.sigma, shares, shift), priced
