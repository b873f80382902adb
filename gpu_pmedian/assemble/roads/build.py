"""From the lines of a file to a network with costs. Nothing here depends on the demand or on the sites."""

from __future__ import annotations

import logging
from dataclasses import dataclass

import numpy as np

from gpu_pmedian.assemble.plane import FARTHEST, Plane, choose_plane
from gpu_pmedian.assemble.roads.minutes import segment_minutes
from gpu_pmedian.assemble.roads.roads import Repairs, Roads, Segments
from gpu_pmedian.assemble.roads.topology import build_network
from gpu_pmedian.base.arrays import Bools, Floats, Ints
from gpu_pmedian.base.errors import InputError
from gpu_pmedian.inputs.crs import transform
from gpu_pmedian.inputs.roads import tags
from gpu_pmedian.inputs.roads.classes import read_classes
from gpu_pmedian.inputs.roads.columns import find_columns, read_column
from gpu_pmedian.inputs.roads.kinds import NAME_COLUMNS
from gpu_pmedian.inputs.roads.lines import Lines
from gpu_pmedian.inputs.roads.modes import Mode
from gpu_pmedian.inputs.roads.options import ALL, ReadOptions
from gpu_pmedian.inputs.roads.overture.recognise import is_overture
from gpu_pmedian.inputs.roads.speeds import read_speeds
from gpu_pmedian.inputs.roads.tag_columns import distinct_tags
from gpu_pmedian.inputs.roads.ways import Ways, read_ways
from gpu_pmedian.inputs.roads.where import matching_rows
from gpu_pmedian.network.barriers import cut_at, nodes_at
from gpu_pmedian.network.graph import Network
from gpu_pmedian.network.welding import weld

log = logging.getLogger("gpu_pmedian")


@dataclass(frozen=True)
class _Marks:
    """What the tags of nodes say."""

    barred: Bools  # [nodes] before the barriers are cut
    gated: Bools  # [segments] ends at a barrier that lets through only those who belong there
    signals: Ints  # int8[segments] how many of its ends are traffic lights


def build_roads(
    lines: Lines, options: ReadOptions, repairs: Repairs, warnings: list[str], *, needs_order: bool = False
) -> Roads:
    """Return all the roads that the mode may use, connected or not. `needs_order` says that levels were asked for."""
    for option, _ in options.named_columns():
        options.column(lines, option)
    plane = choose_plane(lines.shapes.xy, lines.crs)
    if is_overture(lines):
        lines = _from_overture(lines, _in_metres(lines, plane), options, warnings)
    lines, ways = read_ways(lines, options, warnings)
    classes = read_classes(
        lines,
        options.column(lines, "--class-column"),
        options.class_order,
        warnings,
        admitted=ways.admitted,
        mode=options.mode,
    )
    if needs_order:
        classes.require_order(lines.label)
    for_sites = _for_sites(lines, ways, options.sites_where)

    network = build_network(lines, _in_metres(lines, plane), ways)
    network = _repair(network, ways, repairs, lines.label)
    marks = _mark(lines, plane, network, options.mode)
    if marks.barred.any():
        network = cut_at(network, marks.barred)

    feature = network.feature
    metres, rank = plane.lengths(network.xy, network.ends), classes.rank[feature]
    distinct = network.distinct(rank)
    costs, guessed = (metres, metres), np.zeros(len(metres), dtype=bool)
    if options.time:
        lengths = np.bincount(feature, metres, minlength=len(lines.feature_ids)).astype(np.float64)
        speeds = read_speeds(lines, ways, classes, options, lengths, warnings)
        junctions = (network.degrees(distinct) > 2)[network.ends].sum(axis=1)
        costs = segment_minutes(metres, feature, speeds, ways, options.mode, junctions=junctions, signals=marks.signals)
        guessed = speeds.guessed[feature]
    segments = Segments(
        rank=rank,
        distinct=distinct,
        kind=ways.kind[feature],
        for_sites=for_sites[feature],
        destination_only=ways.destination_only[feature] | marks.gated,
        metres=metres,
        along=costs[0],
        against=costs[1],
        guessed=guessed,
        closed=np.zeros(len(metres), dtype=bool),
    )
    names = [read_column(lines.columns, name) for name in find_columns(lines, NAME_COLUMNS)]
    return Roads(lines.label, lines.crs, plane, network, segments, classes, names)


def _for_sites(lines: Lines, ways: Ways, condition: str | None) -> Bools:
    """Mark the features on which candidates may lie."""
    if condition is None:
        return ways.kind == 0
    if condition == ALL:
        return np.ones(len(ways.kind), dtype=bool)
    chosen = matching_rows(lines.columns, len(ways.kind), condition, lines.label, lines.column_names, "--sites-where")
    if not chosen.any():
        raise InputError(f'{lines.label}: no road meets --sites-where "{condition}". Check the spelling of its values.')
    return chosen


def _in_metres(lines: Lines, plane: Plane) -> Floats:
    xy = transform(lines.shapes.xy, lines.crs, plane.crs)
    if not -FARTHEST < xy.min() <= xy.max() < FARTHEST:
        raise lines.vertex_error(int(np.argmin((abs(xy) < FARTHEST).all(axis=1))))
    return xy


def _from_overture(lines: Lines, xy: Floats, options: ReadOptions, warnings: list[str]) -> Lines:
    from gpu_pmedian.inputs.roads.overture.read import as_tagged_lines

    asked = [*options.in_conditions(), *(name for _, name in options.named_columns())]
    return as_tagged_lines(lines, xy, weld(xy, lines.label), options.mode, asked, warnings)


def _repair(network: Network, ways: Ways, repairs: Repairs, label: str) -> Network:
    if repairs.crossings:
        from gpu_pmedian.network.joins import join_crossings

        network, count = join_crossings(network, ways.layer[network.feature], label)
        log.info("%s: joined roads at %s crossings.", label, f"{count:,}")
    if repairs.ends:
        from gpu_pmedian.network.joins import join_ends

        network, count = join_ends(network, repairs.ends, label)
        log.info("%s: joined %s loose ends to a road within %g m.", label, f"{count:,}", repairs.ends)
    return network


def _mark(lines: Lines, plane: Plane, network: Network, mode: Mode) -> _Marks:
    passage, signal = np.zeros(len(network.xy), dtype=np.int8), np.zeros(len(network.xy), dtype=bool)
    if lines.points is None or not len(lines.points.xy):
        return _Marks(signal, np.zeros(len(network.ends), dtype=bool), np.zeros(len(network.ends), dtype=np.int8))
    xy = transform(lines.points.xy, lines.crs, plane.crs)
    found, group = distinct_tags(lines.points.tags, tags.node_tags(mode), len(xy))
    placed = (abs(xy) < FARTHEST).all(axis=1)
    node = nodes_at(network, xy[placed], lines.label)
    node, group = node[node >= 0], group[placed][node >= 0]
    passage[node] = np.array([tags.read_barrier(each, mode) for each in found])[group]
    signal[node] = np.array([tags.is_signal(each) for each in found])[group]
    if barred := np.count_nonzero(passage == tags.BARRED):
        log.info("%s: %s barriers stop %s.", lines.label, f"{barred:,}", mode.traveller)
    gated = (passage == tags.DESTINATION)[network.ends].any(axis=1)
    return _Marks(passage == tags.BARRED, gated, signal[network.ends].sum(axis=1, dtype=np.int8))
