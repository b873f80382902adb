"""Simulated annealing: move one site, accept a worse solution with probability exp(-delta / T), reheat when stuck."""

from __future__ import annotations

from collections.abc import Generator
from dataclasses import dataclass

import numpy as np

from gpu_pmedian.backends.protocol import Swaps
from gpu_pmedian.base.arrays import Floats, Ints
from gpu_pmedian.methods.comparison.compact import People, compacted
from gpu_pmedian.methods.search.descent import Layout
from gpu_pmedian.methods.settings import check_settings
from gpu_pmedian.methods.state import Search, Task

BATCH = 128
"""At most this many proposals of a chain are scored at once. A chain takes the same moves whatever the value is."""

MOST_CHAINS = 16
"""Up to this many chains run side by side, and the backend scores the proposals of all in one request. With more, a
time limit would find them all still hot."""

DRAWN = 4096
"""The random numbers of this many iterations are drawn together, which saves calls of NumPy."""


def anneal(
    search: Search,
    *,
    starts: int = 3,
    iterations: int = 20_000,
    temperature: float = 0.02,
    cooling: float = 0.01,
    patience: int = 1000,
    reheat: float = 2.0,
    guided: float = 0.8,
) -> None:
    """Offer the best solution of several chains, each from random sites.

    An iteration is one proposed move. The temperature is a share of the objective per site; it starts at
    `temperature`, and would fall to `cooling` times that by the last iteration. After `patience` refusals in a
    row it is multiplied by `reheat`. A `guided` share of the moves goes to the candidate nearest to a random
    person, and the rest to any candidate.
    """
    check_settings("anneal", locals())
    task = search.task
    schedule = Schedule(iterations, temperature, cooling ** (1 / iterations), patience, reheat)
    with compacted(search):
        people = People(search)
        for first in range(0, starts, MOST_CHAINS):
            rngs = search.rng.spawn(min(MOST_CHAINS, starts - first))
            _side_by_side(search, [_chain(search, Proposer(task, people, rng, guided), schedule) for rng in rngs])
            if search.done:
                return


@dataclass(frozen=True)
class Schedule:
    iterations: int
    temperature: float
    decay: float  # per iteration
    patience: int
    reheat: float


@dataclass(frozen=True)
class Moves:
    """Proposals, drawn before the solution that they will apply to is known."""

    entering: Ints
    slot: Ints  # the leaving site, unless `follows` names another
    follows: Ints  # a demand point whose site is the one to leave, or -1
    luck: Floats  # a change of less than `luck * T` is accepted, which has probability exp(-change / T)

    def leaving(self, part: slice, layout: Layout) -> Ints:
        serving = np.where(self.follows[part] >= 0, layout.near.slot[self.follows[part]], -1)
        return np.where(serving >= 0, serving, self.slot[part])


class Proposer:
    """Draws one chain's first sites and its moves."""

    def __init__(self, task: Task, people: People, rng: np.random.Generator, guided: float) -> None:
        self._task, self._people, self._rng, self._guided = task, people, rng, guided

    def start(self) -> Ints:
        return self._rng.choice(self._task.costs.shape[1], self._task.p, replace=False)

    def draw(self, count: int) -> Moves:
        """Half of the guided moves shift the person's own site; the other half bring one from anywhere."""
        rng, task = self._rng, self._task
        point, closest = self._people.draw(rng, count)
        kind = np.where(closest >= 0, rng.random(count), 1.0)
        entering = np.where(kind < self._guided, closest, rng.integers(task.costs.shape[1], size=count))
        follows = np.where(kind < self._guided / 2, point, -1)
        return Moves(entering, rng.integers(task.p, size=count), follows, rng.exponential(size=count))


Chain = Generator[Swaps, Floats, None]
"""A chain yields proposals, and is resumed with the changes that they would make."""


def _side_by_side(search: Search, chains: list[Chain]) -> None:
    waiting = {chain: swaps for chain in chains if (swaps := next(chain, None)) is not None}
    while waiting:
        changes = search.task.costs.swap_changes(search.task.weight, list(waiting.values()))
        for chain, change in zip(list(waiting), changes, strict=True):
            try:
                waiting[chain] = chain.send(change)
            except StopIteration:
                del waiting[chain]


def _chain(search: Search, proposer: Proposer, schedule: Schedule) -> Chain:
    """Run one chain. Proposals are scored in batches; those after an accepted one are scored again."""
    task, sites = search.task, proposer.start()
    layout = Layout.of(task.costs, sites, search)
    least = search.offer(sites, layout.objective)
    heat, refused, wait = schedule.temperature, 0, 1.0
    for first in range(0, schedule.iterations, DRAWN):
        moves, at = proposer.draw(min(DRAWN, schedule.iterations - first)), 0
        while at < len(moves.luck):
            if search.done:
                return
            batch = min(BATCH, int(5 * wait**0.5))  # This balances the cost of a call against wasted proposals.
            part = slice(at, at + min(batch, len(moves.luck) - at, schedule.patience - refused))
            entering, leaving = moves.entering[part], moves.leaving(part, layout)
            allowed = moves.luck[part] * heat * schedule.decay ** np.arange(len(entering)) * least / task.p
            change = yield Swaps(layout.near, entering, leaving)
            accepted = np.flatnonzero((change < allowed) & (entering[:, None] != layout.sites).all(axis=1))
            used = int(accepted[0]) + 1 if len(accepted) else len(entering)
            at, heat, refused = at + used, heat * schedule.decay**used, refused + used
            wait = 0.8 * wait + 0.2 * refused if len(accepted) else max(wait, refused)  # between acceptances
            if len(accepted):
                sites = layout.sites.copy()
                sites[leaving[used - 1]] = entering[used - 1]
                layout, refused = Layout.of(task.costs, sites, search), 0
                least = min(least, search.offer(sites, layout.objective))
            elif refused == schedule.patience:
                heat, refused = min(heat * schedule.reheat, schedule.temperature), 0
