"""Diving: open the likeliest candidates, solve the relaxation again, and repeat until it is whole."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from gpu_pmedian.base.arrays import Bools, Ints
from gpu_pmedian.methods.proof.closing.lists import FREE
from gpu_pmedian.methods.proof.closing.node import Node
from gpu_pmedian.methods.proof.closing.relaxation import cheapest, relax


def dive(node: Node, gap: float, rng: np.random.Generator, stopped: Callable[[], bool]) -> tuple[Ints, int]:
    """Return the open candidates of a solution, by their names, and the work that it took.

    Among equally good sites the relaxation spreads its shares evenly, and plain rounding then picks badly.
    """
    work = 0
    while len(node.lists.cap) and node.lists.count != 0 and not stopped():
        share = node.point.share
        fractional = (share > 0.05) & (share < 0.95)
        if not fractional.any():
            break
        opens = (share >= 0.95) | _leaders(node, fractional, rng)
        child = node.decide(opens, np.zeros(len(share), bool))
        if child is None:
            break
        node = child
        if len(node.lists.cap):
            node = replace(node, point=relax(node.lists, node.point, lambda history: len(history) > 2, gap)[0])
        work += 3 * len(node.lists.cost)
    lists, share = node.lists, node.point.share
    score = lists.price if len(lists.cap) == 0 and lists.count == FREE else 0.5 - share
    return node.solution(cheapest(lists, score)), work


def _leaders(node: Node, fractional: Bools, rng: np.random.Generator) -> Bools:
    """Pick about a tenth of the sites still to be placed: large shares, no two of them felt by one row."""
    lists, point = node.lists, node.point
    score = np.where(fractional, point.share + 0.1 * rng.random(len(fractional)), 0)
    support = lists.take(fractional, np.minimum(lists.cap, point.dual + point.sigma))
    rows, scores = support.entry_rows, score[fractional][support.candidate]
    best = np.zeros(len(lists.cap))
    np.maximum.at(best, rows, scores)
    score[np.flatnonzero(fractional)[support.candidate[scores < best[rows]]]] = 0
    leaders = np.zeros(len(score), bool)
    leaders[np.argsort(-score, kind="stable")[: 1 + int(point.share[fractional].sum() / 10)]] = True
    return leaders & (score > 0)
