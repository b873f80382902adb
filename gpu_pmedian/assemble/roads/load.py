"""From roads and demand to a problem: read, build, keep the inhabited pieces, snap, and choose candidates."""

from __future__ import annotations

import logging
import time
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from gpu_pmedian.assemble.areas.load import read_areas, with_places
from gpu_pmedian.assemble.cache.steps import Cache
from gpu_pmedian.assemble.plane import Plane
from gpu_pmedian.assemble.roads.barriers import with_closed
from gpu_pmedian.assemble.roads.islands import describe_islands
from gpu_pmedian.assemble.roads.levels import CandidateRule, Permits, level_candidates
from gpu_pmedian.assemble.roads.minutes import check_minutes, minutes
from gpu_pmedian.assemble.roads.placing import Placer
from gpu_pmedian.assemble.roads.roads import Repairs, Roads, Segments
from gpu_pmedian.assemble.roads.snapping import SnappedDemand, snap_demand
from gpu_pmedian.assemble.roads.sources import PlaceFile, RoadFile, bare
from gpu_pmedian.assemble.roads.trips import RoadGrid, Trips, permits_of, stop_positions
from gpu_pmedian.base.arrays import Floats, Ints
from gpu_pmedian.base.errors import InputError
from gpu_pmedian.base.memory import thread_count
from gpu_pmedian.base.model import Areas, Level, Places, ProblemData, RoadMap
from gpu_pmedian.base.sizes import parse_size
from gpu_pmedian.inputs.crs import parse_crs, transform
from gpu_pmedian.inputs.places.overlap import check_not_areas
from gpu_pmedian.inputs.places.points import Points
from gpu_pmedian.inputs.roads.allowance import Allowance
from gpu_pmedian.inputs.roads.classes import Classes
from gpu_pmedian.inputs.roads.columns import Column
from gpu_pmedian.inputs.roads.maxspeed import WALKING_KMH
from gpu_pmedian.inputs.roads.modes import MODES
from gpu_pmedian.inputs.roads.options import ALL, ReadOptions, parse_class_order, parse_speeds, parse_time_column
from gpu_pmedian.network import stops
from gpu_pmedian.network.graph import Network, NodeNames
from gpu_pmedian.network.hierarchy import Hierarchy
from gpu_pmedian.network.reduction import ReducedGraph
from gpu_pmedian.network.through import Arcs
from gpu_pmedian.options.inputs import RoadInput
from gpu_pmedian.options.resources import Resources

if TYPE_CHECKING:
    from gpu_pmedian.assemble.areas.overlay import Overlay

log = logging.getLogger("gpu_pmedian")

_ACCESS = "access"
"""The name in `speeds` of the way from home to the road."""

_CACHED = (
    Points,
    Roads,
    Plane,
    Network,
    NodeNames,
    Segments,
    Classes,
    Column,
    SnappedDemand,
    Level,
    Arcs,
    ReducedGraph,
    Hierarchy,
)

_TRAVEL = {"drive": "by road", "walk": "on foot", "bike": "by bicycle"}

_Candidates = tuple[Ints, dict[int, Level], list[str]]
"""Their stops, each level's share of them, and warnings."""


def load_roads(
    asked: RoadInput, levels: Sequence[int] | str | None = None, resources: Resources | None = None
) -> ProblemData:
    """Read the inputs and apply the conventions for roads.

    A study gives `levels`, a list or "all", in place of one level; the candidates are those of all together.
    """
    options, cache, crs = _read_options(asked), Cache(asked.cache, _CACHED), parse_crs(asked.crs)
    rule = _candidate_rule(asked, levels, options.sites_where)

    began = time.perf_counter()
    place_file = partial(PlaceFile, crs=crs, skip_unplaced=asked.skip_unplaced)
    people = place_file(
        source=asked.demand, is_demand=True, layer=asked.demand_layer, weight_column=asked.weight_column
    ).points(cache)
    given = place_file(source=asked.candidates).points(cache) if rule is None else None
    file = RoadFile(
        source=asked.roads,
        options=options,
        repairs=Repairs(asked.join_ends, asked.join_crossings),
        crs=crs,
        needs_order=rule is not None and (rule.nested or rule.levels is not None),
        allowance=_allowance(resources or Resources()),
    )
    placer = Placer.of(file.roads(cache, people.crs), asked.snap)
    read = time.perf_counter() - file.building_seconds
    system = people.crs or placer.roads.file_crs
    if people.crs is None and system is not None:
        log.info("%s carries no coordinate system, and is taken to be in the roads': %s.", people.name, system.name)
    files, doubts = [*file.files, *people.files, *(given.files if given else ())], list[str]()
    overlays = read_areas(asked, system, people.xy, doubts, files)
    areas = Areas(**overlays)

    key = cache.key(file.key, placer.roads.label, _content(overlays, "barriers"))
    if "barriers" in overlays:
        placer = _with_barriers(placer, overlays["barriers"], cache, key, doubts)
    key = cache.key(key, bare(people), asked.snap, asked.islands)
    snapped = cache.step("homes", key, partial(snap_demand, placer, people, asked.islands))
    placer = replace(placer, roads=snapped.kept_of(placer.roads))  # which frees the whole network
    roads, homes, access = placer.roads, snapped.homes, snapped.metres
    warnings = [*people.warnings, *(given.warnings if given else ()), *file.warnings, *doubts, *snapped.warnings]
    if options.time:
        check_minutes(roads, warnings)

    permits = permits_of(roads, areas, system)
    limits = _content(overlays, "sites_in"), _content(overlays, "sites_not_in")
    key = cache.key(key, repr(rule), given and bare(given), limits)
    if given is not None:
        warnings += check_not_areas(given, replace(people, crs=system))
        if options.sites_where not in (None, ALL):
            warnings.append(f"--sites-where chooses among road nodes, so every place in {given.name} is a candidate.")
        targets, found, doubts = cache.step("candidates", key, lambda: _given_candidates(placer, given))
        places = replace(given.places, xy=transform(given.xy, given.crs or roads.file_crs, system))
    else:
        assert rule is not None
        targets, found, doubts = cache.step("candidates", key, lambda: _chosen_candidates(roads, rule, homes, permits))
        places = Places(stops.stop_ids(roads.network, targets), stop_positions(roads, targets, system))
    warnings += doubts
    numbers = stops.number_stops(len(roads.network.xy), homes)[0]
    _, origins, rows = np.unique(numbers, return_index=True, return_inverse=True)
    trips = Trips(placer, homes[origins], targets, from_site=asked.direction == "from-site", cache=cache)
    access_cost = _access_cost(access, asked)
    islands = describe_islands(roads, homes, people, "barriers" in overlays, warnings)
    grid = None
    if rule is not None and rule.grid is not None and levels is None:
        grid = RoadGrid(trips, rule, asked.grid, "grid" not in asked.changed(), areas, system)
    data = ProblemData(
        demand=people.places,
        weights=people.weights,
        candidates=places,
        source=trips.source(),
        rows=rows,
        crs=system,
        unit="min" if options.time else "m",
        travel=_TRAVEL[asked.mode] + ", from the site" * trips.from_site,
        access_metres=access,
        access_cost=access_cost if asked.count_access else None,
        uncounted_access=None if asked.count_access else access_cost,
        moved=snapped.moved,
        islands=islands,
        name_sites=trips.name_sites,
        roads=_road_map(roads),
        levels=found,
        every_node=rule is not None and rule.grid is None,
        grid=grid,
        areas=areas,
        counts={
            "nodes": len(roads.network.xy),
            "segments": int(np.count_nonzero(roads.segments.distinct)),
            "dropped_nodes": int(np.count_nonzero(~snapped.nodes)),
        },
        seconds={"read": read - began, "network": time.perf_counter() - read},
        warnings=tuple(warnings),
        files=tuple(files),
        skip_unplaced=asked.skip_unplaced,
        add_candidates=trips.add_candidates,
    )
    return with_places(data, asked, is_restricted=given is None)


def _with_barriers(placer: Placer, barriers: Overlay, cache: Cache, key: str, warnings: list[str]) -> Placer:
    """Return the placer on roads that are closed where they touch a barrier."""
    network, barriers = placer.roads.network, replace(barriers, crs=placer.roads.plane.crs)
    closed = cache.step("closures", key, partial(barriers.touches, network.xy, network.ends))
    return replace(placer, roads=with_closed(placer.roads, closed, barriers.name, warnings), barriers=barriers)


def _content(overlays: dict[str, Overlay], name: str) -> list[object] | None:
    return overlays[name].content() if name in overlays else None


def _allowance(resources: Resources) -> Allowance:
    memory = None if resources.memory is None else parse_size(resources.memory)
    return Allowance(memory, thread_count(resources.threads))


def _read_options(asked: RoadInput) -> ReadOptions:
    sites_where = (asked.sites_where or "").strip()
    return ReadOptions(
        layer=asked.roads_layer,
        where=asked.where if asked.where and asked.where.strip() else None,
        mode=MODES[asked.mode],
        sites_where=ALL if sites_where.casefold() == ALL else sites_where or None,
        class_column=asked.class_column,
        class_order=parse_class_order(asked.class_order),
        oneway_column=asked.oneway_column,
        ignore_oneway=asked.ignore_oneway,
        time=asked.cost == "time",
        time_column=parse_time_column(asked.time_column),
        speed_column=asked.speed_column,
        speeds={name: kmh for name, kmh in parse_speeds(asked.speeds).items() if name != _ACCESS},
    )


def _candidate_rule(
    asked: RoadInput, levels: Sequence[int] | str | None, sites_where: str | None
) -> CandidateRule | None:
    """Return how candidates are chosen on the roads, or None if the user gives them."""
    levels = levels if asked.level is None else [asked.level]
    every_node = isinstance(asked.candidates, str) and asked.candidates == "all"
    if asked.candidates is None or every_node:
        grid = None if every_node else asked.grid
        return CandidateRule(levels=levels, grid=grid, nested=asked.nested, sites_where=sites_where)
    if asked.nested or not (levels is None or isinstance(levels, str)):
        raise InputError("Levels and --nested choose among road nodes. Leave them out, or leave out --candidates FILE.")
    return None


def _given_candidates(placer: Placer, given: Points) -> _Candidates:
    warnings: list[str] = []
    return placer.place_sites(given, warnings), {}, warnings


def _chosen_candidates(roads: Roads, rule: CandidateRule, homes: Ints, permits: Permits | None) -> _Candidates:
    warnings: list[str] = []
    return *level_candidates(roads, rule, homes, warnings, permits), warnings


def _access_cost(metres: Floats, asked: RoadInput) -> Floats:
    """Return the ways from home to the road in the unit of the costs."""
    if asked.cost != "time":
        return metres
    kmh = parse_speeds(asked.speeds).get(_ACCESS, WALKING_KMH)
    if asked.count_access:
        log.info("The way from home to the road is counted at %g km/h (--speeds %s=KMH).", kmh, _ACCESS)
    return minutes(metres, kmh)


def _road_map(roads: Roads) -> RoadMap:
    segments = roads.segments
    drawn = slice(None) if segments.distinct.all() else segments.distinct
    return RoadMap(roads.network.xy, roads.network.ends[drawn], segments.rank[drawn], roads.plane.crs)
