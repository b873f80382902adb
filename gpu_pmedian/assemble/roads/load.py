"""From roads and demand to a problem."""

from __future__ import annotations

import logging
import time
from collections.abc import Sequence

import numpy as np

from gpu_pmedian.assemble.roads.build import Repairs, Roads, build_roads, minutes
from gpu_pmedian.assemble.roads.levels import level_candidates
from gpu_pmedian.assemble.roads.placing import Placer
from gpu_pmedian.assemble.roads.trips import Trips, node_positions
from gpu_pmedian.base.errors import InputError
from gpu_pmedian.base.model import Level, Places, ProblemData, RoadMap
from gpu_pmedian.inputs.crs import parse_crs, transform
from gpu_pmedian.inputs.places.read import read_demand, read_places
from gpu_pmedian.inputs.roads.maxspeed import WALKING_KMH
from gpu_pmedian.inputs.roads.options import ReadOptions, parse_class_order, parse_speeds
from gpu_pmedian.inputs.roads.read import read_roads, settle_crs
from gpu_pmedian.options.inputs import RoadInput

log = logging.getLogger("gpu_pmedian")

_ACCESS = "access"
"""The name in `speeds` of the way from home to the road."""


def load_roads(asked: RoadInput, levels: Sequence[int] | str | None = None) -> ProblemData:
    """Read the inputs and apply the conventions for roads.

    A study gives `levels`, a list or "all", in place of one level; the candidates are those of all together.
    """
    candidates, nested, crs = asked.candidates, asked.nested, asked.crs
    levels = levels if asked.level is None else [asked.level]
    every_node = isinstance(candidates, str) and candidates == "all"
    from_file = candidates is not None and not every_node
    if from_file and (nested or not (levels is None or isinstance(levels, str))):
        raise InputError("Levels and --nested choose among road nodes. Leave them out, or leave out --candidates FILE.")
    cell = None if every_node else asked.grid
    repairs = Repairs(asked.join_ends, asked.join_crossings)
    road_speeds = parse_speeds(asked.speeds)
    options = ReadOptions(
        layer=asked.roads_layer,
        where=asked.where if asked.where and asked.where.strip() else None,
        class_column=asked.class_column,
        class_order=parse_class_order(asked.class_order),
        oneway_column=asked.oneway_column,
        ignore_oneway=asked.ignore_oneway,
        time=asked.cost == "time",
        speed_column=asked.speed_column,
        speeds=road_speeds,
    )
    access_kmh = road_speeds.pop(_ACCESS, WALKING_KMH)

    began = time.perf_counter()
    people = read_demand(asked.demand, layer=asked.demand_layer, weight_column=asked.weight_column, crs=crs)
    given = read_places(candidates, crs=crs) if from_file else None
    lines = read_roads(asked.roads, options)
    warnings = [*people.warnings, *(given.warnings if given else ()), *lines.warnings]
    files = (*lines.files, *people.files, *(given.files if given else ()))
    lines = settle_crs(lines, parse_crs(crs), people.crs, warnings)
    system = people.crs or lines.crs
    if people.crs is None and system is not None:
        log.info("%s carries no coordinate system, and is taken to be in the roads': %s.", people.name, system.name)
    read = time.perf_counter()

    built = build_roads(lines, options, repairs, warnings, needs_order=not from_file and (nested or levels is not None))
    del lines
    placer = Placer(built)
    homes, access = placer.place(people, warnings, is_demand=True)
    found: dict[int, Level] = {}
    if given is None:
        targets, found = level_candidates(built, levels, cell, nested=nested)
        places = Places(built.network.names.text(targets), node_positions(built, targets, system))
    else:
        targets = placer.place(given, warnings)[0]
        places = Places(given.ids, transform(given.xy, given.crs or built.file_crs, system))
    origins, rows = np.unique(homes, return_inverse=True)
    trips = Trips(built, origins, targets, from_site=asked.direction == "from-site")
    if asked.count_access and options.time:
        log.info("The way from home to the road is counted at %g km/h (--speeds %s=KMH).", access_kmh, _ACCESS)
    return ProblemData(
        demand=people.places,
        weights=people.weights,
        candidates=places,
        source=trips.source(),
        rows=rows,
        crs=system,
        unit="min" if options.time else "m",
        access_metres=access,
        access_cost=(minutes(access, access_kmh) if options.time else access) if asked.count_access else None,
        roads=_road_map(built),
        levels=found,
        counts={
            "nodes": len(built.network.xy),
            "segments": int(np.count_nonzero(built.distinct)),
            "dropped_nodes": len(built.dropped_xy),
        },
        seconds={"read": read - began, "network": time.perf_counter() - read},
        warnings=tuple(warnings),
        files=files,
        add_candidates=trips.add_candidates,
    )


def _road_map(roads: Roads) -> RoadMap:
    drawn = slice(None) if roads.distinct.all() else roads.distinct
    return RoadMap(roads.network.xy, roads.network.ends[drawn], roads.rank[drawn], roads.plane.crs)
