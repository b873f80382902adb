"""The costs between the demand's nodes and any candidates, also such as are added later."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np

from gpu_pmedian.assemble.roads.build import Roads
from gpu_pmedian.assemble.roads.placing import Placer
from gpu_pmedian.base.arrays import Floats, Ints
from gpu_pmedian.base.errors import InputError
from gpu_pmedian.base.model import Places, ProblemData
from gpu_pmedian.costs.network import NetworkSource
from gpu_pmedian.inputs.crs import transform
from gpu_pmedian.inputs.places.points import Points
from gpu_pmedian.inputs.roads.columns import listed

if TYPE_CHECKING:
    from pyproj import CRS

_SAME_PLACE_METRES = 1.0


@dataclass(frozen=True)
class Trips:
    """Where trips begin and end."""

    roads: Roads
    origins: Ints  # the node of each row
    targets: Ints  # the node of each candidate
    from_site: bool

    def source(self) -> NetworkSource:
        """Return the recipe for the costs."""
        network = self.roads.network
        tail, head = network.arcs()[:: -1 if self.from_site else 1]
        cost = network.per_arc(*self.roads.costs)
        return NetworkSource(len(network.xy), tail, head, cost, self.origins, self.targets, network.xy[self.origins])

    def add_candidates(self, data: ProblemData, places: Places) -> tuple[ProblemData, Ints]:
        """See `ProblemData.add_candidates`. A place without coordinates must have the id of a node."""
        warnings = list(data.warnings)
        nodes, xy = self._locate(data, places, warnings)
        position = {name: index for index, name in enumerate(data.candidates.ids)}
        targets, positions, added = self.targets.tolist(), [], []
        for index, (name, node) in enumerate(zip(places.ids, nodes.tolist(), strict=True)):
            while name in position and targets[position[name]] != node:
                name += " (given)"  # the id belongs to a candidate somewhere else
            if name not in position:
                position[name] = len(targets)
                targets.append(node)
                added.append(index)
            positions.append(position[name])
        data = replace(data, warnings=tuple(warnings))
        if added:
            assert data.candidates.xy is not None
            trips = replace(self, targets=np.array(targets))
            candidates = Places(np.array(list(position), dtype=object), np.concatenate([data.candidates.xy, xy[added]]))
            data = replace(data, candidates=candidates, source=trips.source(), add_candidates=trips.add_candidates)
        return data, np.array(positions, dtype=np.int64)

    def _locate(self, data: ProblemData, places: Places, warnings: list[str]) -> tuple[Ints, Floats]:
        """Return each place's node, and its coordinates."""
        network = self.roads.network
        xy = np.full((len(places.ids), 2), np.nan) if places.xy is None else places.xy.copy()
        bare = np.isnan(xy).any(axis=1)
        nodes = network.names.find(places.ids)
        known = dict(zip(data.candidates.ids, self.targets.tolist(), strict=True))
        nodes[bare] = [known.get(name, node) for name, node in zip(places.ids[bare], nodes[bare], strict=True)]
        if (nodes[bare] < 0).any():
            raise InputError(
                f"No candidate and no connected node of {self.roads.label} has the id "
                f"{listed(places.ids[bare & (nodes < 0)].tolist())}. Use ids from a result on the same roads, or "
                "give a file of sites with coordinates."
            )
        xy[bare] = node_positions(self.roads, nodes[bare], data.crs)
        # An id decides between nodes at one spot, such as on and under a bridge, and otherwise yields to coordinates.
        offset = transform(xy, data.crs, self.roads.plane.crs) - network.xy[nodes]
        loose = ~bare & ((nodes < 0) | ~(np.hypot(*offset.T) <= _SAME_PLACE_METRES))
        if loose.any():
            others = Points("The given sites", places.ids[loose], xy[loose], data.crs, np.ones(loose.sum()))
            nodes[loose] = Placer(self.roads).place(others, warnings)[0]
        return nodes, xy


def node_positions(roads: Roads, nodes: Ints, crs: CRS | None) -> Floats:
    """Return the coordinates of nodes in `crs`, without the noise that projecting there and back leaves."""
    xy = transform(roads.network.xy[nodes], roads.plane.crs, crs)
    return xy.round(11 if crs is not None and crs.is_geographic else 6)
