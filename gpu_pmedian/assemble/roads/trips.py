"""The costs between the demand's stops and any candidates, also such as are added later."""

from __future__ import annotations

import hashlib
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from gpu_pmedian.assemble.areas.restricting import permitted
from gpu_pmedian.assemble.cache.steps import Cache
from gpu_pmedian.assemble.roads.levels import CandidateRule, Permits, level_candidates
from gpu_pmedian.assemble.roads.placing import Placer
from gpu_pmedian.assemble.roads.roads import Roads
from gpu_pmedian.base.arrays import Array, Floats, Ints
from gpu_pmedian.base.errors import InputError
from gpu_pmedian.base.model import Areas, Places, ProblemData
from gpu_pmedian.costs.network import NetworkSource
from gpu_pmedian.inputs.crs import transform
from gpu_pmedian.inputs.places.points import Points
from gpu_pmedian.inputs.roads.columns import listed
from gpu_pmedian.network import stops
from gpu_pmedian.network.graph import arcs, components, per_arc
from gpu_pmedian.network.through import Arcs, bar_through_traffic

if TYPE_CHECKING:
    from pyproj import CRS

_STREETS_NAMED = 2


@dataclass(frozen=True)
class Trips:
    """Where trips begin and end."""

    placer: Placer  # on the kept roads
    origins: Ints  # the stop of each row
    targets: Ints  # the stop of each candidate
    from_site: bool
    cache: Cache

    def source(self) -> NetworkSource:
        """Return the recipe for the costs."""
        graph, origins, targets = self.graph()
        origin_xy = stops.positions(self.placer.roads.network.xy, self.origins)
        source = NetworkSource(graph.nodes, graph.tail, graph.head, graph.cost, origins, targets, origin_xy)
        return source.remembering(self.cache.call)

    def graph(self) -> tuple[Arcs, Ints, Ints]:
        """Return the graph whose shortest paths are the costs, and the origins' and the targets' nodes in it."""
        roads = self.placer.roads
        network, segments = roads.network, roads.segments
        nodes, splits = stops.number_stops(len(network.xy), np.concatenate([self.origins, self.targets]))
        origins, targets = np.split(nodes, [len(self.origins)])
        ends, oneway, restricted = network.ends, network.oneway, segments.destination_only
        along, against, closed = segments.along, segments.against, segments.closed
        if len(splits):
            parts = stops.split_segments(network, splits)
            ends, oneway, restricted = parts.ends, oneway[parts.segment], restricted[parts.segment]
            along, against = along[parts.segment] * parts.share, against[parts.segment] * parts.share
            closed = closed[parts.segment]
        if closed.any():
            ends, oneway, restricted = ends[~closed], oneway[~closed], restricted[~closed]
            along, against = along[~closed], against[~closed]
        tail, head = arcs(ends, oneway)[:: -1 if self.from_site else 1]
        graph = Arcs(len(network.xy) + len(splits), tail, head, per_arc(oneway, along, against))
        if restricted.any():
            island = np.zeros(len(network.xy), dtype=np.int32) if roads.island is None else roads.island
            island = components(graph.nodes, tail, head) if closed.any() else np.r_[island, island[splits[:, 0]]]
            restricted = per_arc(oneway, restricted, restricted)
            placed, targets = targets != stops.NOWHERE, targets.copy()
            graph, targets[placed] = self.cache.call(bar_through_traffic, graph, restricted, island, targets[placed])
        if (nodes == stops.NOWHERE).any():  # those whom a barrier keeps from every road get two nodes without arcs
            origins = np.where(origins == stops.NOWHERE, graph.nodes, origins)
            targets = np.where(targets == stops.NOWHERE, graph.nodes + 1, targets)
            graph = replace(graph, nodes=graph.nodes + 2)
        return graph, origins, targets

    def name_sites(self, candidates: Ints) -> list[str | None]:
        """See `ProblemData.name_sites`. Ordinary roads come before others, and main roads before minor ones."""
        roads = self.placer.roads
        streets: list[list[str]] = [[] for _ in candidates]
        if roads.street_names:
            row, segment = stops.touching(roads.network, self.targets[candidates])
            feature = roads.network.feature[segment]
            columns = ([own.values[code] for code in own.codes[feature].tolist()] for own in roads.street_names)
            names = [next(filter(None, cells), "") for cells in zip(*columns, strict=True)]
            special, rank = roads.segments.kind[segment] != 0, roads.segments.rank[segment]
            for *_, name, site in sorted(zip(special.tolist(), rank.tolist(), names, row.tolist(), strict=True)):
                streets[site] += [part for part in name.split(";") if part]
        return [" / ".join(list(dict.fromkeys(own))[:_STREETS_NAMED]) or None for own in streets]

    def add_candidates(self, data: ProblemData, places: Places) -> tuple[ProblemData, Ints]:
        """See `ProblemData.add_candidates`. A place without coordinates must have the id of a stop."""
        warnings = list(data.warnings)
        position = {name: index for index, name in enumerate(data.candidates.ids)}
        found, xy = self._locate(data, places, position, warnings)
        targets, positions = np.concatenate([self.targets, found]), []
        added: list[int] = []
        for index, name in enumerate(places.ids):
            while name in position and (targets[position[name]] != found[index]).any():
                name += " (given)"  # the id belongs to a candidate somewhere else
            if name not in position:
                position[name] = len(position)
                targets[position[name]] = found[index]
                added.append(index)
            positions.append(position[name])
        data = replace(data, warnings=tuple(warnings))
        if added:
            assert data.candidates.xy is not None
            trips = replace(self, targets=targets[: len(position)])
            candidates = Places(np.array(list(position), dtype=object), np.concatenate([data.candidates.xy, xy[added]]))
            data = replace(
                data,
                candidates=candidates,
                source=trips.source(),
                candidates_key=hashlib.sha256(trips.targets.tobytes()).digest(),
                add_candidates=trips.add_candidates,
                name_sites=trips.name_sites,
                grid=replace(data.grid, trips=trips) if isinstance(data.grid, RoadGrid) else None,
            )
        return data, np.array(positions, dtype=np.int64)

    def _locate(
        self, data: ProblemData, places: Places, position: dict[str, int], warnings: list[str]
    ) -> tuple[Ints, Floats]:
        """Return each place's stop, and its coordinates."""
        roads = self.placer.roads
        xy = np.full((len(places.ids), 2), np.nan) if places.xy is None else places.xy.copy()
        bare = np.isnan(xy).any(axis=1)
        found = stops.find_stops(roads.network, places.ids)
        for index in np.flatnonzero(bare):
            if places.ids[index] in position:
                found[index] = self.targets[position[places.ids[index]]]
        unknown = bare & (found[:, 0] == stops.NOWHERE)
        if unknown.any():
            raise InputError(
                f"No candidate and no connected node of {roads.label} has the id "
                f"{listed(places.ids[unknown].tolist())}. Use ids from a result on the same roads, or "
                "give a file of sites with coordinates."
            )
        xy[bare] = stop_positions(roads, found[bare], data.crs)
        if not bare.all():
            others = Points("The given sites", places.ids[~bare], xy[~bare], data.crs, np.ones(np.count_nonzero(~bare)))
            found[~bare] = self.placer.place_sites(others, warnings)
        return found, xy


@dataclass(frozen=True)
class RoadGrid:
    """See `base.model.Grid`."""

    trips: Trips
    rule: CandidateRule
    metres: float
    is_default: bool
    areas: Areas
    crs: CRS | None

    def straight_metres(self, rows: Ints, candidates: Ints) -> Floats:
        trips, xy = self.trips, self.trips.placer.roads.network.xy
        return np.hypot(*(stops.positions(xy, trips.origins[rows]) - stops.positions(xy, trips.targets[candidates])).T)

    def lifted(self, data: ProblemData) -> ProblemData:
        own, (further, ids, source) = data.candidates, self._every_node
        xy = stop_positions(self.trips.placer.roads, further, data.crs)
        assert own.xy is not None
        district = None if own.district is None else np.r_[own.district, _districts_at(data, xy)]
        candidates = Places(np.concatenate([own.ids, ids]), np.concatenate([own.xy, xy]), district=district)
        return replace(data, candidates=candidates, source=source, grid=None, add_candidates=None, name_sites=None)

    def laid_again(self, data: ProblemData) -> ProblemData:
        roads, targets = self.trips.placer.roads, self._chosen(self.rule, data.areas)
        trips, xy = replace(self.trips, targets=targets, cache=Cache(None)), stop_positions(roads, targets, data.crs)
        return replace(
            data,
            candidates=Places(stops.stop_ids(roads.network, targets), xy, district=_districts_at(data, xy)),
            source=trips.source(),
            levels={},
            grid=None,
            add_candidates=trips.add_candidates,
            name_sites=trips.name_sites,
        )

    def _chosen(self, rule: CandidateRule, areas: Areas) -> Ints:
        roads = self.trips.placer.roads
        return level_candidates(roads, rule, self.trips.origins, [], permits_of(roads, areas, self.crs))[0]

    @cached_property
    def _every_node(self) -> tuple[Ints, Array, NetworkSource]:
        """The further candidates' stops and ids, and the costs to all. They are kept for the next solve."""
        trips, roads = self.trips, self.trips.placer.roads
        nodes = self._chosen(replace(self.rule, grid=None), self.areas)
        numbers = stops.number_stops(len(roads.network.xy), np.concatenate([trips.targets, nodes]))[0]
        further = nodes[~np.isin(numbers[len(trips.targets) :], numbers[: len(trips.targets)])]
        wider = replace(trips, targets=np.concatenate([trips.targets, further]), cache=Cache(None))
        return further, stops.stop_ids(roads.network, further), wider.source()


def permits_of(roads: Roads, areas: Areas, crs: CRS | None) -> Permits | None:
    """Return the test of these areas, if there are any. It judges a stop by the coordinates that a result gives it."""
    if areas == Areas():
        return None
    return lambda chosen, warnings: permitted(areas, stop_positions(roads, chosen, crs), "road nodes", warnings)


def _districts_at(data: ProblemData, xy: Floats) -> Ints | None:
    return None if data.districts is None or data.districts.locate is None else data.districts.locate(xy)


def stop_positions(roads: Roads, chosen: Ints, crs: CRS | None) -> Floats:
    """Return the coordinates of stops in `crs`, without the noise that projecting there and back leaves."""
    xy = transform(stops.positions(roads.network.xy, chosen), roads.plane.crs, crs)
    return xy.round(11 if crs is not None and crs.is_geographic else 6)
