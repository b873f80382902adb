"""A network together with all that is known of its segments."""

from __future__ import annotations

from dataclasses import dataclass, fields, replace
from typing import TYPE_CHECKING

import numpy as np

from gpu_pmedian.assemble.plane import Plane
from gpu_pmedian.base.arrays import Bools, Floats, Ints
from gpu_pmedian.inputs.roads.classes import Classes
from gpu_pmedian.inputs.roads.columns import Column
from gpu_pmedian.network.graph import Network

if TYPE_CHECKING:
    from pyproj import CRS


@dataclass(frozen=True)
class Repairs:
    """The options `--join-ends` and `--join-crossings`."""

    ends: float = 0.0
    crossings: bool = False


@dataclass(frozen=True, kw_only=True)
class Segments:
    """A value for each segment."""

    rank: Ints  # int8 its class
    distinct: Bools  # one of each group that joins the same two nodes
    kind: Ints  # int8 the bits of `inputs.roads.kinds`; 0 for an ordinary road
    for_sites: Bools  # candidates may lie on it
    destination_only: Bools
    metres: Floats
    along: Floats  # its cost in the direction of its line; NaN for minutes where it has no speed
    against: Floats
    guessed: Bools  # its speed rests on its class alone
    closed: Bools  # it touches one of the --barriers


@dataclass(frozen=True)
class Roads:
    """All the roads of a file, or those that were kept."""

    label: str
    file_crs: CRS | None
    plane: Plane
    network: Network
    segments: Segments
    classes: Classes
    street_names: list[Column]  # those that may name a feature, the best first
    island: Ints | None = None  # [nodes] 0 on the main network, from 1 on kept islands; None if there are none
    # [nodes] where segments are closed: 0 for the part with most people, then the other parts that have any, and
    # one last number for all the rest. Within a part that has people, every node reaches every other.
    part: Ints | None = None

    @property
    def apart(self) -> Ints | None:
        """[nodes] The pieces that need candidates of their own, of which 0 is the main one; None if there is one."""
        return self.island if self.part is None else self.part

    def restrict(self, kept: Bools) -> Roads:
        """Return the roads between these nodes."""
        network, inside = self.network.restrict(kept)
        if network is self.network:
            return self
        segments = Segments(**{own.name: getattr(self.segments, own.name)[inside] for own in fields(Segments)})
        island = None if self.island is None else self.island[kept]
        return replace(self, network=network, segments=segments, island=island)

    def class_km(self) -> Floats:
        """Return the length of each class of road."""
        segments, count = self.segments, len(self.classes.names)
        return np.bincount(segments.rank, segments.metres * segments.distinct, minlength=count)[:count] / 1000
