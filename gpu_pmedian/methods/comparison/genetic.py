"""A genetic algorithm after Correa, Steiner, Freitas and Carnieri (2001), with their hypermutation."""

from __future__ import annotations

import math

import numpy as np

from gpu_pmedian.base.arrays import Floats, Ints
from gpu_pmedian.methods.comparison.compact import People, compacted
from gpu_pmedian.methods.search.core import Core, fitting, round_robin
from gpu_pmedian.methods.search.descent import Layout
from gpu_pmedian.methods.search.local import search_radius
from gpu_pmedian.methods.settings import check_settings
from gpu_pmedian.methods.state import Search

CORE_TILES = 60_000
"""Hypermutation makes its swaps on cores of about this many tiles."""

SAMPLES = 2
"""Hypermutation descends on this many samples of candidates near people before it scores all swaps."""


def genetic(
    search: Search,
    *,
    iterations: int = 100,
    population: int = 100,
    mutation: float = 0.01,
    hypermutation: float = 0.005,
    hypermutation_share: float = 0.1,
) -> None:
    """Offer the best individual, a set of p sites, of one run.

    An iteration breeds as many children as there are individuals. Each site of a child is replaced by a random
    candidate with probability `mutation`. `hypermutation_share` of the population is hypermutated at the start,
    and again with probability `hypermutation` in each iteration.
    """
    check_settings("genetic", locals())
    task, rng = search.task, search.rng
    count = task.costs.shape[1]
    with compacted(search):
        members = Population(search, np.array([rng.choice(count, task.p, replace=False) for _ in range(population)]))
        members.hypermutate(hypermutation_share)
        for _ in range(iterations):
            if search.done:
                return
            children = crossover(rng, *members.parents(-(-population // 2)))
            mutate(rng, children, count, mutation)
            members.admit(children)
            if rng.random() < hypermutation:
                members.hypermutate(hypermutation_share)


class Population:
    """Distinct individuals, best first, each an ascending row of sites."""

    def __init__(self, search: Search, founders: Ints) -> None:
        self._search, self._size, self._people = search, len(founders), People(search)
        self.rows: Ints = founders[:0]
        self.objective: Floats = np.empty(0)
        self.admit(founders)

    def admit(self, children: Ints) -> None:
        """Let each child that is new replace the worst member, if it is better."""
        search, known = self._search, {row.tobytes() for row in self.rows}
        new = [row for key, row in {row.tobytes(): row for row in np.sort(children)}.items() if key not in known]
        if not new:
            return
        objective = np.r_[self.objective, search.task.costs.evaluate(search.task.weight, search.ceiling, np.array(new))]
        kept = np.argsort(objective, kind="stable")[: self._size]
        self.rows, self.objective = np.vstack([self.rows, new])[kept], objective[kept]
        if self.objective[0] < search.objective:
            search.offer(self.rows[0])

    def parents(self, pairs: int) -> tuple[Ints, Ints]:
        """Draw pairs by rank: the chance falls linearly from the best member to the worst."""
        chance = np.arange(len(self.rows), 0, -1)
        one, other = self._search.rng.choice(len(chance), (2, pairs), p=chance / chance.sum())
        return self.rows[one], self.rows[other]

    def hypermutate(self, share: float) -> None:
        """Improve a random share of the members."""
        search = self._search
        for row in search.rng.permutation(self.rows)[: math.ceil(share * len(self.rows))]:
            if search.done:
                return
            self.admit(hypermutated(search, row, self._people)[None])


def crossover(rng: np.random.Generator, mothers: Ints, fathers: Ints) -> Ints:
    """Return two children for each pair of parents, made by exchanging some of the sites that only one parent has."""
    daughters, sons = mothers.copy(), fathers.copy()
    apart = np.arange(len(mothers))[:, None] * (max(mothers.max(), fathers.max()) + 1)
    only_hers = ~np.isin(mothers + apart, fathers + apart, kind="sort")
    only_his = ~np.isin(fathers + apart, mothers + apart, kind="sort")
    exchanged = rng.integers(1, np.maximum(only_hers.sum(axis=1), 2))  # Exchanging all would return the parents.

    def drawn(own: np.ndarray) -> np.ndarray:
        rank = np.where(own, rng.random(own.shape), 2.0).argsort(axis=1).argsort(axis=1)
        return own & (rank < exchanged[:, None])

    hers, his = drawn(only_hers), drawn(only_his)
    daughters[hers], sons[his] = fathers[his], mothers[hers]
    return np.vstack([daughters, sons])


def mutate(rng: np.random.Generator, children: Ints, candidates: int, rate: float) -> None:
    """Replace sites by random candidates in place, unless the child has that candidate already."""
    for child, slot in np.argwhere(rng.random(children.shape) < rate):
        if (candidate := rng.integers(candidates)) not in children[child]:
            children[child, slot] = candidate


def hypermutated(search: Search, sites: Ints, people: People) -> Ints:
    """Try every unused candidate against every position, and keep the improvements.

    Swaps with samples near people come first, because they cheaply make the trips short and so most tiles
    irrelevant. Then all swaps are scored once, and the most promising candidates are swapped in until none helps.
    """
    task = search.task
    layout = Layout.of(task.costs, sites, search)
    for _ in range(SAMPLES):
        drawn = people.draw(search.rng, 200 + 20 * task.p)[1]
        drawn = drawn[np.sort(np.unique(drawn, return_index=True)[1])]
        layout = _improved(search, layout, drawn[drawn >= 0])
        if search.done:
            return layout.sites
    change, leaving = task.costs.best_swaps(task.weight, layout.near, task.p)
    change[layout.sites] = np.inf
    return _improved(search, layout, round_robin(change, leaving)).sites


def _improved(search: Search, layout: Layout, ranked: Ints) -> Layout:
    """Descend among the leading candidates."""
    task, radius = search.task, search_radius(search, layout)
    core = Core.of(task.costs, fitting(task, layout.sites, ranked, radius, CORE_TILES, 4 * task.p), radius)
    return Layout.of(task.costs, core.descend(layout.sites, search), search)
