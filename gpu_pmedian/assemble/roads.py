"""From roads and demand to a problem."""

from __future__ import annotations

import logging
import time
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from gpu_pmedian.errors import InputError
from gpu_pmedian.inputs.crs import parse_crs, transform
from gpu_pmedian.inputs.places import read_demand, read_places
from gpu_pmedian.inputs.roads.maxspeed import WALKING_KMH
from gpu_pmedian.inputs.roads.options import RoadOptions, at_least, parse_class_order, parse_speeds
from gpu_pmedian.inputs.roads.read import read_roads, settle_crs
from gpu_pmedian.model import Level, Places, ProblemData, RoadMap
from gpu_pmedian.network.build import Repairs, Roads, build_roads, minutes
from gpu_pmedian.network.levels import level_candidates
from gpu_pmedian.network.placing import Placer
from gpu_pmedian.network.trips import Trips, node_positions

log = logging.getLogger("gpu_pmedian")

_ACCESS = "access"
"""The name in `speeds` of the way from home to the road."""


def load_roads(
    roads: Any,
    demand: Any,
    *,
    levels: Sequence[int] | str | None = None,
    candidates: Any = None,
    grid: float = 500.0,
    nested: bool = False,
    class_column: str | None = None,
    class_order: str | Sequence[Any] | None = None,
    where: str | None = None,
    roads_layer: str | None = None,
    demand_layer: str | None = None,
    weight_column: str | None = None,
    crs: Any = None,
    cost: str = "length",
    speed_column: str | None = None,
    speeds: str | Mapping[Any, float] | None = None,
    direction: str = "to-site",
    oneway_column: str | None = None,
    ignore_oneway: bool = False,
    count_access: bool = False,
    join_ends: float | None = 0.0,
    join_crossings: bool = False,
) -> ProblemData:
    """Read the inputs and apply the conventions for roads. The keywords are the command line's options.

    `levels` is a list, "all", or None for the densest; the candidates are those of all these levels together.
    """
    _check_choice("--cost", cost, "length", "time")
    _check_choice("--direction", direction, "to-site", "from-site")
    every_node = isinstance(candidates, str) and candidates == "all"
    from_file = candidates is not None and not every_node
    if from_file and (nested or not (levels is None or isinstance(levels, str))):
        raise InputError("Levels and --nested choose among road nodes. Leave them out, or leave out --candidates FILE.")
    cell = None if every_node else at_least(0.1, grid, "--grid")
    repairs = Repairs(at_least(0, join_ends or 0, "--join-ends"), join_crossings)
    road_speeds = parse_speeds(speeds)
    options = RoadOptions(
        layer=roads_layer,
        where=where if where and where.strip() else None,
        class_column=class_column,
        class_order=parse_class_order(class_order),
        oneway_column=oneway_column,
        ignore_oneway=ignore_oneway,
        time=cost == "time",
        speed_column=speed_column,
        speeds=road_speeds,
    )
    access_kmh = road_speeds.pop(_ACCESS, WALKING_KMH)

    began = time.perf_counter()
    people = read_demand(demand, layer=demand_layer, weight_column=weight_column, crs=crs)
    given = read_places(candidates, crs=crs) if from_file else None
    lines = read_roads(roads, options)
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
    trips = Trips(built, origins, targets, from_site=direction == "from-site")
    if count_access and options.time:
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
        access_cost=(minutes(access, access_kmh) if options.time else access) if count_access else None,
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


def _check_choice(option: str, value: str, *choices: str) -> None:
    if value not in choices:
        raise InputError(f"{option} is {value!r}. Choose {' or '.join(choices)}.")


def _road_map(roads: Roads) -> RoadMap:
    drawn = slice(None) if roads.distinct.all() else roads.distinct
    return RoadMap(roads.network.xy, roads.network.ends[drawn], roads.rank[drawn], roads.plane.crs)
