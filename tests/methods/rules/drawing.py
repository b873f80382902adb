"""Random rules of every kind, each beside a dense statement of itself that shares no code with `Rules`."""

from dataclasses import dataclass, replace

import numpy as np

from gpu_pmedian.methods.rules.apart import Apart
from gpu_pmedian.methods.rules.rules import Rules

KINDS = ["some stay", "districts", "budget", "spacing", "apart", "stated", "everything"]


@dataclass
class Drawn:
    rules: Rules
    matrix: np.ndarray  # [constraints, candidates] whole numbers, so that the oracle's sums are exact
    least: np.ndarray
    most: np.ndarray

    def allows(self, solutions):
        totals = solutions @ self.matrix.T
        return ((self.least <= totals) & (totals <= self.most)).all(axis=-1)


def every_set(size):
    return (np.arange(1 << size)[:, None] >> np.arange(size) & 1).astype(bool)


def draw(kind, rng, size, p, opening=None, free=False):
    """Most limits are met exactly by one random set of p sites, so that they bind and can seldom not be met."""
    rules, plan = Rules(size, opening=opening).with_count(None if free else p), rng.permutation(size) < p
    rows = [(np.ones(size), 0 if free else p, size if free else p)]
    if kind in ("some stay", "everything"):
        members = rng.permutation(size) < size // 2
        least = min((members & plan).sum() + (rng.random() < 0.3), members.sum() - 1)
        rules = rules.limiting(np.flatnonzero(members), least=least)
        rows.append((members, least, size))
    if kind in ("districts", "everything"):
        district = rng.integers(0, 3, size)
        held = np.bincount(district[plan], minlength=3)
        least, most = held - rng.integers(0, 2, 3), held + rng.integers(0, 2, 3)
        rules = rules.limiting_groups(np.arange(size), district, least, most)
        rows += [(district == own, least[own], most[own]) for own in range(3)]
    if kind in ("budget", "everything"):
        tenths = rng.integers(0, 30, size)
        budget = tenths[plan].sum() - rng.integers(0, 15) * (kind == "budget")
        rules = rules.limiting(np.arange(size), most=budget / 10, coefficients=tenths / 10)
        rows.append((tenths, -np.inf, budget))
    if kind in ("spacing", "everything"):
        discs = np.array([rng.permutation(size) < 3 for _ in range(size // 2)])
        most = np.maximum(discs @ plan.astype(int), 1)
        disc, members = np.nonzero(discs)
        rules = rules.limiting_groups(members, disc, np.zeros(len(most)), most)
        rows += [(own, 0, limit) for own, limit in zip(discs, most, strict=True)]
    if kind in ("apart", "stated", "everything"):
        point, exempt = rng.integers(0, 6, (size, 3)) * [1, 1, rng.integers(2)], rng.random(size) < 0.2
        squares = ((point[:, None] - point) ** 2).sum(axis=2) + 1e9 * (
            np.outer(exempt, exempt) | np.eye(size, dtype=bool)
        )
        least = min(squares[plan][:, plan].min(), 20) + 3 * (rng.random() < 0.5) * (kind != "everything")
        rules = replace(rules, apart=Apart.of(point / max(least - 1e-6, 1e-9) ** 0.5, exempt))
        rules = rules.stated(10_000) if kind == "stated" else rules
        rows += [(np.isin(np.arange(size), pair), 0, 1) for pair in np.argwhere(np.triu(squares < max(least, 1e-9)))]
    return Drawn(rules, *(np.array(part, float) for part in zip(*rows, strict=True)))
