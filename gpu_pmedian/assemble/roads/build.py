"""From the lines of a file to the connected network that costs are taken from."""

from __future__ import annotations

import logging
from dataclasses import dataclass

import numpy as np
from pyproj import CRS

from gpu_pmedian.assemble.roads.plane import FARTHEST, Plane, choose_plane
from gpu_pmedian.assemble.roads.topology import build_network
from gpu_pmedian.base.arrays import Bools, Floats, Ints
from gpu_pmedian.base.errors import InputError
from gpu_pmedian.inputs.crs import transform
from gpu_pmedian.inputs.roads.classes import Classes, connectors, read_classes
from gpu_pmedian.inputs.roads.columns import named_column
from gpu_pmedian.inputs.roads.lines import Lines
from gpu_pmedian.inputs.roads.oneway import CLOSED, read_oneway
from gpu_pmedian.inputs.roads.options import ReadOptions
from gpu_pmedian.inputs.roads.speeds import read_speeds
from gpu_pmedian.network.graph import Network

log = logging.getLogger("gpu_pmedian")

_TOLERATED_STRETCH = 0.02


@dataclass(frozen=True)
class Roads:
    """The largest strongly connected component, and what was dropped to get it."""

    label: str
    file_crs: CRS | None
    plane: Plane
    network: Network
    class_names: list[str]
    rank: Ints  # int8[segments]
    distinct: Bools  # [segments] one of each group that joins the same two nodes
    costs: tuple[Floats, Floats]  # [segments] along and against
    class_km: Floats  # [classes]
    dropped_xy: Floats  # [dropped nodes, 2]
    dropped_share: float  # of the road length


@dataclass(frozen=True)
class Repairs:
    """The options `--join-ends` and `--join-crossings`."""

    ends: float = 0.0
    crossings: bool = False


def build_roads(
    lines: Lines, options: ReadOptions, repairs: Repairs, warnings: list[str], *, needs_order: bool = False
) -> Roads:
    """Apply the conventions for roads. `needs_order` says that levels were asked for."""
    available = lines.columns.column_names
    named = {
        option: named_column(lines.label, available, name, option) for option, name in options.named_columns().items()
    }
    classes = read_classes(lines, named.get("--class-column"), options.class_order, warnings)
    if needs_order:
        classes.require_order(lines.label)
    plane, network = _connect(lines, _directions(lines, options, named.get("--oneway-column"), warnings), warnings)
    network = _repair(network, repairs, lines.label)
    metres, rank = plane.lengths(network.xy, network.ends), classes.rank[network.feature]
    distinct = network.distinct(rank)

    kept = network.largest_component()
    if np.count_nonzero(kept) < 2:
        raise InputError(
            f"{lines.label}: every road is one-way and none leads back to where it began. Check the one-way column, "
            "or give --ignore-oneway."
        )
    component, inside = network.restrict(kept)
    costs = (metres[inside],) * 2
    if options.time:
        costs = _minutes(lines, classes, named.get("--speed-column"), options, network, metres, inside, warnings)
    on_land = metres * (distinct & (rank < len(classes.names)))
    class_km = np.bincount(rank, on_land * inside, minlength=len(classes.names))[: len(classes.names)] / 1000
    share = float(on_land[~inside].sum() / max(on_land.sum(), 1e-9))
    return Roads(
        lines.label,
        lines.crs,
        plane,
        component,
        classes.names,
        rank[inside],
        distinct[inside],
        costs,
        class_km,
        network.xy[~kept],
        share,
    )


def _directions(lines: Lines, options: ReadOptions, column: str | None, warnings: list[str]) -> Ints:
    """Return each feature's direction; CLOSED for what is no road."""
    oneway: Ints = np.zeros(len(lines.feature_ids), dtype=np.int8)
    if not options.ignore_oneway:
        oneway = read_oneway(lines, column, warnings)
    if closed := np.count_nonzero(oneway == CLOSED):
        warnings.append(f"{lines.label}: {closed:,} lines are closed in both directions (N), and are left out.")
    no_road = connectors(lines, f"{options.where} {options.class_order}")
    if no_road.any():
        warnings.append(
            f"{lines.label}: {np.count_nonzero(no_road):,} centroid connectors are no roads, and are left out."
        )
    return np.where(no_road, np.int8(CLOSED), oneway)


def _connect(lines: Lines, oneway: Ints, warnings: list[str]) -> tuple[Plane, Network]:
    plane = choose_plane(lines.shapes.xy, lines.crs)
    xy = transform(lines.shapes.xy, lines.crs, plane.crs)
    if not -FARTHEST < xy.min() <= xy.max() < FARTHEST:
        raise lines.vertex_error(int(np.argmin((abs(xy) < FARTHEST).all(axis=1))))
    stretch = plane.stretch(xy)
    if abs(stretch - 1) > _TOLERATED_STRETCH:
        warnings.append(
            f"{lines.label}: lengths are measured in the file's projection, which is {abs(stretch - 1):.0%} off here. "
            "Check the system, or save the roads in a local one or as longitude/latitude."
        )
    return plane, build_network(lines, xy, oneway)


def _repair(network: Network, repairs: Repairs, label: str) -> Network:
    if repairs.crossings:
        from gpu_pmedian.network.joins import join_crossings

        network, count = join_crossings(network, label)
        log.info("%s: joined roads at %s crossings.", label, f"{count:,}")
    if repairs.ends:
        from gpu_pmedian.network.joins import join_ends

        network, count = join_ends(network, repairs.ends, label)
        log.info("%s: joined %s loose ends to a road within %g m.", label, f"{count:,}", repairs.ends)
    return network


def _minutes(
    lines: Lines,
    classes: Classes,
    column: str | None,
    options: ReadOptions,
    network: Network,
    metres: Floats,
    inside: Bools,
    warnings: list[str],
) -> tuple[Floats, Floats]:
    """Return the minutes along and against the segments that are `inside` the component."""
    features, feature = len(lines.feature_ids), network.feature[inside]
    lengths = np.bincount(network.feature, metres, minlength=features).astype(np.float64)
    used = np.bincount(feature, minlength=features) > 0
    along, against = read_speeds(lines, classes, column, options.speeds, lengths, used, warnings)
    return minutes(metres[inside], along[feature]), minutes(metres[inside], against[feature])


def minutes(metres: Floats, kmh: Floats | float) -> Floats:
    """Return the time that these lengths take."""
    return metres / kmh * 0.06
