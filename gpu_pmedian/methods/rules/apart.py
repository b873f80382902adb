"""The rule that sites keep a distance from each other.

Two candidates *clash* if they are too near to be open together, and a *clique* is a set in which every two clash. The
rule is the same as "at most one of each clique", but a large map has millions of those constraints. So plans are
checked by their coordinates, and a bound is given only the cliques that its relaxation violates.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from gpu_pmedian.backends.cpu.rule_table import clash
from gpu_pmedian.base.arrays import Bools, Floats, Ints
from gpu_pmedian.base.jit import helper, kernel

LEAST_SHARE, MOST_IN_USE = 0.01, 3000
"""Violated cliques are sought among the candidates whose share is above `LEAST_SHARE`. The search compares every two
of them, so it takes only the `MOST_IN_USE` with the largest shares."""

VIOLATED = 1.03
"""A clique is worth a constraint once its shares add up to more than this. Less may be the noise of a relaxation."""

PARTNERS = 12
"""The search for the fullest clique around a candidate starts from this many of its neighbours in turn."""

MOST_USES = 2
"""A candidate seeds no new clique once it is in this many of them, because those would be nearly the same."""

SWEEPS = 4
"""A tight packing is tried in this many directions, since the map's edge makes some of them better than others."""


@dataclass(frozen=True)
class Apart:
    """Two candidates clash if their points are less than 1 apart, unless both are exempt."""

    point: Floats  # [candidates, 3]
    exempt: Bools  # [candidates]
    barred: Bools  # [candidates] these clash with a site that is already open, and cannot open at all
    is_stated: bool = False  # the constraints beside it have a clique for every two candidates that clash

    @classmethod
    def of(cls, point: Floats, exempt: Bools) -> Apart:
        return cls(np.ascontiguousarray(point, np.float64), exempt, np.zeros(len(exempt), bool))

    def among(self, candidates: Ints) -> Apart:
        return Apart(self.point[candidates], self.exempt[candidates], self.barred[candidates], self.is_stated)

    def given(self, sites: Ints) -> Apart:
        """Return the rule for the further sites of a plan that has these."""
        return replace(self, barred=self.crowding(sites) > 0)

    def crowding(self, sites: Ints) -> Floats:
        """Return how many of these sites each candidate clashes with, and one more if it is barred."""
        crowding = self.barred.astype(np.float64)
        _count_clashes(self.point, self.exempt, sites.astype(np.int64), crowding)
        return crowding

    def breaking(self, sites: Ints) -> Bools:
        """Mark those of these distinct sites that are barred, or clash with another of them."""
        return self.among(sites).crowding(np.arange(len(sites))) > 0

    def allows_each(self, plans: Ints) -> Bools:
        """Mark the rows of a table of plans in which no sites clash."""
        allowed = np.count_nonzero(self.barred[plans], axis=1) == 0
        _check_plans(self.point, self.exempt, np.ascontiguousarray(plans, np.int64), allowed)
        return allowed

    def first_come(self, distance: float = 1.0) -> Ints:
        """Take the candidates in their order, each unless it is within this distance of one that was taken."""
        taken = np.empty(len(self.exempt), np.int64)
        return taken[: _take_in_turn(self.point / distance, self.exempt, taken)]

    def packings(self) -> Iterator[Ints]:
        """Yield sets of many candidates that do not clash. Each is taken in a sweep across the map."""
        free = np.flatnonzero(~self.barred)
        for direction in np.random.default_rng(0).normal(size=(SWEEPS, 3)):
            order = free[np.argsort(self.point[free] @ direction, kind="stable")]
            yield order[self.among(order).first_come()]

    def cells(self) -> list[Ints]:
        """Return cliques that share no candidate: those that are not exempt in each cell of a fine grid."""
        members = np.flatnonzero(~self.exempt)
        axes = max(1, int(np.count_nonzero(self.point.any(axis=0))))
        cell = np.unique(np.floor(self.point[members] * axes**0.5 * (1 + 1e-6)), axis=0, return_inverse=True)[1].ravel()
        parts = np.split(members[np.argsort(cell, kind="stable")], np.bincount(cell).cumsum()[:-1])
        return [part for part in parts if len(part) > 1]

    def violated_cliques(self, share: Floats) -> list[Ints]:
        """Return cliques in which more than one site is open at these shares, each as large as it can be."""
        used = np.flatnonzero(share > LEAST_SHARE)
        used = used[np.argsort(-share[used], kind="stable")[:MOST_IN_USE]]
        members, totals = np.zeros((len(used), len(used)), bool), np.zeros(len(used))
        _fullest_cliques(self.point[used], self.exempt[used], share[used].astype(np.float64), members, totals)
        uses, found, everybody = np.zeros(len(used), np.int64), {}, np.arange(len(share))
        for seed in np.argsort(-totals, kind="stable")[: np.count_nonzero(totals > VIOLATED)].tolist():
            if uses[seed] < MOST_USES and (key := members[seed].tobytes()) not in found:
                uses += members[seed]
                found[key] = self._grown(used[members[seed]], everybody)
        return list(found.values())

    def covering_cliques(self, most_pairs: int) -> list[Ints] | None:
        """Return cliques that together have every two candidates that clash, or None if those pairs are too many."""
        from scipy.spatial import KDTree  # It is slow to import.

        if (size := len(self.exempt)) > most_pairs:  # Even counting the pairs would take long.
            return None
        tree, reach = KDTree(self.point), 1 + 1e-9
        if size and tree.count_neighbors(tree, reach) > 2 * most_pairs + size:
            return None
        pairs = tree.query_pairs(reach, output_type="ndarray").astype(np.int64).reshape(-1, 2)
        pairs = pairs[~replace(self, barred=np.zeros(size, bool)).allows_each(pairs)]
        key = np.sort(np.r_[pairs @ [size, 1], pairs @ [1, size]])
        start, is_covered = np.searchsorted(key, np.arange(size + 1) * size), np.zeros(len(key), bool)
        lengths = np.linalg.norm(self.point[pairs[:, 0]] - self.point[pairs[:, 1]], axis=1)
        pairs, cliques = pairs[np.argsort(-lengths, kind="stable")], []  # A wide clique covers many shorter pairs.
        for pair, at in zip(pairs, np.searchsorted(key, pairs @ [size, 1]).tolist(), strict=True):
            if not is_covered[at]:
                cliques.append(clique := self._grown(pair, key[start[pair[0]] : start[pair[0] + 1]] % size))
                inside = (clique[:, None] * size + clique)[~np.eye(len(clique), dtype=bool)]
                is_covered[np.searchsorted(key, inside)] = True
        return cliques

    def _grown(self, clique: Ints, pool: Ints) -> Ints:
        """Add candidates from the pool to a clique, outwards from its middle, until no other clashes with all."""
        fits = np.zeros(len(pool), bool)
        _mark_common(self.point, self.exempt, clique, pool, fits)
        others, corners = pool[fits], self.point[clique]
        radius = np.linalg.norm(self.point[others] - (corners.min(axis=0) + corners.max(axis=0)) / 2, axis=1)
        order = np.argsort(radius, kind="stable")
        others = others[order]
        return np.sort(np.r_[clique, others[: _keep_mutual(self.point, self.exempt, others, radius[order])]])


@kernel
def _count_clashes(point: Floats, exempt: Bools, sites: Ints, crowding: Floats) -> None:
    for j in range(len(crowding)):
        for site in sites:
            crowding[j] += clash(point, exempt, j, site)


@kernel
def _check_plans(point: Floats, exempt: Bools, plans: Ints, allowed: Bools) -> None:
    for k in range(len(plans)):
        for a in range(plans.shape[1]):
            for b in range(a):
                if clash(point, exempt, plans[k, a], plans[k, b]):
                    allowed[k] = False


@kernel
def _take_in_turn(point: Floats, exempt: Bools, taken: Ints) -> int:
    count = 0
    for j in range(len(taken)):
        at = 0
        while at < count and not clash(point, exempt, j, taken[at]):
            at += 1
        taken[count] = j
        count += at == count
    return count


@helper
def _clashes_with_all(point: Floats, exempt: Bools, j: int, members: Ints) -> bool:
    at = 0
    while at < len(members) and clash(point, exempt, j, members[at]):
        at += 1
    return at == len(members)


@kernel
def _mark_common(point: Floats, exempt: Bools, clique: Ints, pool: Ints, fits: Bools) -> None:
    for k in range(len(pool)):
        fits[k] = _clashes_with_all(point, exempt, pool[k], clique)


@kernel
def _keep_mutual(point: Floats, exempt: Bools, order: Ints, radius: Floats) -> int:
    """Move to the front of `order` those that clash with all that were moved before them. Return how many.

    `radius` is each one's distance from a common point, ascending. Two that are not exempt surely clash if their radii
    add up to less than 1, which saves most comparisons.
    """
    taken = 0
    for at in range(len(order)):
        j, own, fits = order[at], radius[at], True
        for k in range(taken - 1, -1, -1):
            if own + radius[k] < 1 - 1e-9 and not exempt[j]:
                break
            if not clash(point, exempt, j, order[k]):
                fits = False
                break
        if fits:
            order[taken], radius[taken] = j, own
            taken += 1
    return taken


@kernel
def _fullest_cliques(point: Floats, exempt: Bools, share: Floats, members: Bools, totals: Floats) -> None:
    """Find a clique with a large sum of shares around each candidate, greedily. The shares are descending."""
    near, taken = np.empty(len(share), np.int64), np.empty(len(share) + 1, np.int64)
    for seed in range(len(share)):
        count, around = 0, share[seed]
        for j in range(len(share)):
            if clash(point, exempt, seed, j):
                near[count] = j
                count, around = count + 1, around + share[j]
        for partner in range(min(count, PARTNERS) if around > VIOLATED else 0):
            taken[0], taken[1], size, total = seed, near[partner], 2, share[seed] + share[near[partner]]
            for j in near[:count]:
                if _clashes_with_all(point, exempt, j, taken[1:size]):
                    taken[size] = j
                    size, total = size + 1, total + share[j]
            if total > totals[seed]:
                totals[seed] = total
                for j in near[:count]:
                    members[seed, j] = False
                for member in taken[:size]:
                    members[seed, member] = True
