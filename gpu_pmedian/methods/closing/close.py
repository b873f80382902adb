"""Hands the surviving candidates to the host, and their solutions and bounds back to the search."""

from __future__ import annotations

import os
import time
from dataclasses import replace

import numpy as np

from gpu_pmedian.arrays import Bools, Floats
from gpu_pmedian.methods.bound import Bounding
from gpu_pmedian.methods.closing.lists import FREE, Lists
from gpu_pmedian.methods.closing.node import Node
from gpu_pmedian.methods.closing.piece import share_out
from gpu_pmedian.methods.closing.relaxation import DUAL_STEP, Certificate, Point, relax
from gpu_pmedian.methods.closing.rounding import improve, round_shares
from gpu_pmedian.methods.closing.split import Split
from gpu_pmedian.methods.closing.tree import Tree
from gpu_pmedian.methods.descent import Layout
from gpu_pmedian.methods.search import Search
from gpu_pmedian.methods.swap import search_radius


def say(*a):
    if os.environ.get("V"): print(f"     [{time.process_time():.2f}]", *a, flush=True)


class Closing:
    def __init__(self, search: Search, bounding: Bounding) -> None:
        task, priced = search.task, bounding.best
        self._search, self._floor = search, search.cutoff
        names = np.union1d(priced.survivors(search.cutoff), search.best)
        radius = np.maximum(search_radius(search, Layout.of(task.costs, search.best, search)), 1.3 * priced.radius)
        radius = np.minimum(radius, task.ceiling)
        lists = Lists.from_tiles(task.costs.restrict(names, radius).to_host(), task.weight, radius, task.p)
        point = Point(task.weight * priced.radius, DUAL_STEP * task.weight * bounding.volume.stride, bounding.volume.share[names], priced.threshold)
        nothing = np.zeros(len(names), bool)
        self.node = Node(lists, point, names, names[:0]).decide(nothing, nothing)
        say("close", len(names), len(lists.cost), search.objective - search.bound)

    def stopped(self) -> bool:
        return self._search.done

    def prove(self, bound: float) -> None:
        self._search.prove(min(bound, self._floor))

    def offer(self, is_open: Bools) -> None:
        if self.node.lists.value(is_open) < self._search.objective:
            self._search.offer(np.r_[self.node.opened, self.node.names[is_open]])

    def run(self) -> None:
        search = self._search
        for _ in range(100):
            def enough(h):
                self.prove(h[-1])
                return search.done or len(h) > 5
            point, proof = relax(self.node.lists, self.node.point, enough)
            before, self.node = self.node.bound, replace(self.node, point=point, bound=proof.bound)
            if search.done:
                return
            self.offer(round_shares(self.node.lists, point.share, 10 + int(np.minimum(point.share, 1 - point.share).sum())))
            say("root", len(self.node.names), len(self.node.lists.cost), search.objective, proof.bound, ((point.share > .02) & (point.share < .98)).sum())
            if search.done:
                return
            self._floor = min(self._floor, search.cutoff)
            node = self.node.fix(proof, search.cutoff)
            self.node = node
            if proof.bound - before < 0.01 * (search.cutoff - proof.bound):
                break
        node = self.node
        if node.lists.count >= 20 and not os.environ.get("NOSPLIT"):
            point, proof = relax(node.lists, node.point, lambda h: len(h) > 2)
            self.in_pieces(Split(node.lists, point, proof))
        if search.done:
            return
        tree = Tree(node.lists, node.point, search.tolerance, self.stopped, search.task.host_bytes // 2)
        while not tree.finished and not search.done:
            tree.limit = search.cutoff
            tree.run(0)
            self.offer(tree.solution)
            self.prove(tree.lower)
        say("nodes", tree.nodes, tree.work / 1e6, tree.lower, tree.value)

    def in_pieces(self, split: Split) -> None:
        search, lists = self._search, split.lists
        effort = 1e6

        def plant(part: Lists, point: Point) -> Tree:
            tolerance = 0.7 * search.tolerance * len(part.cap) / len(lists.cap)
            return Tree(part, point, tolerance, self.stopped, search.task.host_bytes // 16)

        noise = 0.2 * search.tolerance / len(lists.cap)
        while not search.done:
            groups = split.groups()
            sizes = sorted(map(len, groups))
            say("pieces", len(groups), sum(sizes), sizes[-5:], "of", len(lists.cap), search.objective, search.bound)
            if sizes and sizes[-1] > 0.7 * sum(sizes) and sizes[-1] > 0.4 * len(lists.cap):
                return
            split.cut(groups, plant)
            pieces = split.pieces
            while not search.done:
                for piece in pieces:
                    if not piece.free.finished and piece.free.work < effort:
                        piece.work_on(FREE, effort)
                if search.done:
                    return
                base = split.constant + sum(piece.lower.min() for piece in pieces) + split.lone_values.min()
                self.prove(base)
                _, counts = share_out([piece.upper for piece in pieces], split.lone_values, lists.count, np.finfo(float).max / 2)
                if len(counts) == len(pieces) and 0 <= lists.count - sum(counts) <= len(split.lone):
                    self.offer(improve(lists, split.join([p.solutions[k] for p, k in zip(pieces, counts)], lists.count - sum(counts)), 30))
                solutions = [piece.free.solution for piece in pieces]
                joined = split.join(solutions, int(split.lone_values.argmin()))
                say("  free", effort, base, "off", joined.sum() - lists.count, [(len(p.lists.cap), p.free.nodes, round(p.free.value - p.free.lower, 2)) for p in pieces if not p.free.finished])
                if split.grow(solutions, joined, noise):
                    break
                while not search.done:
                    slack = max(search.cutoff - base, 0)
                    tables = [piece.lower - 1e-3 * piece.free.tolerance * (piece.upper - piece.lower <= 1.001 * piece.free.tolerance) for piece in pieces]
                    value, counts = share_out(tables, split.lone_values, lists.count, slack + search.tolerance)
                    self.prove(min(split.constant + value, base + slack))
                    if search.done or not counts:
                        break
                    pending = [(p, k) for p, k in zip(pieces, counts) if not p.settled(k)]
                    fresh = [(p, k) for p, k in pending if k not in p.trees or p.trees[k].work < effort]
                    for p, k in fresh:
                        p.work_on(k, min(effort, 2 * p.trees[k].work) if k in p.trees else 0, p.lower.min() + slack + p.free.tolerance)
                    if not fresh:
                        break
                if search.done:
                    return
                say("  count", split.constant + value, sum(len(p.trees) - 1 for p in pieces), len(pending))
                if all(k in p.solutions for p, k in zip(pieces, counts)):
                    solutions = [p.solutions[k] for p, k in zip(pieces, counts)]
                    joined = split.join(solutions, lists.count - sum(counts))
                    self.offer(improve(lists, joined, 30))
                    if split.grow(solutions, joined, noise):
                        break
                if not pending:
                    say("STUCK", lists.value(joined))
                    return
                effort *= 2


def close(search: Search, bounding: Bounding) -> None:
    Closing(search, bounding).run()
