"""Orders sites so that the fewest steps leave somebody without a site, and the others have the least sum of scores.

Up to `EXACT_ORDER` sites are ordered exactly, by a shortest path through all their subsets. More are taken greedily,
and each stretch of that many is then ordered exactly, the sites before it being open.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cache

import numpy as np

from gpu_pmedian.base.arrays import Array, Floats, Ints
from gpu_pmedian.base.model import EXACT_ORDER
from gpu_pmedian.goals.parts import Parts

GREEDY_COSTS, LEAST_TRIED = 2e8, 8
"""A greedy order looks at about this many costs, which takes a second or two, but tries this many sites for a step."""

TIE = 1e-12
"""Sums that differ by less than this share are equal but for rounding."""

MOST_PASSES, PASSED_SITES = 3, 200
"""The stretches are gone through at most this often. Passes after the first end at this site, since later ones gain
too little to matter."""


@dataclass(frozen=True)
class Stages:
    """The trips from which the score of any stage of building follows."""

    trips: Array  # [site, point]
    today: Floats  # [point] before any is built
    weights: Floats  # [point] above 0
    opening: Floats  # [site] what it adds to the score
    parts: Parts
    serves: Array  # [site, bytes] a bit for each who needs a site, also where the points are only a sample
    lacking: Array  # [bytes] those of them who have none yet. A stage counts only once there are none

    def scores(self, trips: Floats) -> Floats:
        """Return the score of each row of trips."""
        return self.parts.score(self.parts.total(self.parts.each(self.weights, trips)))

    def of_mean(self) -> Stages:
        """Return the stages as the mean trip scores them, in which having no site is twice the longest trip."""
        far = 2 * max(float(own.max(where=np.isfinite(own), initial=1.0)) for own in (self.trips, self.today))
        parts = Parts(lambda weights, trips: weights * np.minimum(trips, far, dtype=float))
        return replace(self, parts=parts, opening=np.zeros(len(self.trips)))

    def after(self, built: Ints) -> Stages:
        """Return the stages that follow once these sites are open."""
        today, lacking = self.today.copy(), self.lacking.copy()
        for site in built:
            np.minimum(today, self.trips[site], out=today)
            lacking &= ~self.serves[site]
        return replace(self, today=today, lacking=lacking)


def best_order(stages: Stages) -> Ints:
    """Return the rows of `stages.trips` in the order in which to build them."""
    count, by_mean = len(stages.trips), stages.of_mean()
    order = np.arange(count) if count <= EXACT_ORDER else _greedy_order(stages, by_mean)
    for turn in range(1 if count <= EXACT_ORDER else MOST_PASSES):
        before, now, step = order.copy(), stages, EXACT_ORDER // 2
        for first in range(0, max(1, min(count, PASSED_SITES if turn else count) - step), step):
            stretch = order[first : first + EXACT_ORDER]
            stretch[:] = _exact_order(now, replace(by_mean, today=now.today), stretch)
            now = now.after(stretch[:step])
        if np.array_equal(before, order):
            break
    return order


def _exact_order(stages: Stages, by_mean: Stages, sites: Ints) -> Ints:
    """Among orders that tie, as those do whose early steps all leave somebody out, the mean trip decides."""
    score, mean = _subset_scores([stages, by_mean], sites)
    is_null = _leaves_somebody(stages, sites) | np.isinf(score)
    sums = np.array([is_null, np.where(is_null, 0, score), mean])  # of the best way to each subset, once it is found
    sums[:, 0], last = 0, np.zeros(len(score), int)
    for subsets, members in _layers(len(sites)):
        ways = sums[:, subsets[:, None] ^ (1 << members)]
        is_best = np.ones(members.shape, bool)
        for measure in ways:
            least = measure.min(axis=1, where=is_best, initial=np.inf, keepdims=True)
            is_best &= measure <= least + TIE * np.abs(least)
        rows, chosen = np.arange(len(subsets)), is_best.argmax(axis=1)
        sums[:, subsets] += ways[:, rows, chosen]
        last[subsets] = members[rows, chosen]
    order, subset = list[int](), len(score) - 1
    while subset:
        order.append(last[subset])
        subset ^= 1 << order[-1]
    return sites[order[::-1]]


@cache
def _layers(count: int) -> list[tuple[Ints, Ints]]:
    """Return for each size from 1 the subsets of that size, as bits, and each one's members."""
    has = (np.arange(1 << count)[:, None] >> np.arange(count)) & 1
    layers = [np.flatnonzero(has.sum(axis=1) == size) for size in range(1, count + 1)]
    return [(subsets, np.nonzero(has[subsets])[1].reshape(len(subsets), -1)) for subsets in layers]


def _subset_scores(measures: list[Stages], sites: Ints) -> list[Floats]:
    """Return each measure's score of every subset of the sites, without scoring the subsets one by one.

    A point goes to a site when that is open and all those that it prefers are closed. So the parts are gathered by the
    site and the set of preferred ones, and then passed on to every larger set of closed sites.
    """
    count, today, weights = len(sites), measures[0].today, measures[0].weights
    trips = measures[0].trips[sites]
    gains = (trips < today).any(axis=0)
    choices = np.vstack([today[gains], trips[:, gains]])  # today's site comes first, so that it wins a tie
    rank = np.argsort(choices, axis=0, kind="stable")
    bits = (1 << rank) >> 1
    is_used = np.arange(count + 1)[:, None] <= rank.argmin(axis=0)
    cells = ((rank << count) + bits.cumsum(axis=0) - bits)[is_used]
    is_open = ((2 * np.arange(1 << count) + 1) >> np.arange(count + 1)[:, None]) & 1 == 1
    choices, scores = np.take_along_axis(choices, rank, axis=0), []
    for own in measures:
        parts = own.parts
        table = np.full((count + 1, 1 << count), parts.nothing)
        parts.join.at(table.reshape(-1), cells, parts.each(weights[gains], choices)[is_used])
        unmoved = parts.each(weights[~gains], today[~gains])
        parts.join.at(table[0], np.zeros(len(unmoved), np.int64), unmoved)
        by_open = np.where(is_open, _by_open_sites(table, parts.join), parts.nothing)
        scores.append(parts.score(parts.total(by_open.T)) + own.opening[sites] @ is_open[1:])
    return scores


def _by_open_sites(table: Array, join: np.ufunc) -> Array:
    """Given entries for sets of sites along the last axis, return for each set the join of those that avoid it."""
    for bit in range(table.shape[-1].bit_length() - 1):
        pairs = table.reshape(-1, 2, 1 << bit)
        join(pairs[:, 1], pairs[:, 0], out=pairs[:, 1])
    return table[..., ::-1]


def _leaves_somebody(stages: Stages, sites: Ints) -> Array:
    """Mark the subsets of the sites that leave somebody without one."""
    table, rows = np.zeros(1 << len(sites), bool), np.flatnonzero(stages.lacking)
    lacks = np.unpackbits(stages.lacking[rows]) == 1
    serving = sum(np.unpackbits(stages.serves[site, rows]).astype(int) << bit for bit, site in enumerate(sites))
    table[np.asarray(serving)[lacks]] = True
    return _by_open_sites(table, np.logical_or)


def _greedy_order(stages: Stages, by_mean: Stages) -> Ints:
    """First take few sites that serve everybody, where the goal needs that."""
    every = np.arange(len(stages.trips))
    needed: Ints = every[:0]
    if stages.lacking.any():
        needed = _greedy(by_mean, _cover(stages, np.argsort([by_mean.scores(row) for row in stages.trips])))
    return np.r_[needed, _greedy(stages.after(needed), np.setdiff1d(every, needed))]


def _cover(stages: Stages, liked: Ints) -> Ints:
    """Return sites that together serve all who lack one. Of sites that serve as many, the earlier in `liked` wins."""
    serves, (once, twice) = stages.serves[liked] & stages.lacking, np.zeros((2, len(stages.lacking)), np.uint8)
    for row in serves:
        twice |= once & row
        once |= row
    chosen = np.flatnonzero((serves & ~twice).any(axis=1)).tolist()  # each is the only site of somebody
    left, gain = once & ~np.bitwise_or.reduce(serves[chosen], axis=0), np.full(len(serves), np.inf)
    while left.any():
        site = int(gain.argmax())
        gain[site] = np.count_nonzero(np.unpackbits(serves[site] & left))
        if site == gain.argmax():  # gains only fall, so no other can be higher
            chosen.append(site)
            left &= ~serves[site]
    times = sum(np.unpackbits(serves[site]).astype(int) for site in chosen)
    for site in chosen[::-1]:
        if (np.asarray(times)[(own := np.unpackbits(serves[site])) == 1] > 1).all():
            times -= own
            chosen.remove(site)
    return liked[chosen]


def _greedy(stages: Stages, sites: Ints) -> Ints:
    """Take the site that gains most, again and again. Gains seldom grow, so only the highest are worked out afresh."""
    order, now = [], stages.today
    tried = max(LEAST_TRIED, int(GREEDY_COSTS / max(1, len(sites) * len(now))))

    def scores(rows: Ints) -> Floats:
        return np.array([stages.scores(np.minimum(now, stages.trips[row])) for row in rows]) + stages.opening[rows]

    gain = np.full(len(sites), np.inf)
    while len(sites):
        # The site nearest to the worst off is tried too, since under the longest trip its gain does grow.
        nearest = stages.trips[sites, stages.parts.each(stages.weights, now).argmax()].argmin()
        highest = np.argsort(-gain, kind="stable")[: max(tried, int(np.isinf(gain).sum()))]
        fresh = np.r_[nearest, highest]
        after, before = scores(sites[fresh]), stages.scores(now)
        gain[fresh] = before - after if np.isfinite(before) else np.inf
        best = fresh[after.argmin()]
        order.append(sites[best])
        now, sites, gain = np.minimum(now, stages.trips[sites[best]]), np.delete(sites, best), np.delete(gain, best)
    return np.array(order, int)
