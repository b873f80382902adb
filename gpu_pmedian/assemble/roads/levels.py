"""Which stops are candidates on which level."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from numbers import Integral

import numpy as np

from gpu_pmedian.assemble.roads.roads import Roads
from gpu_pmedian.base.arrays import Bools, Ints
from gpu_pmedian.base.errors import InputError
from gpu_pmedian.base.model import ALL_NODES, Level
from gpu_pmedian.inputs.roads.columns import listed
from gpu_pmedian.network import stops
from gpu_pmedian.network.grid import NO_LEVEL, grid_candidates, node_levels

Permits = Callable[[Ints, list[str]], Bools]
"""Marks the stops at which the areas allow a new site, of which there is at least one, and adds any warnings."""


@dataclass(frozen=True, kw_only=True)
class CandidateRule:
    """The options that choose candidates on the roads."""

    levels: Sequence[int] | str | None  # a list, which may hold ALL_NODES; "all" for each class; None for the densest
    grid: float | None  # None: every node, and every point at which the demand splits a segment
    nested: bool
    sites_where: str | None


def level_candidates(
    roads: Roads, rule: CandidateRule, homes: Ints, warnings: list[str], permits: Permits | None = None
) -> tuple[Ints, dict[int, Level]]:
    """Return the candidate stops of the levels together, and each level's share."""
    network, segments = roads.network, roads.segments
    ends, rank = network.ends, segments.rank
    if not segments.distinct.all():
        ends, rank = ends[segments.distinct], rank[segments.distinct]
    allowed = _allowed(roads, rule, warnings)
    plain = allowed.all() and roads.apart is None and permits is None
    every_node = rule.grid is None or _names_all_nodes(rule)
    first = None if plain and not every_node else _first_levels(roads, allowed)
    on_main = rank if first is None else first if roads.apart is None else first[roads.apart == 0]
    numbers = _level_numbers(roads, rule, int(on_main.min()), warnings)
    splits, last = homes[:0], len(roads.classes.names) - 1
    if first is not None and every_node:
        splits = stops.number_stops(len(network.xy), homes)[1]
        first = np.concatenate([first, _split_levels(roads, splits, allowed)])
    if first is not None and permits is not None:
        first = _within_areas(first, splits, permits, warnings)
        numbers = _levels_left(roads, rule, numbers, int(first.min()), warnings)
    found: dict[int, Ints] = {}
    if rule.grid is not None and (gridded := [level for level in numbers if level != ALL_NODES]):
        chosen = grid_candidates(
            network.xy,
            ends,
            rank,
            rule.grid,
            max(gridded) + 1,
            nested=rule.nested,
            node_level=None if plain or first is None else first[: len(network.xy)],
            island=roads.apart,
        )
        found = {level: chosen[level] for level in gridded}
    if first is not None and every_node:
        found |= {level: np.flatnonzero(first <= min(level, last)) for level in numbers if level not in found}
    used = np.zeros(len(network.xy) + len(splits), bool)
    for nodes in found.values():
        used[nodes] = True
    position, km = np.cumsum(used) - 1, np.cumsum(roads.class_km())
    names = {**dict(enumerate(roads.classes.names)), ALL_NODES: "every node"}
    levels = {level: Level(position[found[level]], names[level], float(km[min(level, last)])) for level in numbers}
    own, split = np.split(used, [len(network.xy)])
    return np.concatenate([stops.at_nodes(np.flatnonzero(own)), splits[split]]), levels


def _names_all_nodes(rule: CandidateRule) -> bool:
    return not (rule.levels is None or isinstance(rule.levels, str)) and ALL_NODES in rule.levels


def _allowed(roads: Roads, rule: CandidateRule, warnings: list[str]) -> Bools:
    """Mark the segments on which candidates may lie."""
    allowed = roads.segments.for_sites
    if allowed.any():
        return allowed
    if rule.sites_where is not None:
        raise InputError(f'{roads.label}: no connected road meets --sites-where "{rule.sites_where}". Widen it.')
    warnings.append(
        f"{roads.label} has nothing but motorways, slip roads, tunnels and bridges, so homes and sites lie on those."
    )
    return ~allowed


def _first_levels(roads: Roads, allowed: Bools) -> Ints:
    """Return the first level on which each node may be a candidate. An island's best roads count on every level."""
    network = roads.network
    first = node_levels(len(network.xy), network.ends, roads.segments.rank)
    if not allowed.all():
        first[network.degrees(allowed) == 0] = NO_LEVEL
    if roads.apart is not None:
        best = np.full(roads.apart.max() + 1, len(roads.classes.names) - 1, dtype=first.dtype)
        np.minimum.at(best, roads.apart, first)
        first[(roads.apart > 0) & (first == best[roads.apart])] = 0
    return first


def _split_levels(roads: Roads, splits: Ints, allowed: Bools) -> Ints:
    row, segment = stops.touching(roads.network, splits)
    first = np.full(len(splits), NO_LEVEL, dtype=roads.segments.rank.dtype)
    np.minimum.at(first, row[allowed[segment]], roads.segments.rank[segment[allowed[segment]]])
    return first


def _within_areas(first: Ints, splits: Ints, permits: Permits, warnings: list[str]) -> Ints:
    """Return the first levels of the nodes and then the `splits`, with none for those that the areas forbid."""
    possible, nodes = np.flatnonzero(first != NO_LEVEL), len(first) - len(splits)
    own, split = possible[possible < nodes], possible[possible >= nodes] - nodes
    first = first.copy()
    first[possible[~permits(np.concatenate([stops.at_nodes(own), splits[split]]), warnings)]] = NO_LEVEL
    return first


def _levels_left(
    roads: Roads, rule: CandidateRule, numbers: list[int], sparsest: int, warnings: list[str]
) -> list[int]:
    """Return the levels that still have a candidate, where the areas leave none before the `sparsest`."""
    if empty := [f"{level} ({roads.classes.names[level]})" for level in numbers if level < sparsest]:
        fault = f"{roads.label}: level {listed(empty)} has no node where the areas allow a site"
        if not isinstance(rule.levels, str):
            raise InputError(f"{fault}. Choose a level of at least {sparsest}.")
        warnings.append(f"{fault}, and is left out.")
    return [level for level in numbers if level >= sparsest]


def _level_numbers(roads: Roads, rule: CandidateRule, sparsest: int, warnings: list[str]) -> list[int]:
    """Return the levels to make. The main network has no candidates before the `sparsest`."""
    names, asked = roads.classes.names, rule.levels
    available, barred = range(sparsest, len(names)), range(int(roads.segments.rank.min()), min(sparsest, len(names)))
    why = "With --sites-where all, sites may stand on any road, motorways included."
    if not available:
        problem = (
            f"no site may stand on the main network. {why}" if barred else "the connected network is ferries only."
        )
        raise InputError(f"{roads.label}: {problem} Give other roads, or --candidates FILE.")
    if asked is None:
        return [available[-1]]
    if isinstance(asked, str) and asked == "all":
        if barred:
            empty = listed([f"{level} ({names[level]})" for level in barred])
            warnings.append(f"{roads.label}: level {empty} has no node where a site may stand, and is left out. {why}")
        return list(available)
    wrong = [level for level in asked if not isinstance(level, Integral) or level not in (*available, ALL_NODES)]
    if wrong or not len(asked):
        choices = listed([f"{level} ({names[level]})" for level in available], 20)
        hint = " --class-column names the column of road classes." if len(names) == 1 else ""
        raise InputError(
            f"{roads.label} has no candidates on connected roads of level {listed([repr(level) for level in wrong])}. "
            f"Choose among the levels {choices}.{f' {why}' if any(level in barred for level in wrong) else hint}"
        )
    return sorted({int(level) for level in asked})
